"""Newton's method for any cost on a stack of rotations, re-centred at every step."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._hints.packing import pack, unpack, unpack_matrix
from .._kernels import extraction, matrix, quaternion
from .._kernels.scalar import divide, eps, sign
from .._kernels.vector import normalize
from .driver import Limits, iterate
from .implicit import Stationarity, differentiable
from .info import Estimate, Status, status_where

Cost = Callable[[Array], Array]
MAX_ITER = 100


def perturb(rotation: Array, w: Array) -> Array:
    """R·exp(w)."""
    step = quaternion.to_matrix(quaternion.exp(unpack(w)))
    return pack(matrix.multiply(unpack_matrix(rotation), step))


def tangent_part(rotation: Array, gradient: Array) -> Array:
    """The gradient of w ↦ f(R·exp(w)) at 0, from that of f in the nine entries."""
    return pack(matrix.relative_axial(unpack_matrix(rotation), unpack_matrix(gradient)))


def gradient(f: Cost, rotation: Array) -> Array:
    return tangent_part(rotation, jax.grad(f)(rotation))


def hessian(f: Cost, rotation: Array) -> Array:
    return jax.hessian(lambda w: f(perturb(rotation, w)))(jnp.zeros_like(rotation[..., 0]))


def minimize(
    f: Callable[[Array, Any], Array], start: Array, data: Any, active: Array, limits: Limits
) -> Estimate:
    """Minimise `f(R, data)` over R. It fails if `f` or its derivatives do not stay finite."""
    fixed, start = lax.stop_gradient((data, start))
    tol = limits.tolerance(start, default_in_eps=16)

    def cost(rotation: Array) -> Array:
        return f(rotation, fixed)

    def step(state: tuple[Array, Array, Array]) -> tuple[tuple[Array, ...], Array, Array]:
        rotation, last_length, _ = state
        value, g, h = cost(rotation), gradient(cost, rotation), _dense_hessian(cost, rotation)
        finite = jnp.isfinite(value) & jnp.isfinite(g).all() & jnp.isfinite(h).all()
        g, h = jnp.where(finite, g, 0), jnp.where(finite, h, 0)
        direction, stiffness = _direction(g, h)
        gain, length = (g * -direction).sum(), jnp.sqrt((direction**2).sum(-1).max(initial=0))
        # Rounding in an ill-conditioned cost can keep the step above the default tolerance.
        stalled = (length > 0.9 * last_length) & (length < 0.1) & (gain <= eps(g) * stiffness)
        converged = (length <= tol) | (stalled & (limits.tol is None))
        noise = 4 * eps(g) * (jnp.abs(value) + stiffness)
        moved = _line_search(cost, rotation, direction, value + noise, gain)
        return (moved, length, finite), length, converged

    found = iterate(step, (start, jnp.array(4, start.dtype), active), active, limits)
    rotation, _, finite = found.state
    point = differentiable(_stationarity(f), rotation, data)
    return found.estimate(point, status_where(~finite, Status.BAD_SAMPLE), jnp.zeros_like(active))


def _dense_hessian(f: Cost, rotation: Array) -> Array:
    size = rotation.size // 3
    return hessian(f, rotation).reshape(size, size)


def _direction(g: Array, h: Array) -> tuple[Array, Array]:
    """Newton's step with every curvature made positive, and the largest curvature."""
    values, vectors = jnp.linalg.eigh(h)
    stiffness = jnp.abs(values).max()
    slopes = (vectors * g.reshape(-1, 1)).sum(0)
    rounding = 32 * eps(g) * stiffness
    # A floor of |slope| keeps each step within a radian, and fades as the gradient does.
    curvatures = jnp.maximum(jnp.maximum(jnp.abs(values), jnp.abs(slopes)), rounding)
    flat = (jnp.abs(values) <= rounding) & (jnp.abs(slopes) <= rounding)
    steps = divide(-slopes, curvatures, ~flat)
    # At a saddle or a maximum there is no slope to follow, so follow the negative curvature.
    falls = (values == values[0]) & (values < -(eps(g) ** 0.5) * stiffness)
    trapped = falls & (jnp.abs(steps).max() < 0.01) & (values < -jnp.abs(g).sum())
    steps = jnp.where(trapped, -0.5 * sign(slopes), steps)
    return (vectors * steps[None]).sum(1).reshape(g.shape), stiffness


def _line_search(f: Cost, rotation: Array, direction: Array, ceiling: Array, gain: Array) -> Array:
    """Halve the step until the cost falls by a share of the predicted gain, or else stay."""
    start, _ = extraction.from_matrix(unpack_matrix(rotation))

    def moved(fraction: Array) -> Array:
        q = quaternion.multiply(start, quaternion.exp(unpack(fraction * direction)))
        return pack(quaternion.to_matrix(normalize(q)))

    def too_long(fraction: Array) -> Array:
        return (fraction > 0) & ~(f(moved(fraction)) <= ceiling - 1e-4 * fraction * gain)

    def halve(fraction: Array) -> Array:
        return jnp.where(fraction > eps(fraction), 0.5 * fraction, 0)

    return moved(lax.while_loop(too_long, halve, jnp.ones_like(gain)))


def _stationarity(f: Callable[[Array, Any], Array]) -> Stationarity:
    def solve(rotation: Array, data: Any, pull: Array) -> Array:
        h = _dense_hessian(lambda r: f(r, data), rotation)
        h = jnp.where(jnp.isfinite(h).all(), h, 0)
        with jax.default_matmul_precision("highest"):
            inverse = jnp.linalg.pinv(0.5 * (h + h.T), 32 * eps(h), hermitian=True)
        return (inverse * pull.reshape(1, -1)).sum(1).reshape(pull.shape)

    return Stationarity(
        pull=lambda rotation, data: -gradient(lambda r: f(r, data), rotation),
        solve=solve,
        velocity=lambda rotation, w: pack(matrix.turn(unpack_matrix(rotation), unpack(w))),
    )
