"""The derivatives of exp, log, the projection and the distances."""

from functools import cache, partial

import jax
import mpmath
import numpy as np
import pytest
import reference as ref
from differences import batched, check_forward_over_reverse
from marks import cases
from reference import close, eps

import rotjax

METRICS = ["geodesic", "chordal", "spectral", "quaternion", "quaternion_angle", "quaternion_dot"]


ANGLES = ref.hard_angles(60, top=np.pi - 1e-5)


POINTS = (ANGLES[:, None] * ref.axes(np.random.default_rng(0), len(ANGLES))).astype(np.float32)


@cache
def exact(order):
    return ref.exact_exp(POINTS, order)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_autodiff_of_exp_is_within_16_eps(dtype, order):
    modes = [jax.jacrev, jax.jacfwd, jax.jacfwd][:order]
    close(batched(rotjax.exp, *modes)(POINTS.astype(dtype)), exact(order), 16 * eps(dtype))


def test_autodiff_of_log_exp_is_within_16_eps(dtype):
    def round_trip(w):
        return rotjax.log(rotjax.exp(w))

    w = POINTS.astype(dtype)
    close(batched(round_trip, jax.jacrev)(w) - np.eye(3), 0, 16 * eps(dtype))
    close(batched(round_trip, jax.hessian)(w), 0, 16 * eps(dtype))


@pytest.mark.exhaustive
def test_closed_forms_are_within_16_eps(rng, dtype):
    w, v = POINTS.astype(dtype), ref.axes(rng, len(POINTS)).astype(dtype)
    close(rotjax.exp_jacobian(w), exact(1), 16 * eps(dtype))
    close(rotjax.exp_hessian(w), exact(2), 16 * eps(dtype))
    close(rotjax.rotate_jacobian(w, v), np.einsum("nijk,nj->nik", exact(1), v), 16 * eps(dtype))
    close(rotjax.rotate_hessian(w, v), np.einsum("nijkl,nj->nikl", exact(2), v), 16 * eps(dtype))
    right = np.einsum("nji,njlk->nilk", exact(0), exact(1))[:, [2, 0, 1], [1, 2, 0]]
    close(rotjax.right_jacobian(w), right, 16 * eps(dtype))
    close(rotjax.left_jacobian(w), exact(0) @ right, 16 * eps(dtype))
    close(rotjax.right_jacobian_inverse(w), np.linalg.inv(right), 16 * eps(dtype))
    close(rotjax.left_jacobian_inverse(w), np.linalg.inv(exact(0) @ right), 16 * eps(dtype))


@pytest.mark.exhaustive
def test_closed_forms_agree_with_autodiff_beyond_a_half_turn(rng):
    angles = np.concatenate([np.linspace(3, 20, 100), [3.2, 2 * np.pi, 1000]])
    w, v = angles[:, None] * ref.axes(rng, len(angles)), ref.axes(rng, len(angles))
    close(rotjax.exp_jacobian(w), batched(rotjax.exp, jax.jacfwd)(w), 2e-13)
    close(rotjax.exp_hessian(w), batched(rotjax.exp, jax.hessian)(w), 2e-13)
    close(rotjax.exp_hessian(w[:100:10]), ref.exact_exp(w[:100:10], 2), 1e-14)
    close(rotjax.rotate_jacobian(w, v), batched(rotjax.rotate, jax.jacfwd)(w, v), 2e-13)
    close(rotjax.rotate_hessian(w, v), batched(rotjax.rotate, jax.hessian)(w, v), 2e-13)


@pytest.mark.parametrize("n", [2, 4])
def test_projection_in_n_dimensions_at_repeated_singular_values(rng, n):
    values = np.array([[1.0] * n, [2] * (n - 1) + [0], [2] * (n - 1) + [-1]])
    M = ref.uniform(rng, 3, n=n) * values[:, None] @ ref.uniform(rng, 3, n=n)
    check_forward_over_reverse(rotjax.project, [M], rng)


@pytest.mark.parametrize("n", [3, 4])
def test_gradients_are_finite_where_the_projection_is_not_unique(rng, n):
    tails = [(0, 0), (1, -1)]
    values = np.array([[1.0] * (n - 2) + list(tail) for tail in tails] + [[0] * n])
    M = ref.uniform(rng, 500, 3, n=n) * values[:, None] @ ref.uniform(rng, 500, 3, n=n)
    gradient = jax.jit(jax.grad(lambda M: rotjax.project(M)[..., 0, 1].sum()))(M.astype(np.float32))
    assert np.abs(gradient).max() < 4


@pytest.mark.parametrize("metric", cases(METRICS, "geodesic chordal"))
def test_distance_as_a_loss(rng, metric):
    R = np.concatenate([[np.eye(3)], ref.uniform(rng, 50)])
    half_turns = R @ ref.exp(np.pi * ref.axes(rng, 51))

    def loss(a, b, squared=False):
        return rotjax.distance(a, b, metric=metric, squared=squared)

    gradient = batched(loss, jax.grad)
    close(gradient(R, R), 0, 0)
    assert np.abs(gradient(R, half_turns)).max() <= 1
    slope = {"geodesic": 1, "chordal": 2**0.5, "spectral": 1, "quaternion_dot": 0}.get(metric, 0.5)
    hessian = jax.vmap(rotjax.riemannian_hessian(partial(loss, squared=True)))(R, R)
    close(hessian - 2 * slope**2 * np.eye(3), 0, 1e-14)


@pytest.mark.exhaustive
@pytest.mark.parametrize("order", [1, 2, 3])
def test_derivatives_of_the_distance_from_a_moving_rotation(rng, dtype, order):
    """Against mpmath, along curves that start at every angle from tiny to nearly a half turn."""
    angles = np.array([0.5, 1.5, 2.5, np.pi - 1e-3, 1e-3, 1e-10, 0])
    u, v = ref.axes(rng, 2, len(angles))
    b = ref.exp(angles[:, None] * u).astype(dtype)

    def exact_square(t, angle, overlap):
        cos = mpmath.cos(t / 2) * mpmath.cos(angle / 2)
        return (2 * mpmath.acos(cos + mpmath.sin(t / 2) * mpmath.sin(angle / 2) * overlap)) ** 2

    expected = [
        float(
            mpmath.diff(
                partial(exact_square, angle=mpmath.mpf(angle), overlap=overlap), 0, order, h=1e-12
            ).real
        )
        for angle, overlap in zip(angles, (u * v).sum(1, dtype=float).tolist())
    ]

    def square(t, v, b):
        return rotjax.distance(rotjax.exp(t * v), b, squared=True)

    modes = [jax.grad, jax.jacfwd, jax.grad][:order]
    close(
        batched(square, *modes)(np.zeros(len(b), dtype), v.astype(dtype), b),
        expected,
        32 * eps(dtype),
    )


def test_the_gradient_of_the_distance_is_its_closed_form_up_to_a_half_turn(rng, dtype):
    angles = np.concatenate([np.linspace(0.5, 3, 50), np.pi - 10 ** np.linspace(-5, -1, 50)])
    a, u = ref.uniform(rng, 100), ref.axes(rng, 100)
    b = a @ ref.exp(angles[:, None] * u)
    both = batched(rotjax.distance, partial(jax.grad, argnums=(0, 1)))(
        a.astype(dtype), b.astype(dtype)
    )
    close(both, [-a @ ref.hat(u) / 2, b @ ref.hat(u) / 2], 8 * eps(dtype))
