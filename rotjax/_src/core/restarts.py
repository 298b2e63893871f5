"""Searches from several starts, which keep the cheapest end."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from ..algebra.scalar import eps
from ..algebra.vector import select
from ..xla import barrier, scalar_zero
from .iteration import UNCONVERGED_AFTER_STARTS, Progress, Schedule, batch_loop

T = TypeVar("T")

# In radians. A ridge needs one to either side, and a shallow saddle a long one to show its fall.
KICKS = (0.01, -0.2)


class Attempt(NamedTuple):
    """The outcome of one start of a multi-start search."""

    found: Progress
    cost: Array

    @staticmethod
    def initial(state: Any, active: Array) -> "Attempt":
        blank = Progress.initial(state, active)
        return Attempt(blank._replace(running=blank.converged), blank.residual + jnp.inf)

    def loses_to(self, later: "Attempt") -> Array:
        """A tie within rounding goes to the earlier one, unless only the later one converged."""
        margin = 16 * eps(self.cost) * jnp.abs(later.cost)
        margin = jnp.where(later.found.converged & ~self.found.converged, -margin, margin)
        return barrier(later.cost + margin < self.cost)

    def or_better(self, later: "Attempt") -> "Attempt":
        return select(self.loses_to(later), later, self).left(
            self.found.running | later.found.running
        )

    def left(self, running: Array) -> "Attempt":
        return self._replace(found=self.found._replace(running=running))


def best_of(
    attempt: Callable[[Attempt, Array, Array, T], tuple[Attempt, Array, T]],
    start: Any,
    active: Array,
    memory: T,
    schedule: Schedule = None,
) -> tuple[Progress, T]:
    """The best end of several starts, which are tried in turn so that memory does not grow.

    `attempt` gets the best so far, whose point is `start` at first; which problems still run; the
    number of the start; and a `memory` of its own. It returns its end, which problems need another
    start, and its memory.
    """

    def once_more(state: tuple[Attempt, Array, Array, T]) -> tuple[Attempt, Array, Array, T]:
        best, running, count, _ = state
        later, again, memory = attempt(*state)
        best = best.or_better(later._replace(cost=jnp.where(running, later.cost, jnp.inf)))
        return best, running & again & ~best.found.running, count + 1, memory

    blank = Attempt.initial(start, active)
    first = blank, active, scalar_zero(blank.found.iterations), memory
    best, running, _, memory = batch_loop(
        lambda state: state[1], once_more, first, schedule, UNCONVERGED_AFTER_STARTS
    )
    return best.left(best.found.running | running).found, memory


def search_with_kicks(
    attempt: Callable[[Any, Array], tuple[Attempt, Array]],
    start: Any,
    active: Array,
    kicked: Callable[[Any, Array], Any],
    schedule: Schedule = None,
) -> Progress:
    """Search from `start`, and where the end is suspect, again from either side of it.

    `attempt(start, active)` searches once, and also says where its end is suspect.

    A descent may stop at a saddle, or on a ridge where two pieces of the cost meet. A kick in a
    direction with no pattern, forth or back, leaves both. From a minimum the search comes back, and
    the first result stays.
    """

    def after_kick(best: Attempt, running: Array, count: Array, _: None) -> Any:
        point = best.found.state
        kick = jnp.where(count == 1, jnp.array(KICKS[0], best.cost.dtype), KICKS[1])
        later, suspect = attempt(select(count == 0, point, kicked(point, kick)), running)
        again = suspect & later.found.converged
        return later, jnp.where(best.loses_to(later), again, count > 0) & (count < 2), None

    return best_of(after_kick, start, active, None, schedule)[0]
