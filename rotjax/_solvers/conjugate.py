"""Conjugate gradients, for a batch of symmetric systems that are only known by their products."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from .._kernels.scalar import divide, unit_scale
from .driver import Limits, iterate

Operator = Callable[[Array], Array]


def solve(
    product: Operator,
    b: Array,
    axes: tuple[int, ...],
    limits: Limits,
    precondition: Operator = lambda x: x,
) -> Array:
    """x with `product(x)` = b, where each system spans `axes`. The tolerance is relative.

    It stops short where the curvature is not positive, so x is always a direction of descent.
    """

    def inner(x: Array, y: Array) -> Array:
        return (x * y).sum(axes, keepdims=True)

    factor = unit_scale(jnp.abs(b).max(axes, keepdims=True))
    b = factor * b
    direction = precondition(b)
    first = inner(b, direction)
    goal = limits.tolerance(b, default_in_eps=4) ** 2 * first

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array, Array]:
        x, rest, direction, size = state
        image = product(direction)
        curvature = inner(direction, image)
        length = divide(size, curvature, curvature > 0)
        x, rest = x + length * direction, rest - length * image
        eased = precondition(rest)
        new_size = inner(rest, eased)
        direction = eased + divide(new_size, size, size > 0) * direction
        return (x, rest, direction, new_size), new_size, ~((new_size > goal) & (curvature > 0))

    found = iterate(step, (0 * b, b, direction, first), first > 0, limits)
    return found.state[0] / factor
