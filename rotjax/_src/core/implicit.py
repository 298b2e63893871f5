"""Implicit differentiation: the one derivative rule for all minimisers.

A minimiser x of f(x, data) keeps the gradient at 0. When the data moves, x therefore moves by the
Newton step that cancels the change in the gradient. The rule never sees how x was found.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
from jax import Array, lax

from ..xla import Leaves, jvp_by_mask, with_jvp


class Stationarity(NamedTuple):
    """The condition that holds at a minimiser x, and what it takes to follow it."""

    neg_gradient: Callable[[Any, Any], Any]  # (x, data): minus the gradient, a tangent vector at x
    solve: Callable[[Any, Any, Any], Any]  # (x, data, tangent): the Hessian's pseudo-inverse on it
    velocity: Callable[[Any, Any], Any]  # (x, tangent): the matching rate of change of x


def differentiable(
    problem: Stationarity, minimiser: Any, data: Any, names: tuple[Hashable, ...] = ()
) -> Any:
    """`minimiser`, with its derivatives in `data`, which may lie across axes of those `names`."""
    (point, point_nesting), (leaves, nesting) = map(jax.tree.flatten, (minimiser, data))

    def velocity(point: Leaves, leaves: Leaves, rates: Sequence[Array | None]) -> Leaves:
        x, data = jax.tree.unflatten(point_nesting, point), partial(jax.tree.unflatten, nesting)
        change = jvp_by_mask(lambda moved: problem.neg_gradient(x, data(moved)), leaves, rates)
        return jax.tree.leaves(problem.velocity(x, problem.solve(x, data(leaves), change)))

    found = with_jvp(velocity, lax.stop_gradient(point), leaves, names)
    return jax.tree.unflatten(point_nesting, found)
