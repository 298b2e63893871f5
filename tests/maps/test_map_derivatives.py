"""The derivatives of exp, log, the projection and the distances."""

import itertools
from functools import cache, partial

import hasty
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import reference as ref
from differences import (
    batched,
    check_forward_over_reverse,
    in_a_loop_with_a_bad_item,
    second_difference,
)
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


@pytest.mark.exhaustive
@pytest.mark.optimized
def test_autodiff_of_log_exp_is_within_16_eps(dtype):
    def round_trip(w):
        return rotjax.log(rotjax.exp(w))

    w = POINTS.astype(dtype)
    close(batched(round_trip, jax.jacrev)(w) - np.eye(3), 0, 16 * eps(dtype))
    close(batched(round_trip, jax.hessian)(w), 0, 16 * eps(dtype))


@pytest.mark.exhaustive
@pytest.mark.optimized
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


@pytest.mark.exhaustive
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


@pytest.mark.parametrize("metric", cases(METRICS, "geodesic"))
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
@pytest.mark.parametrize("order", [1, 2, pytest.param(3, marks=pytest.mark.optimized)])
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


def textbook_matrix(q):
    """Off the group unless `q` has unit norm."""
    K = jnp.cross(jnp.eye(3, dtype=q.dtype), q[:3])
    return jnp.eye(3, dtype=q.dtype) + 2 * q[3] * K + 2 * K @ K


OTHERS = ref.exp([[0.2, -0.5, 0.4], [0.6, 0.1, 0.3]]).astype(np.float32)
READERS = {
    "distance": lambda R: rotjax.distance(R, OTHERS[0], squared=True),
    "second": lambda R: rotjax.distance(OTHERS, R).sum(),
    "both": lambda R: rotjax.distance(R, R.T),
    "log": lambda R: rotjax.log(R)[1],
    "to_quat": lambda R: rotjax.to_quat(R)[0],
    "slerp": lambda R: rotjax.slerp(R, OTHERS[0], 0.3)[0, 1],
    "karcher_mean": lambda R: rotjax.karcher_mean(jnp.stack([R, *OTHERS]))[0, 1],
    "rigid.log": lambda R: rotjax.rigid.log(rotjax.rigid.from_parts(R, OTHERS[0, 0])).sum(),
}


@pytest.mark.parametrize("name", cases(READERS, "both"))
def test_float32_hessians_through_a_formula_that_leaves_the_group(rng, name):
    """float32 has a rule of its own for speed. The judge is the value in float64."""

    def f(q):
        return READERS[name](textbook_matrix(q))

    def looped(q):
        return in_a_loop_with_a_bad_item(READERS[name])(textbook_matrix(q))

    value = jax.jit(f)

    @hasty.jit
    @jax.vmap
    def bends(q, d):
        def forward(f):
            return lambda q: jax.jvp(f, (q,), (d,))[1]

        def reverse(f):
            return lambda q: jax.grad(f)(q) @ d

        # The other functions read a matrix as these two do, and compile slowly.
        modes = (forward, reverse) if name in ("distance", "log") else ()
        orders = itertools.product(modes, repeat=2)
        return forward(reverse(f))(q), *(outer(inner(looped))(q) for outer, inner in orders)

    # Each row of Shepperd's method is taken.
    points, directions = ref.quat(ref.uniform(rng, 12)), 0.5 * rng.normal(size=(12, 4))
    expected = [
        second_difference(lambda t, q=q, d=d: value(q + t * d), 1e-4)
        for q, d in zip(points, directions)
    ]
    for found in bends(points.astype(np.float32), directions.astype(np.float32)):
        close(found, expected, 2e-5, 2e-5)


@pytest.mark.exhaustive
def test_float32_third_derivatives_off_the_group_are_those_of_float64():
    third = hasty.jit(jax.jacrev(jax.hessian(lambda q: READERS["log"](textbook_matrix(q)))))
    q = ref.quat(ref.exp([0.9, -0.4, 0.7]))
    close(third(q.astype(np.float32)), third(q), 1e-4, 1e-5)


@pytest.mark.parametrize("name", cases(["distance", "log"], "distance"))
def test_the_gradient_at_a_rounded_matrix(rng, dtype, name):
    """It is exact in float64, and in float32 right to a few times the defect."""
    defect, direction = 1e-3, rng.normal(size=(50, 3, 3))
    R = ref.cloud(rng, 1, 50)[0] + defect * rng.uniform(-1, 1, (50, 3, 3))
    value = batched(READERS[name])
    slopes = (value(R + 1e-6 * direction) - value(R - 1e-6 * direction)) / 2e-6
    gradient = batched(READERS[name], jax.grad)(R.astype(dtype))
    scale = np.linalg.norm(gradient, axis=(1, 2)) * np.linalg.norm(direction, axis=(1, 2))
    errors = ((gradient * direction).sum((1, 2)) - slopes) / scale
    close(errors, 0, 3 * defect if dtype == np.float32 else 1e-8)
