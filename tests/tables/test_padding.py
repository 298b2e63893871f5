"""Calls outside `jit` are padded to a few sizes, and must agree with traced ones."""

import gc
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from catalog.kinds import N
from devices import cpu_mesh, cpus
from jax.sharding import NamedSharding
from jax.sharding import PartitionSpec as P
from marks import cases
from programs import new_programs
from reference import close

import rotjax
from rotjax import Status, graph, quat, rigid, symmetry
from rotjax._src.core import buckets, layouts


def assert_same(found, expected, atol=1e-12):
    """NaN must match NaN. How many steps a search takes may depend on rounding."""
    found, expected = (
        (x[0], x[1].status, x[1].unique) if isinstance(x[-1], rotjax.MeanInfo) else x
        for x in (y if isinstance(y, tuple) else (y,) for y in (found, expected))
    )
    for x, y in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert jax.typeof(x) == jax.typeof(y)
        np.testing.assert_allclose(x, y, atol=atol, rtol=atol)


def ring(rng, size, reach=2):
    edges = np.array([(i, (i + k) % size) for k in range(1, reach + 1) for i in range(size)])
    truth = ref.uniform(rng, size)
    noise = ref.exp(0.01 * rng.normal(size=(len(edges), 3)))
    return truth[edges[:, 0]].mT @ truth[edges[:, 1]] @ noise, edges


SIZED = {
    "log": lambda rng, n: rotjax.log(ref.cloud(rng, n)),
    "check": lambda rng, n: rotjax.check(ref.cloud(rng, n)),
    "projected_mean": lambda rng, n: rotjax.projected_mean(ref.cloud(rng, n)),
    "a list": lambda rng, n: quat.log(rng.normal(size=(n, 4)).tolist()),
    "segment_mean": lambda rng, n: rotjax.segment_mean(
        ref.cloud(rng, n), np.arange(n) // 3, n // 3, method="projected"
    ),
    "align_points": lambda rng, n: rigid.align_points(*rng.normal(size=(2, n, 3))),
    "interpolate": lambda rng, n: rotjax.interpolate(
        np.arange(n), ref.cloud(rng, n), rng.random(int(3 * 1333 ** rng.random()))
    ),
}


@pytest.mark.parametrize("name", cases(SIZED, "log check"))
def test_any_sizes_need_six_programs_at_most(rng, name):
    jax.clear_caches()
    with new_programs() as programs:
        for n in [64, 256, *np.geomspace(6, 4000, 40).astype(int)]:
            SIZED[name](rng, n)
    assert 1 <= len(programs) <= 6


@pytest.mark.exhaustive
def test_small_graphs_share_programs_and_their_certificates_do(rng):
    jax.clear_caches()
    with new_programs() as programs:
        for size in range(20, 49, 4):
            R, edges = ring(rng, size)
            assert (
                float(graph.certify(np.asarray(graph.synchronize(R, edges, size)), R, edges)) < 1e-9
            )
    assert len(programs) == 4


@pytest.mark.exhaustive
def test_calls_are_padded_though_rotjax_was_first_imported_inside_jit():
    script = """
import jax, numpy as np
jax.jit(lambda w: __import__("rotjax").exp(w))(np.zeros(3))
import rotjax
rotjax.exp(np.zeros((5, 3)))
with jax.no_tracing():
    rotjax.exp(np.zeros((6, 3)))
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_a_new_size_of_a_jax_array_stays_on_its_device_and_only_pads(rng):
    device = cpus(2)[1]
    sets = [jax.device_put(ref.cloud(rng, n), device) for n in (9, 10)]
    for R in sets:
        with new_programs() as programs, jax.transfer_guard("disallow_explicit"):
            found = rotjax.log(R), rotjax.projected_mean(R)
        assert all(x.sharding == R.sharding and x.committed for x in found)
    assert all("_on_device" in name for name in programs)
    assert len(programs) == 3


@pytest.mark.exhaustive
def test_the_programs_that_pad_on_a_device_have_a_ceiling():
    def live_after(sizes):
        for n in sizes:
            rotjax.hat(jax.device_put(np.zeros((n, 3))))
        gc.collect()
        return len(jax.devices()[0].client.live_executables())

    assert live_after(range(65, 200)) >= live_after(range(200, 220))


def test_numpy_points_follow_a_rotation_to_its_device():
    R = jax.device_put(np.eye(3), cpus(2)[1])
    found = rotjax.apply(R, np.ones((5, 3)))
    assert (found.sharding, found.committed) == (R.sharding, True)


def test_a_transfer_guard_lets_lists_and_chunks_through(rng):
    R = ref.cloud(rng, 5)
    on_device = jax.device_put(R, cpus(2)[1])
    with jax.transfer_guard("disallow"):
        listed = rotjax.log(R.tolist())
        chunked = [rotjax.chunked_mean(x, [1] * 5, chunk_size=2) for x in (R, on_device)]
    close(ref.exp(listed), R, 1e-14)
    ref.assert_is_mean(chunked[0], R, np.ones(5), "karcher")
    close(chunked[1], chunked[0], 1e-14)
    assert chunked[1].sharding == on_device.sharding


def test_sharded_traced_and_large_inputs_are_not_padded(rng):
    R = ref.cloud(rng, 12)
    mesh = cpu_mesh(4, "devices")
    assert rotjax.log(jax.device_put(R, NamedSharding(mesh, P("devices")))).sharding.spec[0]
    assert "64," not in str(jax.make_jaxpr(lambda: rotjax.log(R))()).replace("f64", "")
    large = jnp.zeros((2**15 + 2, 3))
    with new_programs() as programs:
        rotjax.hat(large)
    assert programs == ["jit(hat)"]


@pytest.mark.parametrize(
    ("shapes", "options"),
    [
        ({"R": (3, 10**6, 3, 3), "where": (3, 1)}, {}),
        ({"R": (3, 500, 500, 3, 3)}, {"axis": (1, 2)}),
        ({"R": (3, 300, 50, 50)}, {}),
        ({"R": (300, 1, 3, 3), "weights": (1, 300)}, {}),
    ],
)
def test_a_large_input_is_known_by_all_its_axes(shapes, options):
    given = {"where": None, **shapes, **options}
    assert buckets.choose(layouts.sets(R=2, by_position=True)(given), given) is None


def test_an_input_grows_by_at_most_half_beyond_4096_items(rng):
    for shape in map(tuple, rng.integers(2, 180, (2000, 2)).tolist()):
        given = {"w": (*shape, 3)}
        ((_, lengths),) = buckets.choose(layouts.batched(w=1)(given), given).shapes
        padded = [new or old for new, old in zip(lengths, shape)]
        assert np.prod(padded) <= max(4096, 1.57 * np.prod(shape))  # 1.25 on each axis


def test_padding_trips_no_check_for_nan(rng):
    with jax.debug_nans():
        assert np.isfinite(rotjax.log(ref.cloud(rng, 5))).all()


def options(rng):
    R, eye = ref.cloud(rng, 3, 5, 7), np.eye(3)
    weights, mask = rng.random((3, 5, 7)), rng.random((3, 5, 7)) < 0.7
    mean = partial(rotjax.projected_mean, return_info=True)
    few = ref.uniform(rng, 20, 300)
    few[:, :6] = ref.cloud(rng, 20, 6, spread=0.1)
    times = np.cumsum(rng.uniform(0.5, 1.5, 7))
    asked = np.append(np.linspace(-1, 12, 9), times[-1]).reshape(2, 5)
    rounded = (2**20 + np.array([0, 1, 2, 3, 4, 5, 5.125])).astype(np.float32)
    measured, edges = ring(rng, 6)
    wrong = np.where(edges == 5, 6, edges)
    return {
        "a middle axis": lambda: mean(R, weights[0, :, 0], axis=1),
        "all axes": lambda: mean(R, weights[0, 0], axis=None),
        "two axes apart": lambda: mean(R, axis=(0, 2), where=mask[:, :, :1]),
        "a mask for each set": lambda: mean(R, where=mask[..., :1]),
        "more weights than sets": lambda: mean(R[0, 0], weights),
        "one sample for all weights": lambda: mean(R[0, :, :1], weights[0]),
        "unchecked": lambda: mean(2 * R, assume_valid=True),
        "starts": lambda: rotjax.karcher_mean(R, axis=1, init=R[0, 0], return_info=True),
        "global": lambda: rotjax.karcher_mean(few[:3, 6:18], method="global", return_info=True),
        "votes": lambda: rotjax.robust_mean(few, return_info=True),
        "symmetric": lambda: symmetry.mean(few[:, 6:16], symmetry.group("D2"), return_info=True),
        "broadcast": lambda: rotjax.slerp(R[0, :, :1], eye, weights[0, 0]),
        "a table": lambda: rotjax.pairwise_distance(R[:, 0], R[0, :, 0]),
        "stray ids": lambda: rotjax.segment_mean(
            R[0], np.uint8([0, 1, 2, 3, 4, 200, 1]), 3, method="projected", return_info=True
        ),
        "windows": lambda: rotjax.smooth(
            R, [1, 2, 1], axis=1, method="projected", return_info=True
        ),
        "queries": lambda: rotjax.interpolate(times, R[0], asked),
        "rounded times": lambda: rotjax.interpolate(rounded, R[0, 0], rounded),
        "past the end": lambda: rotjax.spline(times, R[0], asked, order=1),
        "a node out of range": lambda: graph.synchronize(measured, wrong, 6, return_info=True),
        "a node apart": lambda: graph.synchronize(measured, edges, 7, return_info=True),
    }


_QUICK = ("a middle axis", "broadcast")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in _QUICK else pytest.mark.exhaustive)
        for name in options(np.random.default_rng(0))
    ],
)
def test_options_agree_with_the_traced_call(rng, name):
    call = options(rng)[name]
    with jax.debug_infs():  # which turns padding off, and unlike `jit` folds no constants
        expected = call()
    assert_same(call(), expected, 1e-9)


@pytest.mark.exhaustive
def test_a_graph_knows_its_own_nodes_from_padding(rng):
    R, edges = ring(rng, N)
    statuses = [
        graph.synchronize(R, edges, size, return_info=True)[1].status for size in (N - 1, N, N + 1)
    ]
    assert statuses == [Status.BAD_SAMPLE, Status.OK, Status.DISCONNECTED]


R5, R6 = np.zeros((5, 3, 3)), np.zeros((6, 3, 3))


@pytest.mark.parametrize(
    "call",
    [
        partial(rotjax.distance, R5, R6),
        partial(rotjax.log, R5[..., :2]),
        partial(rotjax.exp, np.zeros((5, 3), complex)),
        partial(rotjax.karcher_mean, R5, np.ones(6)),
        partial(rotjax.karcher_mean, R5, np.ones(1)),
        partial(rotjax.karcher_mean, R5, where=np.ones(5)),
        partial(rotjax.karcher_mean, R5, init=R5),
        partial(rotjax.karcher_mean, R5, axis=1),
        partial(rotjax.karcher_mean, R5[:0]),
        partial(rotjax.projected_mean, np.stack([R5] * 5), np.ones(5), axis=(0, 0)),
        partial(rotjax.segment_mean, R5, np.arange(6), 2),
        partial(rotjax.segment_mean, R5, np.arange(5), 2.0),
        partial(rotjax.segment_mean, R5, np.arange(5), -2),
        partial(rotjax.align_vectors, R5[:, 0], R6[:, 0]),
        partial(rotjax.align_vectors, R5[:1, 0], R6[:, 0]),
        partial(rotjax.interpolate, np.arange(6), R5, np.arange(3)),
        partial(rotjax.spline, np.arange(1), R5[:1], np.arange(3)),
        partial(graph.synchronize, R5, np.zeros((6, 2), int), 3),
        partial(graph.synchronize, R5, np.zeros((5, 2), int), 5, init=R6),
        partial(rotjax.log, R5, R=R5),
        partial(rotjax.distance, R5, R5, "chordal"),
    ],
)
def test_an_error_is_that_of_the_traced_call(call):
    messages = []
    for run in (call, partial(jax.eval_shape, call)):
        with pytest.raises((TypeError, ValueError)) as caught:
            run()
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_a_result_does_not_depend_on_earlier_calls(rng):
    R = ref.cloud(rng, 70)
    first = rotjax.projected_mean(R[:9])
    for other in (R, R[:60], np.nan * R[:12]):
        rotjax.projected_mean(other)
    close(rotjax.projected_mean(R[:9]), first, 0)
