"""Searches from several starts, which keep the cheapest end."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from ..algebra import Quaternion
from ..algebra.scalar import eps
from ..algebra.vector import select
from ..xla import barrier, materialize_jointly, scalar_zero
from .iteration import UNCONVERGED_AFTER_STARTS, Progress, Schedule, batch_loop

T = TypeVar("T")

# In radians. A ridge needs one to either side, and a shallow saddle a long one to show its fall.
KICKS = (0.01, -0.2)
_MOST_RESTARTS = 4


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
    attempt: Callable[[Quaternion, Array], tuple[Attempt, Array]],
    start: Quaternion,
    active: Array,
    kicked: Callable[[Quaternion, Array], Quaternion],
    schedule: Schedule = None,
    propose: Callable[[Attempt, Array], Progress] | None = None,
) -> Progress:
    """Search from `start`, and where the end is suspect, again from either side of it.

    A descent may stop at a saddle, or on a ridge where two pieces of the cost meet. A kick in a
    generic direction, forth or back, leaves both. From a minimum the search comes back, and the
    first result stays.

    `attempt(start, active)` searches once, and also says where its end is suspect. After the first
    search, `propose(end, active)` may offer a cheaper start, which it marks as `converged`.
    """

    def once(best: Attempt, running: Array, count: Array, memory: tuple[Quaternion, Array]) -> Any:
        later, suspect = attempt(memory[0], running)
        point, size, kicks = next_kick(best, later, suspect, memory[1])
        start = materialize_jointly(kicked(point, size))
        again = (kicks < len(KICKS)) & (count < _MOST_RESTARTS)
        if propose is not None:
            offer = propose(later, running & (count == 0))
            start, again = select(offer.converged, offer.state, start), again | offer.converged
            later = later.left(later.found.running | offer.running)
        return later, again, (start, kicks)

    first = Progress.initial(start, active)
    return best_of(once, start, active, (first.state, first.iterations), schedule)[0]


def next_kick(best: Attempt, later: Attempt, suspect: Array, kicks: Array) -> tuple[Any, ...]:
    """The best point so far, the size of the next kick from it, and that kick's index in `KICKS`.

    A better end that is not `suspect` skips the kicks.
    """
    improves = best.loses_to(later)
    kicks = jnp.where(
        improves, jnp.where(suspect & later.found.converged, 0, len(KICKS)), kicks + 1
    )
    size = jnp.where(kicks == 0, jnp.array(KICKS[0], later.cost.dtype), KICKS[1])
    return select(improves, later.found.state, best.found.state), size, kicks
