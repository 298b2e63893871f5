"""The one loop that every iterative solver runs in."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import eps, expand_like
from ..algebra.vector import select
from ..xla import barrier, if_any, if_lists_pay, scalar_zero
from .status import Estimate

T = TypeVar("T")

# In radians. A ridge needs one to either side, and a shallow saddle a long one to show its fall.
KICKS = (0.01, -0.2)
# The share of a batch's work that a loop may leave to `sparing_stragglers`, which starts it again.
# Another step costs little beside that, and another start much.
LEFT_BY_STEPS, LEFT_BY_STARTS = 1 / 16, 1 / 3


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
    running: Array  # after a loop, only those that it left to `sparing_stragglers`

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


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Load:
    """Each problem's share of a batch's work, if a search may leave some running."""

    shares: Array
    work: int = field(metadata={"static": True})
    all_fit: bool = field(metadata={"static": True})  # whether any problem fits on a list


class OnHost:
    """Stands for the `Load` of samples in a file. Each step reads that, so loops run in Python."""


def _loop(
    running: Callable[[T], Array], body: Callable[[T], T], state: T, load: Any, left: float
) -> T:
    """Repeat while more is `running` than may be `left`. With no `load`, nothing may."""
    if isinstance(load, OnHost):
        while running(state).any():
            state = body(state)
        return state

    def should_continue(state: T) -> Array:
        if load is None:
            return running(state).any()
        still = jnp.where(running(state), expand_like(load.shares, running(state)), 0).sum()
        return if_lists_pay(load.work, lambda: still > left, running(state).any)

    return lax.while_loop(should_continue, body, state)


def continue_for(
    needed: Array, search: Callable[[], Progress], found: Progress, load: Load | OnHost | None
) -> Progress:
    """`search()` in place of `found` for the few problems that are `needed`, if there are any."""
    if isinstance(load, OnHost):
        return select(needed, search(), found) if needed.any() else found

    def here() -> Progress:
        return if_any(needed, lambda: select(needed, search(), found), found)

    if load is None or not load.all_fit:
        return here()
    # The lists will search them, and so the whole batch need not compile that too.
    return if_lists_pay(load.work, lambda: found._replace(running=found.running | needed), here)


def iterate(
    step: Callable[[Any], tuple[Any, Array, Array]],
    state: Any,
    active: Array,
    stopping: Stopping,
    load: Load | OnHost | None = None,
) -> Progress:
    """Solve a batch of problems, each frozen as soon as it stops, so none affects another.

    `step` gives the next state, and the residual and convergence of the state it was given. The
    step that finds convergence is still taken, which polishes the answer for free.
    """

    # A float holds the limit of any integer type.
    limit = jnp.asarray(stopping.max_iter).astype(jnp.float32)

    def body(old: Progress) -> Progress:
        state, residual, converged = step(old.state)
        converged = barrier(converged)
        again = old.running & ~converged & (old.iterations.astype(limit.dtype) < limit)
        return Progress(
            state=select(again | (old.running & converged), state, old.state),
            residual=jnp.where(old.running, residual, old.residual),
            converged=jnp.where(old.running, converged, old.converged),
            iterations=old.iterations + again.astype(jnp.int32),
            running=again,
        )

    return _loop(
        lambda now: now.running, body, Progress.initial(state, active), load, LEFT_BY_STEPS
    )


def best_of(
    attempt: Callable[[Attempt, Array, Array, T], tuple[Attempt, Array, T]],
    start: Any,
    active: Array,
    memory: T,
    load: Load | OnHost | None = None,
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
    best, running, _, memory = _loop(lambda state: state[1], once_more, first, load, LEFT_BY_STARTS)
    return best.left(best.found.running | running).found, memory


def search_with_kicks(
    attempt: Callable[[Any, Array], tuple[Attempt, Array]],
    start: Any,
    active: Array,
    kicked: Callable[[Any, Array], Any],
    load: Load | OnHost | None = None,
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

    return best_of(after_kick, start, active, None, load)[0]
