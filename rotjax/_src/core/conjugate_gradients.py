"""Preconditioned conjugate gradients, for a batch of symmetric systems known by their products."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import divide, unit_scale
from .iteration import Stopping, iterate

Operator = Callable[[Array], Array]


def solve(
    product: Operator,
    b: Array,
    axes: tuple[int, ...],
    stopping: Stopping,
    precondition: Operator = lambda x: x,
) -> Array:
    """x with `product(x)` = b, where each system spans `axes`.

    It stops when ρ, the squared residual in the preconditioner's norm, has fallen by the square of
    the tolerance. As in truncated Newton methods, it also stops where the curvature is not
    positive, after a unit step, so that x is always a direction of descent.
    """

    def inner(x: Array, y: Array) -> Array:
        return (x * y).sum(axes, keepdims=True)

    direction = precondition(b)
    first_rho = inner(b, direction)
    target = stopping.tolerance(b, default_in_eps=4) ** 2 * first_rho

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array, Array]:
        x, residual, direction, rho = state
        image = product(direction)
        curvature = inner(direction, image)
        step_length = jnp.where(curvature > 0, divide(rho, curvature, curvature > 0), 1)
        x, residual = x + step_length * direction, residual - step_length * image
        preconditioned = precondition(residual)
        new_rho = inner(residual, preconditioned)
        direction = preconditioned + divide(new_rho, rho, rho > 0) * direction
        return (x, residual, direction, new_rho), new_rho, ~((new_rho > target) & (curvature > 0))

    found = iterate(step, (0 * b, b, direction, first_rho), first_rho > target, stopping)
    return found.state[0]


def solve_for_derivative(
    product: Operator,
    b: Array,
    axes: tuple[int, ...],
    restrict: Operator,
    max_iter: int,
    precondition: Operator = lambda x: x,
) -> Array:
    """`solve` to rounding, within what `restrict` projects on. It can be differentiated again."""

    def at_unit_size(product: Operator, b: Array) -> Array:
        b = restrict(b)
        factor = unit_scale(jnp.abs(b).max(axes, keepdims=True))
        return solve(product, factor * b, axes, Stopping(None, max_iter), precondition) / factor

    return lax.custom_linear_solve(lambda x: product(restrict(x)), b, at_unit_size, symmetric=True)
