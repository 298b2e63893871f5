from functools import partial

import jax
import numpy as np
import pytest
import reference as ref
from marks import cases
from reference import close

import rotjax
from rotjax import Status

methods = pytest.mark.parametrize("method", ["projected", "karcher", "median"])


def assert_is_mean(found, R, weights, method):
    if method == "median":
        assert ref.median_cost(found, R, weights) <= ref.best_median_cost(R, weights) + 1e-13
    else:
        close(found, getattr(ref, f"{method}_mean")(R, weights), 1e-13)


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


@pytest.mark.cpu_compiler
def test_segment_memory_is_linear_in_samples_plus_groups():
    R, ids = (jax.ShapeDtypeStruct((10**6, *s), t) for s, t in (((3, 3), "float32"), ((), "int32")))
    program = jax.jit(lambda R, ids: rotjax.segment_mean(R, ids, 10**5)).lower(R, ids).compile()
    memory = program.memory_analysis()
    assert memory.temp_size_in_bytes < 3 * memory.argument_size_in_bytes


@pytest.mark.exhaustive
@methods
def test_smooth_cuts_its_window_at_the_ends_and_round_masked_samples(rng, method):
    R, kernel = ref.cloud(rng, 2, 14).swapaxes(0, 1), np.array([1, 2, 3, 2.5, 0.5])
    keep = np.ones(14, bool)
    keep[1] = keep[6:11] = False
    R[~keep] = np.nan
    found, info = rotjax.smooth(R, kernel, axis=0, where=keep, method=method, return_info=True)
    assert info.status[:, 1].tolist() == [Status.NO_SAMPLES * (i == 8) for i in range(14)]
    for i in set(range(14)) - {8}:
        near = np.flatnonzero(keep & (np.abs(np.arange(14) - i) <= 2))
        assert_is_mean(found[i, 1], R[near, 1], kernel[near - i + 2], method)


def test_a_kernel_may_be_longer_than_the_sequence_but_not_negative(rng):
    R = ref.cloud(rng, 2)
    close(rotjax.smooth(R, np.ones(7), method="projected"), [ref.projected_mean(R)] * 2, 1e-14)
    assert np.isnan(rotjax.smooth(R, np.array([1.0, 1, 1, -1, 1, 1, 1]), method="projected")).all()


@pytest.mark.cpu_compiler
@methods
@pytest.mark.parametrize("taps", cases(["3", "31", "101"], ""))
def test_smooth_needs_little_memory_whatever_the_kernel(method, taps):
    R, kernel = (jax.ShapeDtypeStruct(shape, "float32") for shape in ((50_000, 3, 3), (int(taps),)))
    memory = (
        jax.jit(partial(rotjax.smooth, method=method)).lower(R, kernel).compile().memory_analysis()
    )
    assert (
        memory.temp_size_in_bytes + memory.output_size_in_bytes < 6 * memory.argument_size_in_bytes
    )


def test_smooth_scales_each_window_by_its_own_taps(rng):
    R, kernel = ref.cloud(rng, 9).astype(np.float32), np.array([1e-60, 1, 3e-60])
    found = rotjax.smooth(R, kernel, where=np.arange(9) != 4, method="projected")
    close(found[4], ref.projected_mean(R[[3, 5]], [1, 3]), 1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["projected", "karcher"])
def test_weights_that_are_negative_by_rounding_count_as_zero(rng, method):
    R, kernel = ref.cloud(rng, 5), np.blackman(5)
    assert kernel[0] < 0
    smooth, mean = partial(rotjax.smooth, R, method=method), getattr(rotjax, f"{method}_mean")
    close(smooth(kernel), smooth(kernel.clip(0)), 0)
    close(mean(R, kernel), getattr(ref, f"{method}_mean")(R, kernel.clip(0)), 1e-14)
    assert np.isnan(mean(R, kernel - 1e-12)).all()
