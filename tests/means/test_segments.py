"""A mean for each segment."""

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
@pytest.mark.cpu_compiler
def test_segment_memory_is_linear_in_samples_plus_groups():
    R, ids = (jax.ShapeDtypeStruct((10**6, *s), t) for s, t in (((3, 3), "float32"), ((), "int32")))
    program = jax.jit(lambda R, ids: rotjax.segment_mean(R, ids, 10**5)).lower(R, ids).compile()
    memory = program.memory_analysis()
    assert memory.temp_size_in_bytes < 3 * memory.argument_size_in_bytes
