"""Cumulative products."""

import re
from itertools import accumulate

import jax
import numpy as np
import pytest
import reference as ref
from reference import close
from scipy.spatial.transform import Rotation

import rotjax
from rotjax import quat


@pytest.mark.parametrize("size", [1, 13, 300])
def test_running_products_and_a_bad_item(rng, size):
    R = ref.uniform(rng, 3, size)
    expected = ref.cumulative_products(R)
    R[1, size // 2] *= -1
    expected[1, size // 2 :] = np.nan
    found = rotjax.accumulate(R.swapaxes(0, 1), axis=0)
    np.testing.assert_allclose(found.swapaxes(0, 1), expected, atol=1e-13, rtol=0)


@pytest.mark.exhaustive
def test_a_million_float32_steps_stay_a_rotation_with_no_loop_over_them(rng):
    block = ref.exp(0.1 * rng.normal(size=(1000, 3))).astype(np.float32)
    R = np.tile(block, (1000, 1, 1))
    found = rotjax.accumulate(R)
    assert rotjax.is_rotation(found, atol=1e-6).all()
    # Every block repeats the same rounding, which is the worst case.
    close(
        found[-1],
        np.linalg.matrix_power(ref.cumulative_products(ref.project(block))[-1], 1000),
        4e-3,
    )
    lengths = re.findall(r"length=(\d+)", str(jax.make_jaxpr(rotjax.accumulate)(R)))
    assert 0 < sum(map(int, lengths)) <= 3 * np.log2(len(R))


def test_quaternions_accumulate_with_their_signs(rng):
    q = rng.normal(size=(20, 4))
    turns = Rotation.from_quat(q)
    expected = [x.as_quat() for x in accumulate(turns, Rotation.__mul__)]
    close(quat.accumulate(q), expected, 1e-14)
