"""Newton's method for any cost on a tree of rotations and poses, re-centred at every step."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial

from ..algebra.scalar import divide, eps, sign
from ..core.arguments import check_number
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Stopping, iterate
from ..core.representations import MATRICES, POSES
from ..core.status import Estimate, MeanInfo, Status, status_where, with_info
from ..xla import resharded, under_mesh_of
from . import jaxpr_cache, retraction
from .costs import check_function, check_point, for_dense_hessian, trace_cost
from .derivatives import gradient
from .jaxpr_cache import TracedCost

Cost = Callable[[Any], Array]
MAX_ITER = 100


def minimize(
    f: Callable[[Any], Array],
    R0: Any,
    *,
    tol: float | Array | None = None,
    max_iter: int | Array = MAX_ITER,
) -> tuple[Any, MeanInfo]:
    """A local minimum of a smooth cost on rotations and poses, by the Riemannian Newton method.

    Each step solves H w = −g for the Hessian and gradient of `w -> f(R @ exp(w))` at 0. Negative
    curvature is flipped, saddles are left, and the step is shortened until the cost falls. The
    Hessian is dense, so a step costs K³ for K rotations. The result is differentiable in whatever
    `f` closes over.

    Args:
        f: A scalar function of what is shaped as `R0`. It is traced at every call, so it is never
            stale. It is compiled anew if its operations or its Python numbers change, but not if
            its arrays do. With a callback or a custom derivative outside a `jit`, that is every
            time.
        R0: The start: rotations `(..., 3, 3)`, poses `(..., 4, 4)` or a tree of them, which are
            optimised jointly. A list of rotations of one shape counts as one array. The sizes must
            be concrete. For separate problems use `jax.vmap`.
        tol: Stop when Newton's step is no longer than this, in radians. By default the search goes
            on until that is a rounding error. A translation counts in the unit of length over which
            the cost curves as it does over a radian.
        max_iter: The most steps to take.

    Returns:
        The minimiser, shaped as `R0`, and a `MeanInfo` of scalars whose `unique` is false. A start
        that is off the group, or a cost that is not finite there, gives NaN and `BAD_SAMPLE`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> target = rotjax.exp([0, 0, 2])
        >>> R, info = rotjax.optim.minimize(lambda R: jnp.sum((R - target) ** 2), jnp.eye(3))
        >>> print(rotjax.angle(R).round(4), info.status == rotjax.Status.OK)
        2.0 True

    References:
        Panetta, "Optimizing over SO(3)", 2018, section 4.
        Absil, Mahony and Sepulchre, "Optimization Algorithms on Matrix Manifolds", Princeton
            University Press, 2008.
    """
    check_function(f)
    check_number(tol, "tol")
    check_number(max_iter, "max_iter")
    # The arrays of a `Partial` are data even if they are Python's numbers.
    cost = f if isinstance(f, Partial) else Partial(lambda x: f(x))
    traced, point, data = trace_cost(lambda x, cost: cost(x), check_point(R0, "R0"), cost)
    return jaxpr_cache.run(_minimize, traced, point, data, jax.device_put(Stopping(tol, max_iter)))


def _minimize(
    traced: TracedCost, point: Any, data: Any, stopping: Stopping
) -> tuple[Any, MeanInfo]:
    kinds = jax.tree.map(jax.typeof, point)

    def placed(point: Any) -> Any:
        return jax.tree.map(resharded, kinds, point)

    with under_mesh_of(point):
        whole = jax.tree.map(partial(for_dense_hessian, name="R0"), point)
        valid = jnp.stack([retraction.is_valid(x).all() for x in jax.tree.leaves(whole)]).all()
        start = jax.tree.map(_nearest, whole)
        found, info = with_info(
            _search(lambda x, data: traced(placed(x), data), start, data, valid, stopping)
        )
        return placed(found), info


def _nearest(x: Array) -> Array:
    rep = POSES if retraction.is_pose(x) else MATRICES
    return rep.write(rep.read(x)[0])


def _search(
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
        direction, max_curvature = _direction(units * g, units[:, None] * h * units[None], turning)
        direction *= units
        lengths = jax.tree.map(_length, point, as_steps(direction), as_steps(units))
        decrease, length = (g * -direction).sum(), _flat(lengths).max(initial=0)
        # Rounding in an ill-conditioned cost can keep the step above the default tolerance.
        stalled = (
            (length > 0.9 * last_length) & (length < 0.1) & (decrease <= eps(g) * max_curvature)
        )
        converged = (length <= tol) | (stalled & (stopping.tol is None))
        noise = 4 * eps(g) * (jnp.abs(value) + max_curvature)
        moved = _line_search(cost, point, as_steps(direction), value + noise, decrease)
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
        lever_arm = jnp.where(known, jnp.sqrt(divide(turning, moving, known)), 1)
        return jnp.ones_like(curvatures).at[..., 3:].multiply(lever_arm)

    return _flat(jax.tree.map(of_one, as_steps(jnp.abs(jnp.diagonal(lax.stop_gradient(h))))))


def _length(x: Array, step: Array, units: Array) -> Array:
    """In radians. A move counts as far as it exceeds the rounding of the translation."""
    turn = jnp.linalg.norm(step[..., :3], axis=-1)
    if not retraction.is_pose(x):
        return turn
    move, place = (jnp.linalg.norm(v, axis=-1) for v in (step[..., 3:], x[..., :3, 3]))
    return jnp.maximum(turn, (move - 2 * eps(x) * place) / units[..., 3])


def _direction(g: Array, h: Array, turning: Array) -> tuple[Array, Array]:
    """The saddle-free Newton step, which makes every curvature positive; and the largest one."""
    values, vectors = jnp.linalg.eigh(h)
    max_curvature = jnp.abs(values).max()
    slopes = (vectors * g[:, None]).sum(0)
    rounding = 32 * eps(g) * max_curvature
    # This floor keeps each turn within a radian, and fades as the gradient does.
    floor = jnp.abs(slopes) * jnp.sqrt((turning[:, None] * vectors**2).sum(0) + eps(g))
    curvatures = jnp.maximum(jnp.maximum(jnp.abs(values), floor), rounding)
    flat = (jnp.abs(values) <= rounding) & (jnp.abs(slopes) <= rounding)
    steps = divide(-slopes, curvatures, ~flat)
    # At a saddle or a maximum there is no slope to follow, so follow the negative curvature.
    concave = (values == values[0]) & (values < -(eps(g) ** 0.5) * max_curvature)
    at_saddle = concave & (jnp.abs(steps).max() < 0.01) & (values < -jnp.abs(g).sum())
    steps = jnp.where(at_saddle, -0.5 * sign(slopes), steps)
    return (vectors * steps[None]).sum(1), max_curvature


def _line_search(f: Cost, point: Any, steps: Any, max_cost: Array, decrease: Array) -> Any:
    """Armijo's rule: halve the step until the cost falls by a share of the predicted decrease."""

    def moved(fraction: Array) -> Any:
        shortened = jax.tree.map(lambda x: fraction * x, steps)
        return jax.tree.map(retraction.on_group, _moved(point, shortened))

    def too_long(fraction: Array) -> Array:
        return (fraction > 0) & ~(f(moved(fraction)) <= max_cost - 1e-4 * fraction * decrease)

    def halve(fraction: Array) -> Array:
        return jnp.where(fraction > eps(fraction), 0.5 * fraction, 0)

    return moved(lax.while_loop(too_long, halve, jnp.ones_like(decrease)))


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
