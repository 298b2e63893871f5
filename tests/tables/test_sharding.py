"""Four host devices stand in for many."""

import re
from functools import partial

import hasty
import jax
import numpy as np
import pytest
import reference as ref
from catalog import DISTINCT, ENTRIES, QUICK, SOLVERS
from catalog.kinds import EDGES
from devices import cpu_mesh
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from marks import cases
from reference import close

import rotjax
from rotjax import graph
from rotjax._src.xla import pack

SETS, SAMPLES = 8, 400
MEANS = {
    "projected": rotjax.projected_mean,
    "karcher": rotjax.karcher_mean,
    "median": rotjax.geodesic_median,
    "segments": lambda R, weights: rotjax.segment_mean(R, np.arange(SAMPLES) % 3, 3, weights),
}


def mesh(kind):
    return cpu_mesh(4, "devices", kind)


def shard(arrays, kind, spec):
    return jax.device_put(arrays, NamedSharding(mesh(kind), spec))


def with_gradient(mean):
    def loss(R, weights):
        found = mean(R, weights)
        return (found * np.arange(9).reshape(3, 3)).sum(), found

    return hasty.jit(jax.grad(loss, (0, 1), has_aux=True))


def assert_same(found, expected):
    jax.tree.map(partial(close, atol=1e-12), found, expected)


@pytest.mark.cpu_compiler
@pytest.mark.parametrize("name", cases(MEANS, "projected"))
def test_sharded_values_and_gradients_equal_unsharded_ones(rng, name):
    arguments = ref.cloud(rng, SETS, SAMPLES), rng.random((SETS, SAMPLES))
    program = with_gradient(MEANS[name])
    expected = program(*arguments)
    layouts = [(AxisType.Explicit, P(None, "devices")), (AxisType.Auto, P("devices"))]
    for kind, spec in layouts:
        sharded = shard(arguments, kind, spec)
        with jax.set_mesh(mesh(kind)):
            compiled = program.lower(*sharded).compile()
            assert_same(compiled(*sharded), expected)
        text = compiled.as_text()
        assert not re.search("all-gather|all-to-all|collective-permute", text)
        crossing = re.findall(r"= (.*) all-reduce(?:-start)?\(", text)
        assert crossing or spec == P("devices")
        for shape in re.findall(r"\[([\d,]+)\]", " ".join(crossing)):
            assert max(map(int, shape.split(","))) < SAMPLES // 4


def test_shard_map_over_the_batch_axis(rng):
    arguments = ref.cloud(rng, SETS, 6), rng.random((SETS, 6))
    mean = partial(rotjax.karcher_mean, init=np.eye(3), starts=8)
    mapped = jax.shard_map(
        mean, mesh=mesh(AxisType.Auto), in_specs=P("devices"), out_specs=P("devices")
    )
    (_, in_weights), found = with_gradient(mapped)(*arguments)
    R, weights = arguments
    close(found, [ref.karcher_mean(*one_set) for one_set in zip(R, weights)], 1e-13)
    ahead, behind = (ref.karcher_mean(R[5], weights[5] + np.eye(6)[2] * h) for h in (1e-6, -1e-6))
    close(in_weights[5, 2], ((ahead - behind) * np.arange(9).reshape(3, 3)).sum() / 2e-6, 1e-7)


@pytest.mark.parametrize("entry", cases(ENTRIES, QUICK))
def test_every_function_traces_with_a_sharded_batch(rng, entry):
    """Explicit axes and `shard_map` check shardings while tracing."""
    arguments = shard(entry.arguments(rng, (4,)), AxisType.Explicit, P("devices"))
    assert jax.jit(entry.call).trace(*arguments).out_info.sharding.spec[0] == "devices"
    with jax.set_mesh(mesh(AxisType.Explicit)):
        mapped = jax.shard_map(entry.call, out_specs=P("devices"))
        assert jax.jit(mapped).trace(*arguments).out_info.shape[0] == 4


@pytest.mark.parametrize("entry", cases([x for x in DISTINCT if x.kinds[1:]], "projected_mean"))
def test_one_argument_alone_may_be_sharded(rng, entry):
    for place in (0, -1):
        arguments = entry.arguments(rng, (4,))
        arguments[place] = shard(arguments[place], AxisType.Explicit, P("devices"))
        assert jax.jit(entry.call).trace(*arguments).out_info.shape[0] == 4


@pytest.mark.parametrize("name", cases(["projected_mean", "karcher_mean"], "projected_mean"))
def test_sharded_sets_with_one_row_of_weights(rng, name):
    R, weights = ref.cloud(rng, 4, 5), rng.uniform(1, 2, 5)
    gradient = with_gradient(getattr(rotjax, name))
    found = gradient(shard(R, AxisType.Explicit, P("devices")), weights)
    jax.tree.map(partial(close, atol=1e-13), found, gradient(R, weights))


@pytest.mark.exhaustive
def test_the_options_of_a_graph_trace_with_a_sharded_batch(rng):
    def solve(R):
        X = graph.synchronize(R, EDGES, 4, information=R @ R.mT, threshold="auto", anchor=None)
        return graph.auto_threshold(X, R, EDGES), graph.components(EDGES, 4, where=R[..., 0, 0] > 0)

    R = shard(ref.cloud(rng, 4, 5), AxisType.Explicit, P("devices"))
    assert all(x.sharding.spec[0] == "devices" for x in jax.jit(solve).trace(R).out_info)
    with jax.set_mesh(mesh(AxisType.Explicit)):
        assert jax.jit(jax.shard_map(solve, out_specs=P("devices"))).trace(R).out_info[0].shape == (
            4,
        )


ALONG_SAMPLES = {
    "segment_mean": lambda R: rotjax.segment_mean(R, np.arange(8) % 3, 3, method="projected"),
    "smooth": lambda R: rotjax.smooth(R, [1, 2, 1], method="projected"),
    "interpolate": lambda R: rotjax.interpolate(np.arange(8), R, R[:, 0, 0] + 3),
    "spline": lambda R: rotjax.spline(np.arange(8), R, R[:, 0, 0] + 3),
    "angular_velocity": partial(rotjax.angular_velocity, np.arange(8)),
    "accumulate": rotjax.accumulate,
    "robust_mean": partial(rotjax.robust_mean, threshold=0.8),  # a lone pair of inliers would tie
    "global": partial(rotjax.karcher_mean, method="global"),
    "symmetry.mean": partial(rotjax.symmetry.mean, group=np.eye(3)[None]),
    "synchronize": lambda R: rotjax.graph.synchronize(R, np.arange(16).reshape(8, 2) % 3, 3),
    "unwrap": lambda R: rotjax.quat.unwrap(rotjax.to_quat(R)),
    "geodesic_median": rotjax.geodesic_median,
    "is_rotation": lambda R: rotjax.check(R) or rotjax.is_rotation(R),
}


@pytest.mark.parametrize(
    "name", cases(ALONG_SAMPLES, "segment_mean interpolate unwrap is_rotation")
)
def test_an_explicitly_sharded_sample_axis_needs_no_mesh_context(rng, name):
    R = ref.cloud(rng, 8)
    assert_same(
        ALONG_SAMPLES[name](shard(R, AxisType.Explicit, P("devices"))), ALONG_SAMPLES[name](R)
    )


@pytest.mark.exhaustive
def test_minimize_inside_shard_map_from_a_shared_start(rng):
    def solve(M):
        return rotjax.optim.minimize(lambda R: ((R - M[0]) ** 2).sum(), np.eye(3))[0][None]

    M = ref.uniform(rng, 4) + 0.1 * rng.normal(size=(4, 3, 3))
    mapped = jax.shard_map(
        solve, mesh=mesh(AxisType.Auto), in_specs=P("devices"), out_specs=P("devices")
    )
    close(jax.jit(mapped)(M), ref.project(M), 1e-13)


@pytest.mark.exhaustive
def test_minimize_and_the_hessian_of_an_explicitly_sharded_stack(rng):
    target = ref.cloud(rng, 4)
    start, data = shard((target @ ref.exp([0.3, 0, 0.2]), target), AxisType.Explicit, P("devices"))

    def cost(R):
        return ((R - data) ** 2).sum()

    found, _ = rotjax.optim.minimize(cost, start)
    close(found, target, 1e-13)
    assert found.sharding.spec[0] == "devices"
    close(rotjax.riemannian_hessian(cost)(data).reshape(12, 12), 4 * np.eye(12), 1e-13)


@pytest.mark.xfail(jax.__version_info__ < (0, 8), reason="a limit of JAX 0.7, in devices.md")
@pytest.mark.parametrize(
    "entry", cases([x for x in DISTINCT if len(x.kinds) > 1], "rigid.from_parts symmetry.distance")
)
def test_the_gradient_in_a_shared_argument_under_vmap_on_an_explicit_mesh(rng, entry):
    first, *rest = (x.astype(np.float32) for x in entry.arguments(rng, (4,)))
    gradient = jax.jit(
        jax.grad(lambda x, rest: (jax.vmap(partial(entry.call, x))(*rest) ** 2).sum())
    )
    sharded = shard(rest, AxisType.Explicit, P("devices"))
    assert gradient.trace(first[0], sharded).out_info.shape == first[0].shape
    if entry.name not in SOLVERS:  # which would take minutes to compile
        expected = gradient(first[0], rest)
        close(gradient(first[0], sharded), expected, 1e-4, 1e-4)
        with jax.set_mesh(mesh(AxisType.Explicit)):
            close(gradient(first[0], sharded), expected, 1e-4, 1e-4)


@pytest.mark.exhaustive
def test_a_sharded_keyword_is_as_a_sharded_positional_argument(rng):
    R, weights = ref.cloud(rng, 5), rng.uniform(1, 2, (4, 5))

    def gradient(mean):
        return jax.jit(jax.grad(lambda R, w: jax.vmap(lambda w: mean(R, w))(w)[:, 0, 1].sum()))

    sharded = shard(weights, AxisType.Explicit, P("devices"))
    found = gradient(lambda R, w: rotjax.projected_mean(R, weights=w))(R, sharded)
    close(found, gradient(rotjax.projected_mean)(R, weights), 1e-14)


def test_a_trace_under_a_mesh_leaves_no_mark_on_later_calls():
    """Arrays that a traced function closes over have no mesh, but what is made of them has."""
    parts = [jax.numpy.float16(k) for k in range(3)]  # a type that no other test has packed
    with jax.set_mesh(mesh(AxisType.Explicit)):
        jax.make_jaxpr(lambda: pack(parts))()
    assert jax.make_jaxpr(lambda: pack(parts))().out_avals[0].sharding.mesh.empty
