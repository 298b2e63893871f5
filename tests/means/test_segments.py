"""A mean for each segment."""

from functools import partial

import jax
import numpy as np
import pytest
import reference as ref
from reference import assert_is_mean, close

import rotjax
from rotjax import Status

methods = pytest.mark.parametrize("method", ["projected", "karcher", "median"])


@methods
def test_segments_unsorted_ragged_empty_and_out_of_range(rng, method):
    sizes = {-1: 5, 0: 1, 1: 300, 3: 2, 4: 70, 5: 4, 6: 4, 7: 3, 2**40: 3}
    ids = rng.permutation(np.repeat(list(sizes), list(sizes.values())))
    R, weights = ref.cloud(rng, len(ids)), rng.random(len(ids))
    R[(ids < 0) | (ids > 6)], weights[ids == 7] = np.nan, -1
    R[np.argmax(ids == 5)] *= -1
    found, info = rotjax.segment_mean(
        R,
        ids,
        7,
        weights * np.where(ids == 4, 1e-300, 1),
        where=ids != 6,
        method=method,
        return_info=True,
    )
    failures = {2: Status.NO_SAMPLES, 5: Status.BAD_SAMPLE, 6: Status.NO_SAMPLES}
    assert info.status.tolist() == [failures.get(group, Status.OK) for group in range(7)]
    assert np.isnan(np.asarray(found)[list(failures)]).all()
    for group in (0, 1, 3, 4):
        assert_is_mean(found[group], R[ids == group], weights[ids == group], method)


def test_segments_with_ids_for_each_row(rng):
    R, ids = ref.cloud(rng, 9000), rng.integers(2, size=(3, 9000), dtype=np.uint8)
    found = rotjax.segment_mean(R, ids, 300, method="projected")
    close(found[:, :2], [[ref.projected_mean(R[row == k]) for k in (0, 1)] for row in ids], 1e-13)
    assert np.isnan(found[:, 2:]).all()
    assert rotjax.segment_mean(R[:3], [0, 0, 0], 0, method="projected").shape == (0, 3, 3)


def test_float32_segments_of_identical_samples_stay_exact(rng):
    R, ids = ref.uniform(rng, 10).astype(np.float32), np.arange(1_000_000) % 10
    assert (
        ref.angle_between(rotjax.segment_mean(R[ids], ids, 10, method="projected"), R).max() < 1e-6
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("order", ["sorted", "shuffled", "periodic"])
def test_one_huge_segment_among_many_small_ones_stays_exact(rng, order):
    count, size = 20_000, 2**21
    ids = np.where(np.arange(size) % 89 == 0, np.arange(size) // 89 % (count + 1), 7)
    ids = {"sorted": np.sort, "shuffled": rng.permutation, "periodic": np.array}[order](ids)
    R = ref.uniform(rng, count + 1).astype(np.float32)
    R[count] = np.nan  # which is left out
    found, info = rotjax.segment_mean(R[ids], ids, count, method="projected", return_info=True)
    assert (info.status == Status.OK).all() and ref.angle_between(found, R[:count]).max() < 1e-6


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["karcher", "median"])
def test_segments_without_weights(rng, method):
    ids = np.repeat([0, 2, 3, 4], [80, 5, 3, 2])
    R = ref.cloud(rng, len(ids))
    R[80:85], R[-3:] = ref.about_z([-2.5, 0, 2.4, 0, 0.9]), np.nan
    mean = jax.jit(partial(rotjax.segment_mean, num_segments=4, method=method, return_info=True))
    found, info = mean(R, ids)
    assert info.status.tolist() == [Status.OK, Status.NO_SAMPLES, Status.OK, Status.BAD_SAMPLE]
    assert_is_mean(found[0], R[:80], np.ones(80), method)
    plain = rotjax.karcher_mean if method == "karcher" else rotjax.geodesic_median
    close(found[2], plain(R[80:85]), 1e-12)


@pytest.mark.exhaustive
@pytest.mark.cpu_compiler
def test_segment_memory_is_linear_in_samples_plus_groups():
    R, ids = (jax.ShapeDtypeStruct((10**6, *s), t) for s, t in (((3, 3), "float32"), ((), "int32")))
    program = jax.jit(lambda R, ids: rotjax.segment_mean(R, ids, 10**5)).lower(R, ids).compile()
    memory = program.memory_analysis()
    assert memory.temp_size_in_bytes < 3 * memory.argument_size_in_bytes


@pytest.mark.exhaustive
def test_segments_along_any_axis(rng):
    R, weights = ref.cloud(rng, 2, 7, 3), rng.random((7, 3))
    shared, own = np.arange(7) % 3, rng.permuted(np.tile(np.arange(7) % 3, (3, 1)), axis=1).T
    for ids, axis in ((shared, 1), (own, -2)):
        options = {"axis": axis, "where": np.arange(7) > 0, "method": "projected"}
        found, info = rotjax.segment_mean(R, ids, 4, weights, return_info=True, **options)
        assert (info.status == np.array([0, 0, 0, Status.NO_SAMPLES])[:, None]).all()
        for row, segment, column in np.ndindex(2, 3, 3):
            kept = ((ids if ids.ndim == 1 else ids[:, column]) == segment) & options["where"]
            expected = ref.projected_mean(R[row, kept, column], weights[kept, column])
            close(found[row, segment, column], expected, 1e-13)


def test_ids_must_run_along_the_axis(rng):
    R = ref.cloud(rng, 4, 3)
    for ids in (np.zeros(3, int), np.zeros((1, 3), int)):
        with pytest.raises(ValueError, match=r"`segment_ids` must have shape \(4,\)"):
            rotjax.segment_mean(R, ids, 2, axis=0)


@pytest.mark.parametrize(
    ("function", "item"),
    [
        (rotjax.quat.segment_mean, (4,)),
        (rotjax.rigid.segment_mean, (4, 4)),
        (lambda R, *x, **named: rotjax.symmetry.segment_mean(R, [np.eye(3)], *x, **named), (3, 3)),
    ],
)
def test_the_twins_take_an_axis(function, item):
    def call(x):
        return function(x, np.arange(5), 2, axis=0, method="projected")

    assert jax.eval_shape(call, np.zeros((5, 7, *item))).shape == (2, 7, *item)


@pytest.mark.cpu_compiler
@pytest.mark.exhaustive
def test_many_short_rows_need_no_spare_buckets():
    mean = jax.jit(lambda R: rotjax.segment_mean(R, [0, 1, 0, 1], 2, method="projected"))
    memory = mean.lower(np.zeros((4096, 4, 3, 3), "float32")).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 4 * memory.argument_size_in_bytes
