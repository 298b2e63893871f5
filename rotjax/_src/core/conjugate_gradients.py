"""Conjugate gradients, for a batch of symmetric systems that are only known by their products."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import divide, unit_scale
from .iteration import Limits, iterate

Operator = Callable[[Array], Array]


def solve(
    product: Operator,
    b: Array,
    axes: tuple[int, ...],
    limits: Limits,
    precondition: Operator = lambda x: x,
) -> Array:
    """x with `product(x)` = b, where each system spans `axes`. The tolerance is relative.

    Where the curvature is not positive it takes a unit step and stops, so x is always a
    direction of descent.
    """

    def inner(x: Array, y: Array) -> Array:
        return (x * y).sum(axes, keepdims=True)

    direction = precondition(b)
    first = inner(b, direction)
    goal = limits.tolerance(b, default_in_eps=4) ** 2 * first

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array, Array]:
        x, rest, direction, size = state
        image = product(direction)
        curvature = inner(direction, image)
        length = jnp.where(curvature > 0, divide(size, curvature, curvature > 0), 1)
        x, rest = x + length * direction, rest - length * image
        eased = precondition(rest)
        new_size = inner(rest, eased)
        direction = eased + divide(new_size, size, size > 0) * direction
        return (x, rest, direction, new_size), new_size, ~((new_size > goal) & (curvature > 0))

    found = iterate(step, (0 * b, b, direction, first), first > goal, limits)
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
        return solve(product, factor * b, axes, Limits(None, max_iter), precondition) / factor

    return lax.custom_linear_solve(lambda x: product(restrict(x)), b, at_unit_size, symmetric=True)
