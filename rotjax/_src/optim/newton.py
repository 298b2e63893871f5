"""Newton's method for any cost on a tree of rotations and poses, re-centred at every step."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from ..algebra.scalar import divide, eps, sign
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Stopping, iterate
from ..core.status import Estimate, Status, status_where
from . import retraction

Cost = Callable[[Any], Array]
MAX_ITER = 100


def gradient(f: Cost, point: Any) -> Any:
    return jax.tree.map(retraction.tangent_part, point, jax.grad(f)(point))


def hessian(f: Cost, x: Array) -> Array:
    return jax.hessian(lambda step: f(retraction.perturb(x, step)))(retraction.origin(x))


def minimize(
    f: Callable[[Any, Any], Array], start: Any, data: Any, active: Array, stopping: Stopping
) -> Estimate:
    """Minimise `f(x, data)` over x. It fails if `f` or its derivatives do not stay finite."""
    fixed, start = lax.stop_gradient((data, start))
    zero, as_steps = _flat_origin(start)
    tol = stopping.tolerance(zero, default_in_eps=16)
    turning = _flat(jax.tree.map(lambda x: x.at[..., :3].set(1), as_steps(zero)))

    def cost(point: Any) -> Array:
        return f(point, fixed)

    def step(state: tuple[Any, Array, Array]) -> tuple[tuple[Any, ...], Array, Array]:
        point, last_length, _ = state
        value, g, h = cost(point), _flat(gradient(cost, point)), _dense_hessian(cost, point)
        finite = jnp.isfinite(value) & jnp.isfinite(g).all() & jnp.isfinite(h).all()
        g, h = jnp.where(finite, g, 0), jnp.where(finite, h, 0)
        units = _units(h, as_steps)
        direction, stiffness = _direction(units * g, units[:, None] * h * units[None], turning)
        direction *= units
        lengths = jax.tree.map(_length, point, as_steps(direction), as_steps(units))
        gain, length = (g * -direction).sum(), _flat(lengths).max(initial=0)
        # Rounding in an ill-conditioned cost can keep the step above the default tolerance.
        stalled = (length > 0.9 * last_length) & (length < 0.1) & (gain <= eps(g) * stiffness)
        converged = (length <= tol) | (stalled & (stopping.tol is None))
        noise = 4 * eps(g) * (jnp.abs(value) + stiffness)
        moved = _line_search(cost, point, as_steps(direction), value + noise, gain)
        return (moved, length, finite), length, converged

    found = iterate(step, (start, jnp.array(4, zero.dtype), active), active, stopping)
    point, _, finite = found.state
    point = differentiable(_stationarity(f), point, data)
    return found.estimate(point, status_where(~finite, Status.BAD_SAMPLE), jnp.zeros_like(active))


def _flat(steps: Any) -> Array:
    return ravel_pytree(steps)[0]


def _flat_origin(point: Any) -> tuple[Array, Callable[[Array], Any]]:
    return ravel_pytree(jax.tree.map(retraction.origin, point))


def _moved(point: Any, steps: Any) -> Any:
    """Far from its place, a pose on a screw would spiral in."""
    return jax.tree.map(partial(retraction.perturb, screw=False), point, steps)


def _dense_hessian(f: Cost, point: Any) -> Array:
    zero, as_steps = _flat_origin(point)
    return jax.hessian(lambda x: f(_moved(point, as_steps(x))))(zero)


def _units(h: Array, as_steps: Callable[[Array], Any]) -> Array:
    """A radian for each turn. For each move, the length over which the cost curves as much."""

    def of_one(curvatures: Array) -> Array:
        turning, moving = (
            x.sum(-1, keepdims=True) for x in (curvatures[..., :3], curvatures[..., 3:])
        )
        known = (turning > 0) & (moving > 0)
        lever = jnp.where(known, jnp.sqrt(divide(turning, moving, known)), 1)
        return jnp.ones_like(curvatures).at[..., 3:].multiply(lever)

    return _flat(jax.tree.map(of_one, as_steps(jnp.abs(jnp.diagonal(lax.stop_gradient(h))))))


def _length(x: Array, step: Array, units: Array) -> Array:
    """In radians. A move counts as far as it exceeds the rounding of the translation."""
    turn = jnp.linalg.norm(step[..., :3], axis=-1)
    if not retraction.is_pose(x):
        return turn
    move, place = (jnp.linalg.norm(v, axis=-1) for v in (step[..., 3:], x[..., :3, 3]))
    return jnp.maximum(turn, (move - 2 * eps(x) * place) / units[..., 3])


def _direction(g: Array, h: Array, turning: Array) -> tuple[Array, Array]:
    """Newton's step with every curvature made positive, and the largest curvature."""
    values, vectors = jnp.linalg.eigh(h)
    stiffness = jnp.abs(values).max()
    slopes = (vectors * g[:, None]).sum(0)
    rounding = 32 * eps(g) * stiffness
    # This floor keeps each turn within a radian, and fades as the gradient does.
    floor = jnp.abs(slopes) * jnp.sqrt((turning[:, None] * vectors**2).sum(0) + eps(g))
    curvatures = jnp.maximum(jnp.maximum(jnp.abs(values), floor), rounding)
    flat = (jnp.abs(values) <= rounding) & (jnp.abs(slopes) <= rounding)
    steps = divide(-slopes, curvatures, ~flat)
    # At a saddle or a maximum there is no slope to follow, so follow the negative curvature.
    falls = (values == values[0]) & (values < -(eps(g) ** 0.5) * stiffness)
    trapped = falls & (jnp.abs(steps).max() < 0.01) & (values < -jnp.abs(g).sum())
    steps = jnp.where(trapped, -0.5 * sign(slopes), steps)
    return (vectors * steps[None]).sum(1), stiffness


def _line_search(f: Cost, point: Any, steps: Any, ceiling: Array, gain: Array) -> Any:
    """Halve the step until the cost falls by a share of the predicted gain, or else stay."""

    def moved(fraction: Array) -> Any:
        shortened = jax.tree.map(lambda x: fraction * x, steps)
        return jax.tree.map(retraction.on_group, _moved(point, shortened))

    def too_long(fraction: Array) -> Array:
        return (fraction > 0) & ~(f(moved(fraction)) <= ceiling - 1e-4 * fraction * gain)

    def halve(fraction: Array) -> Array:
        return jnp.where(fraction > eps(fraction), 0.5 * fraction, 0)

    return moved(lax.while_loop(too_long, halve, jnp.ones_like(gain)))


def _stationarity(f: Callable[[Any, Any], Array]) -> Stationarity:
    def solve(point: Any, data: Any, neg_gradient: Array) -> Any:
        h, (_, as_steps) = _dense_hessian(lambda x: f(x, data), point), _flat_origin(point)
        h = jnp.where(jnp.isfinite(h).all(), h, 0)
        units = _units(h, as_steps)
        h = units[:, None] * h * units[None]
        with jax.default_matmul_precision("highest"):
            inverse = jnp.linalg.pinv(0.5 * (h + h.T), 32 * eps(h), hermitian=True)
        return as_steps(units * (inverse * (units * neg_gradient)[None]).sum(1))

    return Stationarity(
        neg_gradient=lambda point, data: -_flat(gradient(lambda x: f(x, data), point)),
        solve=solve,
        velocity=partial(jax.tree.map, retraction.velocity),
    )
