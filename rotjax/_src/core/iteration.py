"""The one loop that every iterative solver runs in."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import eps
from ..algebra.vector import select
from ..xla import barrier
from .status import Estimate


class Stopping(NamedTuple):
    """When to stop. With no `tol`, each solver goes on until its step is a rounding error."""

    tol: Array | float | None
    max_iter: Array | int

    def tolerance(self, like: Array, default_in_eps: Array | float) -> Array:
        default = default_in_eps * eps(like)
        return lax.stop_gradient(jnp.asarray(default if self.tol is None else self.tol, like.dtype))


class Progress(NamedTuple):
    """Where each problem of a batch stands."""

    state: Any
    residual: Array
    converged: Array
    iterations: Array
    running: Array

    @staticmethod
    def initial(state: Any, active: Array) -> "Progress":
        # Deriving each field from `active` gives it the sharding that it will have after a step.
        state = jax.tree.map(lambda x: jnp.where(active, x, x), state)
        zero = jnp.zeros_like(active, jax.tree.leaves(state)[0].dtype)
        return Progress(state, zero, zero > 0, zero.astype(jnp.int32), active)

    def estimate(self, point: Any, status: Array, unique: Array) -> Estimate:
        return Estimate(point, status, self.residual, unique, self.iterations, self.converged)


class Attempt(NamedTuple):
    """The outcome of one start of a multi-start search."""

    found: Progress
    cost: Array

    @staticmethod
    def initial(state: Any, active: Array) -> "Attempt":
        blank = Progress.initial(state, active)
        return Attempt(blank, blank.residual + jnp.inf)

    def or_better(self, later: "Attempt") -> "Attempt":
        """A tie within rounding goes to the earlier one, unless only the later one converged."""
        margin = 16 * eps(self.cost) * jnp.abs(later.cost)
        margin = jnp.where(later.found.converged & ~self.found.converged, -margin, margin)
        return select(barrier(later.cost + margin < self.cost), later, self)


def iterate(
    step: Callable[[Any], tuple[Any, Array, Array]], state: Any, active: Array, stopping: Stopping
) -> Progress:
    """Solve a batch of problems, each frozen as soon as it stops, so none affects another.

    `step` gives the next state, and the residual and convergence of the state it was given. The
    step that finds convergence is still taken, which polishes the answer for free.
    """

    limit = jnp.asarray(stopping.max_iter).astype(
        jnp.float32
    )  # which holds that of any integer type

    def body(old: Progress) -> Progress:
        state, residual, converged = step(old.state)
        converged = barrier(converged)
        goes_on = old.running & ~converged & (old.iterations.astype(limit.dtype) < limit)
        return Progress(
            state=select(goes_on | (old.running & converged), state, old.state),
            residual=jnp.where(old.running, residual, old.residual),
            converged=jnp.where(old.running, converged, old.converged),
            iterations=old.iterations + goes_on.astype(jnp.int32),
            running=goes_on,
        )

    return lax.while_loop(lambda now: now.running.any(), body, Progress.initial(state, active))
