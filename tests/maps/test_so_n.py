"""The exponential and the logarithm in any dimension, and the means that rest on them."""

import jax
import numpy as np
import pytest
import reference as ref
from differences import check_forward_over_reverse
from reference import close, eps
from scipy import linalg

import rotjax
from rotjax import Status

SIZES = [5, *(pytest.param(n, marks=pytest.mark.exhaustive) for n in (2, 3, 4, 8, 17))]
HARD = [
    0,
    1e-9,
    1e-4,
    0.5,
    np.pi / 2,
    2,
    np.arccos(-0.7),
    3,
    *(np.pi - np.array([1e-3, 1e-7, 0, 0])),
]


def with_angles(rng, angles, n):
    """Skew matrices, every fourth of them in the planes of the axes."""
    W, Q = np.zeros((len(angles), n, n)), ref.uniform(rng, len(angles), n=n)
    W[:, range(1, n, 2), range(0, n - 1, 2)], Q[::4] = angles, np.eye(n)
    return Q @ (W - W.mT) @ Q.mT


def logs(R):
    return np.array([linalg.logm(x).real for x in R.reshape(-1, *R.shape[-2:])]).reshape(R.shape)


@pytest.mark.parametrize("n", SIZES)
def test_expm_logm_and_distance_at_hard_and_repeated_angles(rng, dtype, n):
    angles = rng.choice(HARD, (600, n // 2))
    W = with_angles(rng, angles, n)
    R, tol = linalg.expm(W), (16 + 4 * n) * eps(dtype)
    close(rotjax.expm(W.astype(dtype)), R, tol)
    found = np.asarray(rotjax.logm(R.astype(dtype)))
    assert found.dtype == dtype
    close(found + found.mT, 0, 0)
    close(linalg.expm(found.astype(float)), R, tol)
    close(np.linalg.norm(found, axis=(1, 2)) / 2**0.5, np.linalg.norm(angles, axis=1), tol)
    tame = (angles <= 2).all(1)
    close(found[tame], W[tame], tol)
    a = ref.uniform(rng, 600, n=n)
    close(
        rotjax.distance(a.astype(dtype), (a @ R).astype(dtype)),
        np.linalg.norm(angles, axis=1),
        2 * tol,
    )


def test_exact_half_turns_long_turns_and_rounded_input(rng):
    R = np.array([np.diag(x) for x in ([-1, -1, -1, -1], [1, -1, 1, -1], [1, 1, 1, 1])], float)
    close(linalg.expm(np.asarray(rotjax.logm(R))), R, 1e-14)
    rounded = ref.uniform(rng, 3, n=4).round(2)
    close(linalg.expm(np.asarray(rotjax.logm(rounded))), ref.project(rounded), 1e-14)
    W = with_angles(rng, [[30, 1], [1000, 999], [1e5, 0]], 4)
    found = rotjax.expm(W + np.ones((4, 4)))
    close(found[:2], linalg.expm(W[:2]), 1e-11)
    assert np.isnan(found[2]).all()


@pytest.mark.exhaustive
def test_a_nearly_singular_matrix_of_small_defects_is_no_rotation():
    assert np.isnan(rotjax.logm(np.eye(16) - 0.99 / 16)).all()


def test_derivatives_at_the_identity_repeated_angles_and_a_half_turn(rng, dtype):
    angles = [[0, 0], [1, 1], [1e-9, 0], [2.8, 2.8], [np.pi - 1e-4, 1], [1, 1 + 1e-7]]
    W, V = with_angles(rng, angles, 4), with_angles(rng, rng.normal(size=(6, 2)), 4)
    R, rate = map(np.array, zip(*map(linalg.expm_frechet, W, V)))

    @jax.jit
    def rates(W, V, R, rate):
        return jax.jvp(rotjax.expm, (W,), (V,))[1], jax.jvp(rotjax.logm, (R,), (rate,))[1]

    forward, back = rates(*(x.astype(dtype) for x in (W, V, R, rate)))
    close(forward, rate, 16 * eps(dtype))
    close(back, V, 200 * eps(dtype))


@pytest.mark.exhaustive
def test_second_derivatives_there_and_the_distance_at_two_half_turns(rng):
    W = with_angles(rng, [[0, 0], [1, 1], [2.8, 2.8], [3, 1]], 4)
    check_forward_over_reverse(rotjax.expm, [3 * W], rng)
    check_forward_over_reverse(rotjax.logm, [linalg.expm(W)], rng)
    R = ref.uniform(rng, n=4)
    gradients = jax.vmap(jax.grad(rotjax.distance), (None, 0))(R, np.stack([R, -R]))
    close(np.linalg.norm(gradients, axis=(1, 2)), [0, 0.5**0.5], 1e-14)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("n", "method"), [(2, "fixed_point"), (4, "newton"), (7, "fixed_point")])
def test_the_means_meet_their_definitions(rng, dtype, n, method):
    scatter = with_angles(rng, rng.uniform(-1, 1, (18, n // 2)), n).reshape(3, 6, n, n)
    scatter *= np.reshape([0, 0.5, 1.5], (3, 1, 1, 1))
    R, weights = ref.uniform(rng, 3, 1, n=n) @ linalg.expm(scatter), rng.uniform(0.5, 1, 6)
    found, info = rotjax.karcher_mean(R.astype(dtype), weights, method=method, return_info=True)
    assert (info.status == Status.OK).all()
    W = logs(np.asarray(found, float).mT[:, None] @ R)
    close(np.average(W, 1, weights), 0, 32 * eps(dtype))
    assert (info.unique == ((W**2).sum((2, 3)).max(1) / 2 < np.pi**2 / 4)).all()
    expected = linalg.expm(np.average(scatter, 1, weights))
    close(rotjax.log_mean(linalg.expm(scatter).astype(dtype), weights), expected, 16 * eps(dtype))


@pytest.mark.exhaustive
def test_half_turns_starts_and_signed_weights_in_the_plane():
    def turns(*angles):
        return ref.about_z(np.array(angles))[..., :2, :2]

    found = rotjax.karcher_mean(turns(0, 0, 0, np.pi, -np.pi))
    close(rotjax.distance(found, np.eye(2)), 2 * np.pi / 5, 1e-14)
    close(rotjax.karcher_mean(turns(-2, 2), init=np.eye(2)), np.eye(2), 1e-14)
    close(rotjax.karcher_mean(turns(0, 0.25), [-3, 4], signed_weights=True), turns(1)[0], 1e-14)
    _, info = rotjax.log_mean(np.stack([turns(0, 3.14), turns(0, np.pi)]), return_info=True)
    assert info.unique.tolist() == [True, False]


@pytest.mark.exhaustive
def test_pairwise_distances(rng):
    a, b = ref.uniform(rng, 2, 3, n=4), ref.uniform(rng, 5, n=4)
    expected = np.linalg.norm(logs(a.mT[:, :, None] @ b), axis=(3, 4)) / 2**0.5
    close(rotjax.pairwise_distance(a, b), expected, 1e-12)


@pytest.mark.parametrize("n", [2, 4, 16, 17])
def test_reflections_are_told_from_rotations(rng, n):
    permutations = np.eye(n)[np.argsort(rng.random((50, n)))]  # whose pivots are often 0
    M = np.concatenate([ref.uniform(rng, 50, n=n), permutations]) * rng.choice([-1, 1], (100, 1, n))
    found = rotjax.is_rotation(M.astype(np.float32))
    np.testing.assert_array_equal(found, np.linalg.det(M) > 0)
