"""Uneven batches and huge sets, against the same sets where they need no lists or blocks."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from devices import cpu_mesh
from jax.sharding import PartitionSpec as P
from marks import cases

import rotjax
from rotjax import Status, quat, rigid, symmetry
from rotjax._src.core.compaction import with_compaction
from rotjax._src.core.iteration import Stopping, iterate
from rotjax._src.core.representations import MATRICES
from rotjax._src.core.sample_inputs import read_samples

SETS, LENGTH, PART = 2048, 32, 512
HUGE = 2**20


def in_segments(mean):
    def call(R, weights, **options):
        ids, order = np.arange(R.size // 9) // LENGTH, np.arange(R.size // 9)
        order = order.reshape(-1, 4).T.ravel()  # so that no segment lies in one piece
        flat = R.reshape(-1, 3, 3)[order], weights.ravel()[order]
        return mean(
            flat[0], segment_ids=ids[order], num_segments=len(R), weights=flat[1], **options
        )

    return call


def along_two_axes(R, weights, **options):
    split = R.reshape(2, -1, 4, LENGTH // 4, 3, 3), weights.reshape(2, -1, 4, LENGTH // 4)
    found = rotjax.karcher_mean(*(jnp.moveaxis(x, 2, 0) for x in split), axis=(0, 3), **options)
    return jax.tree.map(lambda x: x.reshape(len(R), *x.shape[2:]), found)


def under_vmap(R, weights, **options):
    found = jax.vmap(partial(rotjax.karcher_mean, **options))(R[None], weights[None])
    return jax.tree.map(lambda x: x[0], found)


MEANS = {
    "karcher": rotjax.karcher_mean,
    "two_axes": along_two_axes,
    "vmap": under_vmap,
    "max_iter": partial(rotjax.karcher_mean, max_iter=9),
    "signed": lambda R, w, **x: rotjax.karcher_mean(R, w - 0.05, signed_weights=True, **x),
    "median": rotjax.geodesic_median,
    "chordal": rotjax.chordal_median,
    "robust": rotjax.robust_mean,
    "segments": in_segments(rotjax.segment_mean),
    "symmetry": lambda R, w, **x: symmetry.mean(R, symmetry.group("D2"), w, **x),
    "symmetric_segments": in_segments(partial(symmetry.segment_mean, group=symmetry.group("D2"))),
}


def uneven(rng):
    """More hard sets than one list holds, and some that are bad."""
    R, weights = ref.cloud(rng, SETS, LENGTH, spread=0.02), rng.uniform(0.02, 1, (SETS, LENGTH))
    hard = rng.permutation(SETS)[:100]
    R[hard] = ref.cloud(rng, len(hard), LENGTH, spread=1.1)
    R[hard[0], 0], weights[hard[1]] = np.nan, 0
    return R, weights, hard


def in_parts(f, *arrays, size=PART):
    parts = [f(*(x[k : k + size] for x in arrays)) for k in range(0, len(arrays[0]), size)]
    return jax.tree.map(lambda *x: np.concatenate(x), *parts)


def assert_same(found, expected, atol=1e-12):
    jax.tree.map(partial(np.testing.assert_allclose, atol=atol, rtol=0), found, expected)


@pytest.mark.cpu_compiler
def test_a_few_slow_sets_cost_only_their_own_steps():
    """At the size of the batches below, with a search that counts the sets that it works on."""
    worked = []

    def search(samples, steps):
        def step(left):
            jax.debug.callback(lambda x: worked.append(x.size), left)
            return left - 1, left, left <= 1

        return iterate(step, steps, samples.is_ok(), Stopping(None, 100), samples.schedule)

    def solve(R, steps):
        return with_compaction(search, read_samples(MATRICES, R, None, None, -1), steps)

    steps = np.where(np.arange(SETS) % 100 == 0, 50.0, 2.0)
    found = jax.jit(solve)(np.tile(np.eye(3), (SETS, LENGTH, 1, 1)), steps)
    assert found.converged.all() and (found.iterations == steps - 1).all()
    jax.effects_barrier()
    assert sum(worked) < 2 * steps.sum()  # and not 50 steps for each set


@pytest.mark.cpu_compiler
@pytest.mark.parametrize("name", cases(MEANS, "karcher"))
def test_a_hard_set_ends_the_same_among_easy_sets_and_among_hard_ones(rng, name):
    R, weights, hard = uneven(rng)
    mean = jax.jit(partial(MEANS[name], return_info=True))
    found, info = jax.tree.map(lambda x: x[hard], mean(R, weights))
    copies = np.resize(hard, SETS)
    copies[hard] = hard
    expected, same = jax.tree.map(lambda x: x[hard], mean(R[copies], weights[copies]))
    assert_same((found, info.status, info.unique), (expected, same.status, same.unique))
    assert np.abs(info.iterations - same.iterations).mean() < 0.1
    assert name == "max_iter" or (info.status[2:] == Status.OK).all()


@pytest.mark.exhaustive
def test_only_the_unproven_sets_are_searched_globally(rng):
    R, weights, _ = (x[:256] for x in uneven(rng))
    mean = jax.jit(partial(rotjax.karcher_mean, method="global", cells=64, return_info=True))
    (found, info), (expected, apart) = mean(R, weights), in_parts(mean, R, weights, size=16)
    assert_same((found, info.status, info.unique), (expected, apart.status, apart.unique))


@pytest.mark.exhaustive
def test_hard_sets_of_larger_matrices(rng):
    R = ref.cloud(rng, SETS, LENGTH, spread=1e-4)
    R[::100] = ref.cloud(rng, len(R[::100]), LENGTH, spread=0.6)
    found = rotjax.karcher_mean(ref.pose(R, np.zeros(3)))
    assert_same(found[::50, :3, :3], ref.karcher_mean(R[::50]))


@pytest.mark.exhaustive
def test_each_device_of_shard_map_has_its_own_lists(rng):
    R, weights = (np.concatenate([x, x[::-1]]) for x in uneven(rng)[:2])
    mesh = cpu_mesh(2, "sets")
    mapped = jax.shard_map(rotjax.karcher_mean, mesh=mesh, in_specs=P("sets"), out_specs=P("sets"))
    assert_same(jax.jit(mapped)(R, weights), rotjax.karcher_mean(R, weights))


@pytest.mark.exhaustive
def test_thin_clouds_among_others_and_their_gradient(rng):
    source, weights = rng.normal(size=(SETS, LENGTH, 3)), rng.random((SETS, LENGTH))
    source[rng.permutation(SETS)[:300]] *= 1, 1e-5, 1e-5
    target = source @ ref.uniform(rng, SETS).mT + 1e-7 * rng.normal(size=source.shape)
    source[0, 0] = np.nan

    @jax.jit
    def with_gradient(*arguments):
        poses, pull_back = jax.vjp(rigid.align_points, *arguments)
        return poses, pull_back(jnp.ones_like(poses))

    arguments = target, source, weights
    assert "topk" in with_gradient.lower(*arguments).as_text().lower().replace("_", "")
    (found, rates), (expected, apart) = (
        with_gradient(*arguments),
        in_parts(with_gradient, *arguments),
    )
    assert_same(found, expected, 1e-9)
    for x, y in zip(rates, apart):
        sizes = np.abs(y).reshape(SETS, -1).max(1)
        assert (np.abs(x - y).reshape(SETS, -1).max(1) <= 1e-7 * sizes).all()


HUGE_MEANS = {
    "karcher": rotjax.karcher_mean,
    "newton": partial(rotjax.karcher_mean, method="newton", signed_weights=True),
    "median": rotjax.geodesic_median,
    "chordal": rotjax.chordal_median,
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", HUGE_MEANS)
def test_a_huge_set_of_copies_has_the_mean_of_their_counts(rng, name):
    R, counts = ref.cloud(rng, 3, 12), rng.multinomial(HUGE // 3 + 5, np.full(12, 1 / 12))
    R[1, :5], R[2, 3] = R[1, 0], np.nan  # a median on a sample that several blocks hold
    mean = partial(HUGE_MEANS[name], return_info=True)
    weights = rng.uniform(0.5, 1, 12)
    huge = np.repeat(R, counts, 1), np.repeat(weights, counts)
    (found, info), (expected, few) = mean(*huge), mean(R, weights * counts)
    assert_same((found, info.status, info.unique), (expected, few.status, few.unique))


@pytest.mark.exhaustive
def test_huge_sets_on_the_members_of_a_named_axis(rng):
    R = ref.cloud(rng, 2, 8)
    mesh = cpu_mesh(2, "members")
    median = partial(rotjax.geodesic_median, axis_name="members")
    mapped = jax.shard_map(median, mesh=mesh, in_specs=P("members"), out_specs=P())
    found = jax.jit(mapped)(np.repeat(R.reshape(16, 3, 3), HUGE // 8, 0))
    ref.assert_is_mean(found, R.reshape(16, 3, 3), None, "median")


ROOM = {
    "karcher": (rotjax.karcher_mean, (3, 3)),
    "median": (rotjax.geodesic_median, (3, 3)),
    "quat": (quat.karcher_mean, (4,)),
}


@pytest.mark.cpu_compiler
@pytest.mark.parametrize("name", cases(ROOM, "karcher"))
def test_a_huge_set_needs_little_room(name):
    mean, item = ROOM[name]
    arguments = (jax.ShapeDtypeStruct((2**23, *x), "float32") for x in (item, ()))
    program = jax.jit(partial(mean, return_info=True)).lower(*arguments).compile()
    assert program.memory_analysis().temp_size_in_bytes <= 0.6 * 2**23 * 36


@pytest.mark.cpu_compiler
def test_the_value_of_an_unchecked_mean_stores_nothing_for_each_sample():
    mean = jax.jit(partial(rotjax.projected_mean, assume_valid=True))
    program = mean.lower(jax.ShapeDtypeStruct((HUGE, 3, 3), "float32")).compile()
    assert program.memory_analysis().temp_size_in_bytes < 2 * HUGE
