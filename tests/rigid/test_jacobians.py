"""The Jacobians of SE(3), against their series in mpmath, and GTSAM's."""

from functools import cache

import hasty
import jax
import mpmath
import numpy as np
import pytest
import reference as ref
from marks import cases
from reference import close

from rotjax import rigid

NAMES = "left_jacobian", "right_jacobian", "left_jacobian_inverse", "right_jacobian_inverse"


def exact(name, twist):
    """Σ adⁿ/(n + 1)!, of the twist for the left Jacobian and of its negative for the right."""
    x, y, z, a, b, c = (mpmath.mpf(v) * (1 if "left" in name else -1) for v in twist)
    K, U = (np.array([[0, -r, q], [r, 0, -p], [-q, p, 0]]) for p, q, r in ((x, y, z), (a, b, c)))
    found = _series(mpmath.matrix(np.block([[K, 0 * K], [U, K]]).tolist()))
    return np.array((found**-1 if "inverse" in name else found).tolist())


def _series(ad):
    term = found = mpmath.eye(6)
    for n in range(2, 200):
        found = found + (term := term * ad / n)
        if mpmath.mnorm(term, 1) < 1e-58:
            return found
    raise AssertionError("the series has not converged")


@cache
def twists():
    """Numbers that float32 holds exactly, from zero to beyond a half turn."""
    rng = np.random.default_rng(0)
    angles = np.array([0, 1e-20, 1e-6, 1e-3, 0.1, 1, 2, 3, np.pi, 3.19, 3.21, 4])[:, None]
    lengths = rng.permutation(np.geomspace(1e-3, 1e3, len(angles)))[:, None]
    both = angles * ref.axes(rng, len(angles)), lengths * ref.axes(rng, len(angles))
    return np.hstack(both).astype("float32").astype(float)


@cache
def expected(name):
    return np.array([exact(name, x) for x in twists()], float)


@pytest.mark.parametrize("name", NAMES)
def test_each_is_within_8_eps_of_its_series(name, dtype):
    size = np.abs(expected(name)).max((1, 2), keepdims=True)
    found = getattr(rigid, name)(twists().astype(dtype))
    close(found / size, expected(name) / size, 8 * ref.eps(dtype))


def test_they_carry_a_change_of_the_twist_to_either_side(rng):
    twist, d = rng.normal(size=(2, 6))
    T, moved = rigid.exp(twist), rigid.exp(twist + 1e-7 * d)
    close(rigid.exp(1e-7 * rigid.left_jacobian(twist) @ d) @ T, moved, 1e-12)
    close(T @ rigid.exp(1e-7 * rigid.right_jacobian(twist) @ d), moved, 1e-12)


@pytest.mark.parametrize("name", cases(NAMES[1::2], ""))
def test_third_derivatives_at_zero_and_elsewhere(rng, name):
    d, h = rng.normal(size=6), mpmath.mpf("1e-10")

    def along(f):
        return lambda x: jax.jvp(f, (x,), (d,))[1]

    third = hasty.jit(along(along(along(getattr(rigid, name)))))
    for twist in (np.zeros(6), rng.normal(size=6)):
        a, b, c, e = (exact(name, twist + k * h * d) for k in (2, 1, -1, -2))
        close(third(twist), ((a - 2 * b + 2 * c - e) / (2 * h**3)).astype(float), 1e-12)


@pytest.mark.exhaustive
def test_gtsam_has_the_same_right_jacobians(rng):
    gtsam = pytest.importorskip("gtsam")
    for twist in 0.7 * rng.normal(size=(5, 6)):
        close(rigid.right_jacobian(twist), gtsam.Pose3.ExpmapDerivative(twist), 1e-12)
        theirs = gtsam.Pose3.LogmapDerivative(gtsam.Pose3.Expmap(twist))
        close(rigid.right_jacobian_inverse(twist), theirs, 1e-12)
