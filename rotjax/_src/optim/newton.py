"""Newton's method for any cost on a tree of rotations and poses, re-centred at every step."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from ..algebra.scalar import divide, eps, sign
from ..algebra.square import matmul
from ..core.arguments import check_number
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Stopping, iterate
from ..core.representations import MATRICES, POSES
from ..core.status import Estimate, MeanInfo, Status, status_where, with_info
from ..xla import resharded, under_mesh_of
from . import retraction, traced_cost
from .costs import check_function, check_point, for_dense_hessian
from .derivatives import gradient
from .spectrum import Cost, Spectrum, derivatives, flat, flat_origin, moved_by, spectrum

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
    curvature is flipped, saddles are left, and the step is shortened until the cost falls. Each
    direction converges on its own scale, however lightly the cost weighs it. The Hessian is dense,
    so a step costs K³ for K rotations. The result is differentiable in whatever `f` closes over.

    Args:
        f: A scalar function of what is shaped as `R0`. It may close over arrays, and new values
            in them need no compiling. New Python numbers do, so hold data that changes in arrays.
            If `f` has a loop, a branch, a callback or a custom derivative of JAX's, wrap that part
            in `jax.jit`, or every call compiles.
        R0: The start: rotations `(..., 3, 3)`, poses `(..., 4, 4)` or a tree of them, which are
            optimised jointly. A list of rotations of one shape counts as one array. The sizes must
            be concrete. For separate problems use `jax.vmap`.
        tol: Stop when Newton's step is no longer than this, in radians. By default the search goes
            on until that is a rounding error. A pose's translation is weighed as the cost weighs
            it: if a shift of 10 costs as much as a turn of 1 rad, `tol=1e-3` allows a step of 0.01.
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
    # A `Partial`'s arguments are traced, so a new Python number among them needs no compiling.
    cost = f if isinstance(f, Partial) else Partial(lambda x: f(x))
    point, stopping = check_point(R0, "R0"), jax.device_put(Stopping(tol, max_iter))
    return traced_cost.solve(_minimize, lambda x, cost: cost(x), point, cost, stopping)


def _minimize(
    f: Callable[[Any, Any], Array], point: Any, data: Any, stopping: Stopping
) -> tuple[Any, MeanInfo]:
    types = jax.tree.map(jax.typeof, point)

    def as_given(point: Any) -> Any:
        return jax.tree.map(resharded, types, point)

    with under_mesh_of((point, data)):
        whole = jax.tree.map(partial(for_dense_hessian, name="R0"), point)
        valid = jnp.stack([retraction.is_valid(x).all() for x in jax.tree.leaves(whole)]).all()
        start = jax.tree.map(_project, whole)
        found, info = with_info(
            _search(lambda x, data: f(as_given(x), data), start, data, valid, stopping)
        )
        return as_given(found), info


def _project(x: Array) -> Array:
    rep = POSES if retraction.is_pose(x) else MATRICES
    return rep.write(rep.read(x)[0])


def _search(
    f: Callable[[Any, Any], Array], start: Any, data: Any, active: Array, stopping: Stopping
) -> Estimate:
    """Minimise `f(x, data)` over x. It fails if `f` or its derivatives do not stay finite."""
    fixed, start = lax.stop_gradient((data, start))
    zero, as_steps = flat_origin(start)
    tol = stopping.tolerance(zero, default_in_eps=16)
    is_angular = flat(jax.tree.map(lambda x: x.at[..., :3].set(1), as_steps(zero)))

    def cost(point: Any) -> Array:
        return f(point, fixed)

    def step(state: tuple[Any, Array, Array]) -> tuple[tuple[Any, ...], Array, Array]:
        point, last_length, _ = state
        value, (model, finite) = cost(point), spectrum(cost, point)

        def steps_of(coefficients: Array) -> Any:
            return as_steps(matmul(model.directions, coefficients))

        def longest(steps: Any) -> Array:
            return flat(jax.tree.map(_length, point, steps, as_steps(model.units))).max(initial=0)

        coefficients, above_noise = _newton_step(model, is_angular)
        steps = steps_of(coefficients)
        length = longest(steps)
        # Rounding inside the cost can keep the step above the default tolerance.
        stalled = (length > 0.9 * last_length) & (length < 8 * eps(length) ** 0.5)
        converged = longest(steps_of(jnp.where(above_noise, coefficients, 0))) <= tol
        converged |= stalled & (stopping.tol is None)

        max_cost = value + 4 * eps(value) * (jnp.abs(value) + jnp.abs(model.curvatures).max())
        moved = _line_search(cost, point, steps, max_cost, -(model.slopes * coefficients).sum())
        finite &= jnp.isfinite(value)
        return (moved, length, finite), length, converged | ~finite

    found = iterate(step, (start, jnp.array(4, zero.dtype), active), active, stopping)
    point, _, finite = found.state
    point = differentiable(_stationarity(f), point, data)
    return found.estimate(point, status_where(~finite, Status.BAD_SAMPLE), jnp.zeros_like(active))


def _length(x: Array, step: Array, units: Array) -> Array:
    """A step's length in radians. Its translation counts in `units`, less the rounding error."""
    turn = jnp.linalg.norm(step[..., :3], axis=-1)
    if not retraction.is_pose(x):
        return turn
    move, place = (jnp.linalg.norm(v, axis=-1) for v in (step[..., 3:], x[..., :3, 3]))
    return jnp.maximum(turn, (move - 2 * eps(x) * place) / units[..., 3])


def _newton_step(model: Spectrum, is_angular: Array) -> tuple[Array, Array]:
    """The saddle-free Newton step in the eigenbasis, and which entries exceed rounding noise."""
    curvatures, slopes, unit = model.curvatures, model.slopes, eps(model.slopes)
    significant = jnp.abs(slopes) > 4 * model.slope_noise
    # This floor on the curvature limits each rotation to a radian, and vanishes with the gradient.
    floor = jnp.abs(slopes) * jnp.sqrt((is_angular[:, None] * model.directions**2).sum(0) + unit)
    positive = jnp.maximum(jnp.abs(curvatures), floor)
    coefficients = divide(-slopes, positive, (positive > 0) & (significant | ~model.is_flat()))

    # At a saddle the gradient is 0, so follow the negative curvature. Near a curved valley of
    # minima the curvature is negative too, in proportion to the distance, and that must not count.
    distance = jnp.abs(jnp.where(significant, coefficients, 0)).max()
    valley_bound = 8 * model.curvature_noise * jnp.maximum(distance / unit, 1)
    concave = -curvatures > jnp.where(model.small, valley_bound, jnp.abs(slopes).sum())
    at_saddle = concave & (distance < 0.01)
    return jnp.where(at_saddle, -0.5 * sign(slopes), coefficients), significant | at_saddle


def _line_search(f: Cost, point: Any, steps: Any, max_cost: Array, decrease: Array) -> Any:
    """Armijo's rule: halve the step until the cost falls by a share of the predicted decrease."""

    def trial(fraction: Array) -> Any:
        shortened = jax.tree.map(lambda x: fraction * x, steps)
        return jax.tree.map(retraction.on_group, moved_by(point, shortened))

    def too_long(fraction: Array) -> Array:
        return (fraction > 0) & ~(f(trial(fraction)) <= max_cost - 1e-4 * fraction * decrease)

    def halve(fraction: Array) -> Array:
        return jnp.where(fraction > eps(fraction), 0.5 * fraction, 0)

    return trial(lax.while_loop(too_long, halve, jnp.ones_like(decrease)))


def _stationarity(f: Callable[[Any, Any], Array]) -> Stationarity:
    def solve(point: Any, data: Any, rhs: Array) -> Any:
        fixed_point, fixed_data = lax.stop_gradient((point, data))
        model, _ = spectrum(lambda x: f(x, fixed_data), fixed_point)
        gains = divide(1, model.curvatures, ~model.is_flat())

        def pseudo_inverse(_: object, b: Array) -> Array:
            return matmul(model.directions, gains * matmul(b, model.directions))

        _, product = derivatives(lambda x: f(x, data), point)
        as_steps = flat_origin(point)[1]
        return as_steps(lax.custom_linear_solve(product, rhs, pseudo_inverse, symmetric=True))

    return Stationarity(
        neg_gradient=lambda point, data: -flat(gradient(f, point, data)),
        solve=solve,
        velocity=partial(jax.tree.map, retraction.velocity),
    )
