import numpy as np
import pytest
import reference as ref
from reference import close, eps
from scipy.spatial import KDTree

import rotjax


def test_no_rotation_is_far_from_the_grid(rng, dtype):
    R = np.asarray(rotjax.grid(36_864, dtype))
    assert R.dtype == dtype
    close(R @ R.mT - np.eye(3), 0, 8 * eps(dtype))
    q = ref.quat(R)
    chords, _ = KDTree(np.concatenate([q, -q])).query(ref.quat(ref.uniform(rng, 50_000)))
    assert np.degrees(4 * np.arcsin(chords.max() / 2)) < 6.7


def test_a_large_grid_keeps_its_phases_in_float32():
    n = 500_000
    s = np.arange(n)[::997, None] + 0.5
    phases = 2 * np.pi * s / [2**0.5, 1.533751168755204]
    radii = np.sqrt(np.c_[s / n, 1 - s / n])
    q = np.stack([radii * np.sin(phases), radii * np.cos(phases)], -1).reshape(-1, 4)
    close(rotjax.grid(n, np.float32)[::997], ref.from_quat(q[:, [1, 2, 3, 0]]), 4e-6)


def test_the_size_is_checked():
    assert rotjax.grid(0).shape == (0, 3, 3)
    with pytest.raises(ValueError, match="`n`"):
        rotjax.grid(-1)
    with pytest.raises(TypeError, match="`n`"):
        rotjax.grid(2.5)
