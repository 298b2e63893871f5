"""The one derivative rule for minimisers.

A minimiser x of f(x, data) keeps the gradient at 0. When the data moves, x therefore moves by the
Newton step that cancels the change in the gradient. The rule is written in terms of its own result,
so it holds at every order, and it never sees how x was found.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
from jax import lax


class Stationarity(NamedTuple):
    pull: Callable[[Any, Any], Any]  # (x, data): minus the gradient, in the tangent space at x
    solve: Callable[[Any, Any, Any], Any]  # (x, data, pull): the Hessian's pseudo-inverse, applied
    velocity: Callable[[Any, Any], Any]  # (x, tangent): the matching rate of change of x


def differentiable(problem: Stationarity, minimiser: Any, data: Any) -> Any:
    """`minimiser`, with its derivatives in `data`."""
    return _attach(problem, lax.stop_gradient(minimiser), data)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _attach(problem: Stationarity, minimiser: Any, data: Any) -> Any:
    return minimiser


@_attach.defjvp
def _attach_jvp(problem: Stationarity, primals: Any, tangents: Any) -> tuple[Any, Any]:
    minimiser, data = primals
    x = _attach(problem, minimiser, data)
    _, change = jax.jvp(partial(problem.pull, x), (data,), (tangents[1],))
    return x, problem.velocity(x, problem.solve(x, data, change))
