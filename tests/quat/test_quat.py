import numpy as np
import pytest
import reference as ref
from reference import close
from scipy.spatial.transform import Rotation

import rotjax
from rotjax import quat


@pytest.fixture(params=[False, True], ids=["xyzw", "wxyz"])
def scalar_first(request):
    return request.param


def messy(rng, R, scalar_first):
    """Quaternions of any sign and norm."""
    q = ref.quat(R) * rng.choice([-1e-200, -1, 0.5, 1e200], (*R.shape[:-2], 1))
    return np.roll(q, scalar_first, -1)


def matrices(q, scalar_first):
    return ref.from_quat(np.roll(q, -scalar_first, -1))


def test_maps_match_scipy(rng, scalar_first):
    a, b, v = *ref.uniform(rng, 2, 30), rng.normal(size=(30, 3))
    p, q, order = (
        messy(rng, a, scalar_first),
        messy(rng, b, scalar_first),
        {"scalar_first": scalar_first},
    )
    unit = np.roll(ref.quat(a), scalar_first, -1)
    close(quat.exp(ref.log(a), **order), unit, 1e-15)
    close(quat.log(p, **order), ref.log(a), 4e-15)
    close(quat.normalize(-3 * unit, **order), -unit, 1e-15)
    close(quat.apply(p, v, **order), (a @ v[..., None])[..., 0], 1e-14)
    close(quat.distance(p, q, **order), ref.angle_between(a, b), 4e-15)
    other = np.roll(ref.quat(b), scalar_first, -1)
    close(matrices(quat.compose(unit, other, **order), scalar_first), a @ b, 4e-15)
    close(matrices(quat.inverse(unit, **order), scalar_first), a.mT, 4e-15)
    expected = a @ ref.exp(0.3 * ref.log(a.mT @ b))
    close(matrices(quat.slerp(p, q, 0.3, **order), scalar_first), expected, 4e-15)


@pytest.mark.exhaustive
def test_means_ignore_sign_and_norm(rng):
    scalar_first = True
    R, weights = ref.cloud(rng, 10, 7), rng.random(7)
    q, order = messy(rng, R, scalar_first), {"scalar_first": scalar_first}

    def canonical(R):
        return np.roll(ref.quat(R), scalar_first, -1)

    close(
        quat.projected_mean(q, weights, **order), canonical(ref.projected_mean(R, weights)), 1e-14
    )
    expected = canonical(ref.karcher_mean(R, weights))
    close(quat.karcher_mean(q, weights, init=q[:, 0], **order), expected, 1e-14)
    median = matrices(quat.geodesic_median(q, weights, **order), scalar_first)
    assert ref.median_cost(median[0], R[0], weights) <= ref.best_median_cost(R[0], weights) + 1e-13
    grouped = quat.segment_mean(q, [0, 1, 0, 1, 0, 1, 0], 2, method="projected", **order)
    close(grouped[:, 1], canonical(ref.projected_mean(R[:, 1::2])), 1e-14)
    smoothed = quat.smooth(q, [1, 1, 1], method="projected", **order)
    close(smoothed[:, 1], canonical(ref.projected_mean(R[:, :3])), 1e-14)


def test_unwrap_restores_continuous_signs_across_bad_rows(rng):
    turn = np.linspace(0, 20, 200)[:, None, None]
    smooth = 2 * np.concatenate(
        [np.sin(turn) * ref.axes(rng, 3), np.cos(turn + np.zeros((3, 1)))], -1
    )
    signs = rng.choice([-1, 1], (200, 3, 1))
    q = smooth * signs
    q[0, 1], q[50:53, 2] = np.nan, 0
    expected = smooth * np.array([signs[0, 0], signs[1, 1], signs[0, 2]])
    expected[0, 1] = expected[50:53, 2] = np.nan
    np.testing.assert_array_equal(quat.unwrap(q, axis=0), expected)


def test_the_inverse_undoes_a_quaternion_of_any_norm(rng, scalar_first):
    q, order = messy(rng, ref.uniform(rng, 30), scalar_first), {"scalar_first": scalar_first}
    one = np.roll([0, 0, 0, 1], scalar_first)
    q[0] = 2 * one
    close(quat.compose(q, quat.inverse(q, **order), **order) - one, 0, 1e-15)
    close(quat.conjugate(q, **order), q * (2 * one - 1), 0)


@pytest.mark.exhaustive
def test_a_half_turn_has_scipys_canonical_sign(rng):
    u = ref.axes(rng, 60) * (rng.random((60, 3)) < 0.7) + 0.0
    u = np.where(u.any(1, keepdims=True), u, [0, 0, -1])
    q = np.c_[u / np.linalg.norm(u, axis=1, keepdims=True), np.zeros(60)]
    expected = Rotation.from_quat(q).as_quat(canonical=True)
    for given in (q, -q):
        close(rotjax.to_quat(rotjax.from_quat(given)), expected, 1e-15)
        for mean in (quat.projected_mean, quat.karcher_mean, quat.geodesic_median):
            close(mean(np.stack([given, given, -given], 1)), expected, 2e-15)


@pytest.mark.exhaustive
def test_powers_and_robust_means_are_those_of_the_matrices(rng):
    R, s = ref.cloud(rng, 4, 9, spread=0.05), rng.uniform(-1, 1, (4, 9))
    R[:, 5:] = R[:, 5:] @ ref.about_z(2)
    q = np.roll(ref.quat(R), 1, -1) * rng.choice([-2, 0.5], (4, 9, 1))
    found = np.roll(quat.power(q, s, scalar_first=True), -1, -1)
    close(found, ref.quat(ref.exp(s[..., None] * ref.log(R))), 1e-14)
    found = ref.from_quat(np.roll(quat.robust_mean(q, threshold=0.35, scalar_first=True), -1, -1))
    for mean, inliers in zip(found, R[:, :5]):
        assert ref.median_cost(mean, inliers) <= ref.best_median_cost(inliers) + 1e-12
