"""The group mean, the covariance of poses, and the options of `rigid.mean` in pairs."""

import itertools

import hasty
import jax
import numpy as np
import precision
import pytest
import reference as ref
from reference import close
from scipy.linalg import expm
from scipy.spatial.transform import RigidTransform

import rotjax
from rotjax import Status, rigid

inverse = np.linalg.inv


def exp(h):
    return expm(ref.twist_matrices(np.asarray(h)))


def twists(mean, T):
    return RigidTransform.from_matrix(inverse(mean) @ T).as_exp_coords()


def test_the_group_mean_balances_the_twists_and_follows_both_frames(rng):
    T, (G, H), weights = ref.poses(rng, 4), ref.poses(rng, 2), rng.uniform(size=4)
    mean = np.asarray(rigid.mean(T, weights, invariance="both"))
    close(weights @ twists(mean, T), 0, 1e-14)
    close(rigid.mean(G @ T @ H, weights, invariance="both"), G @ mean @ H, 1e-13)

    joint = np.array([1.0, 2, 3])  # a bend about it, blended with the identity
    bend = ref.pose(ref.about_z(2.5), joint - ref.about_z(2.5) @ joint)
    blend = rigid.mean(np.stack([np.eye(4), bend] * 2), np.array([3.0, 1, 0, 0]), invariance="both")
    close(blend, ref.pose(ref.about_z(0.625), joint - ref.about_z(0.625) @ joint), 1e-14)


def test_the_covariance_is_that_of_the_twists(rng):
    T, weights, mean = ref.poses(rng, 7), rng.uniform(size=7), ref.poses(rng)
    h = twists(mean, T[:6])
    T[6, :3, 3], weights[6] = 1e300, 0
    close(rigid.covariance(T, mean, weights), (h.T * weights[:6]) @ h / weights.sum(), 1e-13)


@pytest.mark.exhaustive
@pytest.mark.parametrize("alpha", [1e-3, 0.5])
def test_an_unscented_transform_is_exact_for_a_motion_of_the_body(rng, alpha):
    """X exp(h) M = X M exp(A h), for the adjoint A of M⁻¹."""
    (X, M), root = ref.poses(rng, 2), 0.1 * rng.normal(size=(6, 6))
    T = X @ exp(alpha * 6**0.5 * np.concatenate([np.zeros((1, 6)), root.T, -root.T])) @ M
    weights = np.array([1 - alpha**-2, *[alpha**-2 / 12] * 12])
    mean = rigid.mean(T, weights, invariance="both", signed_weights=True)
    close(mean, X @ M, 1e-14 / alpha**2)
    moved = twists(np.eye(4), inverse(M) @ exp(root.T) @ M)
    for group, size in ((rigid, 4), (rotjax, 3)):
        found = group.covariance(
            T[:, :size, :size], mean[:size, :size], weights, signed_weights=True
        )
        close(found, (moved.T @ moved)[: len(found), : len(found)], 1e-10)
    assert np.isnan(rigid.covariance(T, mean, weights)).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["projected", "karcher"])
@pytest.mark.parametrize("invariance", ["left", "right"])
def test_signed_weights_extrapolate_and_may_leave_no_mean(rng, method, invariance):
    T = ref.pose(ref.about_z([[0, 0.1, 0.3], [0, 1.5, -1.5]]), rng.normal(size=(2, 3, 3)))
    weights = np.array([[-1, 1, 1], [-99, 50, 50]])
    options = {"method": method, "invariance": invariance, "signed_weights": True}
    mean, info = rigid.mean(T, weights, **options, return_info=True)
    assert info.status.tolist() == [Status.OK, Status.BAD_WEIGHT]
    angle = 0.4 if method == "karcher" else np.angle(np.exp(0.1j) + np.exp(0.3j) - 1)
    close(mean[0, :3, :3], ref.about_z(angle), 1e-13)
    seen = (lambda x: x) if invariance == "left" else inverse
    close(seen(mean[0])[:3, 3], weights[0] @ seen(T[0])[:, :3, 3], 1e-13)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["median", "robust"])
def test_outliers_are_resisted_in_either_frame_along_any_axis_and_behind_a_mask(rng, method):
    truth, G = ref.poses(rng, 2)
    T = truth @ exp(0.01 * rng.normal(size=(12, 2, 6)))
    T[0, :, 0, 3] += 10
    T[1], T[2] = T[1] @ exp([2, 0, 0, 0, 0, 0]), np.nan

    def mean(T, invariance):
        options = {"axis": 0, "where": np.arange(12) != 2, "method": method}
        return np.asarray(rigid.mean(T, 1 + np.arange(12) / 12, invariance=invariance, **options))

    left, right = mean(T, "left"), mean(T, "right")
    close([left, right], np.broadcast_to(truth, (2, 2, 4, 4)), 0.03)
    close(mean(G @ T, "left"), G @ left, 1e-10)
    close(mean(T @ G, "right"), right @ G, 1e-10)


@pytest.mark.exhaustive
@pytest.mark.skipif(not hasattr(jax, "enable_x64"), reason="it has another name in JAX 0.7")
@pytest.mark.parametrize("invariance", ["left", "right", "both"])
def test_a_gradient_with_64_bits_for_a_moment(rng, invariance):
    def height(T):
        with jax.enable_x64(True):
            mean = rigid.mean(T.astype("float64"), invariance=invariance)
            return (mean * np.outer([0, 0, 1, 0], [0, 0, 0, 1])).sum().astype("float32")

    T = np.float32(ref.pose(np.eye(3), rng.normal(size=(4, 3))))
    with precision.x64(False):
        close(hasty.jit(jax.grad(height))(T)[:, :3, 3], [[0, 0, 0.25]] * 4, 1e-6)


def test_options_that_do_not_go_together_are_refused():
    T = np.stack([np.eye(4)] * 2)
    for method, option in itertools.product(
        ["median", "robust"], [{"invariance": "both"}, {"signed_weights": True}]
    ):
        with pytest.raises(ValueError, match=f"`method` '{method}' takes no"):
            rigid.mean(T, method=method, **option)
    with pytest.raises(ValueError, match="`invariance` 'both' needs 3D poses"):
        rigid.mean(T[:, 1:, 1:], invariance="both")
