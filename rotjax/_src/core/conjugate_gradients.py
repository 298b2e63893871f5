"""Preconditioned conjugate gradients, for a batch of symmetric systems known by their products."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import divide, eps, nan_unless, unit_scale
from ..xla import materialize, sharded_like
from .iteration import Stopping, iterate

Operator = Callable[[Array], Array]


class Solution(NamedTuple):
    x: Array
    solved: Array  # whether the tolerance was met, with positive curvature all the way
    cut_short: Array  # whether `max_iter` ended it with a relative residual above √eps


def solve(
    product: Operator,
    b: Array,
    axes: tuple[int, ...],
    stopping: Stopping,
    precondition: Operator = lambda x: x,
    radius: Array | float = 0.0,
) -> Solution:
    """x with `product(x)` = b, where each system spans `axes`.

    It stops when ρ, the squared residual in the preconditioner's norm, has fallen by the square of
    the tolerance. As in Steihaug's method, it also stops at a direction whose curvature is not
    positive. It follows that for a unit step, or farther until an entry has moved by `radius`. So
    x is always a direction of descent.
    """

    def inner(x: Array, y: Array) -> Array:
        return materialize(x * y).sum(axes, keepdims=True)

    def largest(x: Array) -> Array:
        return jnp.abs(x).max(axes, keepdims=True)

    # Bring ρ near 1, so that it can fall by many decades and not underflow.
    direction = precondition(b)
    factor = unit_scale(jnp.sqrt(largest(b)) * jnp.sqrt(largest(direction)))
    b, direction = factor * b, factor * direction
    first_rho = inner(b, direction)
    target = stopping.tolerance(b, default_in_eps=4) ** 2 * first_rho

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array, Array]:
        x, residual, direction, rho, _ = state
        image = product(direction)
        curvature = inner(direction, image)
        convex = curvature > 0
        step_length = divide(rho, curvature, convex)
        x, residual = x + step_length * direction, residual - step_length * image
        preconditioned = precondition(residual)
        new_rho = inner(residual, preconditioned)
        turned = preconditioned + divide(new_rho, rho, rho > 0) * direction
        state = x, residual, jnp.where(convex, turned, direction), new_rho, convex
        return state, new_rho, ~((new_rho > target) & convex)

    first = sharded_like(0, b), b, direction, first_rho, first_rho >= 0
    x, _, direction, rho, convex = iterate(step, first, first_rho > target, stopping).state
    reach = divide(radius, largest(direction), largest(direction) > 0)
    onward = jnp.where(convex, 0, jnp.maximum(reach, 1 / factor) * direction)
    cut_short = convex & (rho > eps(rho) * first_rho)
    return Solution(x / factor + onward, convex & (rho <= target), cut_short)


def solve_for_derivative(
    product: Operator,
    b: Array,
    axes: tuple[int, ...],
    restrict: Operator,
    max_iter: int,
    precondition: Operator = lambda x: x,
) -> Array:
    """A differentiable `solve` to full precision, in the subspace that `restrict` projects on.

    A system for which `max_iter` is too few gives NaN.
    """

    def solver(product: Operator, b: Array) -> Array:
        found = solve(product, restrict(b), axes, Stopping(None, max_iter), precondition)
        return nan_unless(~found.cut_short, found.x)

    return lax.custom_linear_solve(lambda x: product(restrict(x)), b, solver, symmetric=True)
