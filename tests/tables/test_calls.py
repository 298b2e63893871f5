"""What every function returns: from NumPy, from a device, and exported for any sizes.

These tests stand in one file so that they share their programs.
"""

import inspect
import re

import hasty
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from catalog import DISTINCT, ENTRIES, QUICK, SOLVERS
from catalog.kinds import GROUP, TRAILING, N, spoilers
from catalog.methods import along_an_inner_axis
from jax import export
from jax.experimental import checkify
from marks import cases
from programs import new_programs
from reference import close

import rotjax
from rotjax import graph, quat, rigid, symmetry

BATCH = (12,)


@pytest.mark.parametrize("entry", cases(ENTRIES, QUICK))
def test_one_bad_item_gives_nan_and_never_touches_its_neighbours(rng, entry):
    arguments = [x.astype(np.float32) for x in entry.arguments(rng, BATCH)]
    clean = np.asarray(entry.call(*arguments))
    assert clean.dtype == np.float32
    assert np.isfinite(clean).all()
    for position, kind in enumerate(entry.kinds):
        for spoil in spoilers(kind.removesuffix("s"), entry):
            given = [x.copy() for x in arguments]
            index = (7, 0) if kind.endswith("s") else (7,)
            given[position][index] = spoil(np.array(given[position][index]))
            found = np.asarray(entry.call(*given))
            np.testing.assert_array_equal(np.delete(found, 7, 0), np.delete(clean, 7, 0))
            if entry.local:
                spoiled = np.isnan(found[7])
                assert spoiled.any()
                assert not spoiled.all()
                close(np.abs(found[7][~spoiled]), np.abs(clean[7][~spoiled]), 0)
            elif entry.checks:
                assert np.isnan(found[7]).all()


@jax.jit
def two_nodes(ids):
    edges = jnp.stack([ids, 1 - ids], -1)
    return edges, (edges >= 0).all(-1)


def on_a_graph(R, weights, ids, kernel, **options):
    edges, where = two_nodes(ids)
    return graph.synchronize(R, edges, 2, weights, where=where, **options)


def with_every_option(R, weights, ids, kernel):
    return on_a_graph(R, weights, ids, kernel, information=gram(R), threshold="auto", anchor=None)


@jax.jit
def gram(R):
    return R[..., :2] @ R[..., :2].mT


# These take their ids, kernel and times as arguments, which can follow the number of samples.
ON_DEVICE = {
    "segment_mean": lambda R, weights, ids, kernel: rotjax.segment_mean(R, ids, 2, weights),
    "segment_mean[axis]": lambda R, ids, kernel: along_an_inner_axis(R, ids),
    "smooth[robust]": lambda R, ids, kernel: rotjax.smooth(R, kernel, method="robust"),
    "rigid.smooth[median]": lambda T, ids, kernel: rigid.smooth(T, kernel, method="median"),
    "rigid.segment_mean[robust]": lambda T, weights, ids, kernel: rigid.segment_mean(
        T, ids, 2, weights, method="robust"
    ),
    "quat.segment_mean": lambda q, weights, ids, kernel: quat.segment_mean(
        q, ids, 2, weights, method="projected"
    ),
    "symmetry.segment_mean": lambda R, weights, ids, kernel: symmetry.segment_mean(
        R, GROUP, ids, 2, weights
    ),
    "graph.synchronize": on_a_graph,
    "graph.synchronize[robust]": with_every_option,
    "smooth": lambda R, ids, kernel: rotjax.smooth(R, kernel),
    "quat.smooth": lambda q, ids, kernel: quat.smooth(q, kernel, method="projected"),
    "interpolate": lambda R, times, new_times: rotjax.interpolate(times, R, new_times),
    "quat.interpolate": lambda q, times, new_times: quat.interpolate(times, q, new_times),
    "rigid.interpolate": lambda T, times, new_times: rigid.interpolate(times, T, new_times),
    "spline": lambda R, times, new_times: rotjax.spline(times, R, new_times),
    "spline[acceleration]": lambda R, times, new_times: rotjax.spline(times, R, new_times, order=2),
    "angular_velocity": lambda R, times, new_times: rotjax.angular_velocity(times, R),
    "rigid.smooth": lambda T, ids, kernel: rigid.smooth(T, kernel),
    "rigid.segment_mean": lambda T, weights, ids, kernel: rigid.segment_mean(T, ids, 2, weights),
}


def call_and_arguments(entry, rng):
    """With one bad item."""
    arguments = [x.astype(np.float32) for x in entry.arguments(rng, BATCH)]
    arguments[0][(7, 0) if entry.kinds[0].endswith("s") else 7] = np.nan
    if entry.name in ON_DEVICE:
        timed = "times" in inspect.signature(ON_DEVICE[entry.name]).parameters
        along = np.arange(N) if timed else np.array([1, 0, 7, -1, 1])
        arguments += [along, np.float32([1.5, 2.5, 4.5])]
    return ON_DEVICE.get(entry.name, entry.call), arguments


@pytest.mark.parametrize("entry", cases(ENTRIES, "exp distance projected_mean interpolate"))
def test_a_padded_call_needs_no_transfer_and_agrees_with_an_export_for_any_sizes(rng, entry):
    call, arguments = call_and_arguments(entry, rng)
    on_device = jax.device_put(arguments)
    with jax.transfer_guard("disallow"):
        found = call(*on_device)
    assert np.isfinite(found[0]).all()

    needs_two = entry.name.startswith(("spline", "angular_velocity"))
    b, n = export.symbolic_shape("b, n + 1" if needs_two else "b, n")
    shapes = [
        (b, *[n] * kind.endswith("s"), *TRAILING[kind.removesuffix("s")]) for kind in entry.kinds
    ] + [(n,), (3,)]
    types = [jax.ShapeDtypeStruct(shape, x.dtype) for shape, x in zip(shapes, arguments)]
    expected = hasty.jit(export.export(jax.jit(call))(*types).call)(*arguments)
    assert jax.typeof(found) == jax.typeof(expected)
    np.testing.assert_allclose(found, expected, atol=5e-5, rtol=5e-5)


@pytest.mark.parametrize("entry", cases(ENTRIES, QUICK))
def test_a_smaller_batch_takes_the_same_program(rng, entry):
    arguments = [x.astype(np.float32) for x in entry.arguments(rng, BATCH)]
    expected = np.asarray(entry.call(*arguments))
    with new_programs() as programs:
        close(entry.call(*(x[:11] for x in arguments)), expected[:11], 0)
    own = entry.name.split("[")[0].split(".")[-1]
    assert not [x for x in programs if own in x or "register" in x]


def narrowed(entry):
    """For each argument and each of its batch axes, the shapes if that axis alone has length 1."""
    for position, kind in enumerate(entry.kinds):
        along_samples = kind == "weights" or (kind.endswith("s") and "weights" in entry.kinds)
        for axis in range(1 + (along_samples and not re.search("graph|segment", entry.name))):
            yield position, axis


@pytest.mark.parametrize(
    "entry", cases([x for x in DISTINCT if len(x.kinds) > 1], "compose slerp projected_mean")
)
def test_an_argument_that_broadcasts_is_as_its_copies(rng, entry):
    arguments = [x.astype(np.float32) for x in entry.arguments(rng, BATCH)]
    ways = list(narrowed(entry))
    if entry.name in SOLVERS:  # each way is a program, so these get the hardest alone
        ways = ways[-1:]
    for position, axis in ways:
        given, copies = list(arguments), list(arguments)
        given[position] = arguments[position].take([0], axis)
        copies[position] = given[position].repeat(arguments[position].shape[axis], axis)
        close(entry.call(*given), entry.call(*copies), 2e-4, 2e-4)


_INDEXING = r"segment|smooth|interpolate|spline$|velocity|graph|unwrap|modes|global|symmetry.mean$"


@pytest.mark.parametrize(
    "entry", cases([x for x in DISTINCT if re.search(_INDEXING, x.name)], "interpolate")
)
def test_no_index_is_out_of_range(rng, entry):
    call, arguments = call_and_arguments(entry, rng)
    error, _ = hasty.jit(checkify.checkify(call, errors=checkify.index_checks))(*arguments)
    assert error.get() is None
