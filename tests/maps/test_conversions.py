import itertools
import warnings

import numpy as np
import pytest
import reference as ref
from marks import cases
from reference import close, eps
from scipy.spatial.transform import Rotation

import rotjax

FIXED = ["".join(s) for s in itertools.product("xyz", repeat=3) if s[0] != s[1] != s[2]]


def test_quaternions_match_scipy(rng, dtype):
    R = ref.uniform(rng, 1000)
    q = ref.quat(R)
    close(rotjax.to_quat(R.astype(dtype)), q, 4 * eps(dtype))
    close(rotjax.to_quat(R.astype(dtype), scalar_first=True), np.roll(q, 1, -1), 4 * eps(dtype))
    scaled = (q * rng.choice([-1e-30, 1, -3, 1e30], (1000, 1))).astype(dtype)
    close(rotjax.from_quat(scaled), R, 8 * eps(dtype))
    close(rotjax.from_quat(np.roll(scaled, 1, -1), scalar_first=True), R, 8 * eps(dtype))


@pytest.mark.parametrize(
    "seq", cases(FIXED + [seq.upper() for seq in FIXED], "xyz xzx zyz ZYX YXY XZY")
)
def test_euler_angles_match_scipy_and_survive_gimbal_lock(rng, seq):
    dtype = np.float32 if seq[0] in "xY" else np.float64
    angles = rng.uniform(-3, 3, (900, 3))
    low = 0 if seq[0] == seq[2] else -np.pi / 2
    inside = np.concatenate(
        [rng.uniform(0.2, 1.5, 300), np.zeros(300), 10 ** rng.uniform(-17, -2, 300)]
    )
    angles[:, 1] = low + np.where(rng.random(900) < 0.5, inside, np.pi - inside)
    R = Rotation.from_euler(seq, angles).as_matrix()
    close(rotjax.from_euler(seq, angles.astype(dtype)), R, 8 * eps(dtype))
    found = np.asarray(rotjax.to_euler(seq, R.astype(dtype)), float)
    close(found[:300], angles[:300], 32 * eps(dtype))
    close(Rotation.from_euler(seq, found).as_matrix(), R, 16 * eps(dtype))
    with warnings.catch_warnings(action="ignore"):
        close(found[300:600], Rotation.from_matrix(R[300:600]).as_euler(seq), 32 * eps(dtype))


def test_short_sequences_and_degrees():
    close(rotjax.from_euler("z", 30, degrees=True), ref.about_z(np.pi / 6), 1e-15)
    for seq, angles in [("Y", [[400], [20]]), ("zx", [10, 20]), ("ZX", [10, 20])]:
        expected = Rotation.from_euler(seq, angles, degrees=True).as_matrix()
        close(rotjax.from_euler(seq, angles, degrees=True), expected, 2e-15)
    close(rotjax.to_euler("xyz", ref.about_z(np.pi / 6), degrees=True), [0, 0, 30], 1e-13)


def test_6d_is_gram_schmidt_on_two_columns(rng, dtype):
    R = ref.uniform(rng, 1000)
    first, second = R[..., 0], R[..., 1]
    close(rotjax.to_6d(R.astype(dtype)), np.c_[first, second], eps(dtype))
    skewed = np.c_[1e-25 * first, 1e25 * (second + first)].astype(dtype)
    close(rotjax.from_6d(skewed), R, 8 * eps(dtype))
    nearly_parallel = np.c_[first, first + 100 * eps(dtype) * second].astype(dtype)
    assert rotjax.is_rotation(rotjax.from_6d(nearly_parallel), atol=16 * eps(dtype)).all()
    for degenerate in (np.c_[first, -3 * first], np.c_[0 * first, second]):
        assert np.isnan(rotjax.from_6d(degenerate.astype(dtype))).all()
