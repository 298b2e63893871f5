"""The one loop that every iterative solver runs in."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import eps, expand_like
from ..algebra.vector import select, total
from ..xla import barrier, if_any, if_compacting, sharded_like
from .status import Estimate

T = TypeVar("T")

# The share of a batch's work that a loop may leave to `with_compaction`, which starts it again.
# Another step of the whole batch costs little beside that, and another start much.
UNCONVERGED_AFTER_STEPS, UNCONVERGED_AFTER_STARTS = 1 / 16, 1 / 3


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
    running: Array  # after a loop, only those that it left to `with_compaction`

    @staticmethod
    def initial(state: Any, active: Array) -> "Progress":
        # Deriving each field from `active` gives it the sharding that it will have after a step.
        state = jax.tree.map(lambda x: jnp.where(active, x, x), state)
        zero = jnp.zeros_like(active, jax.tree.leaves(state)[0].dtype)
        return Progress(state, zero, zero > 0, zero.astype(jnp.int32), active)

    def estimate(self, point: Any, status: Array, unique: Array) -> Estimate:
        return Estimate(point, status, self.residual, unique, self.iterations, self.converged)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Compaction:
    """Lets a loop end while a few problems have not converged, for `with_compaction` to finish."""

    shares: Array  # of the batch's work, for each problem
    work: int = field(metadata={"static": True})  # in samples
    all_fit: bool = field(metadata={"static": True})  # whether each problem fits on a worklist


class OnHost:
    """For samples in a file. Each step reads that, so the loops run in Python."""


Schedule = Compaction | OnHost | None  # how the loops of a search run. None is a plain `while_loop`


def batch_loop(
    running: Callable[[T], Array], body: Callable[[T], T], state: T, schedule: Schedule, left: float
) -> T:
    """Repeat until nothing is `running`, or under `Compaction` at most the share `left`."""
    if isinstance(schedule, OnHost):
        while running(state).any():
            state = body(state)
        return state

    def should_continue(state: T) -> Array:
        if schedule is None:
            return running(state).any()
        still = jnp.where(running(state), expand_like(schedule.shares, running(state)), 0).sum()
        return if_compacting(schedule.work, lambda: still > left, running(state).any)

    return lax.while_loop(should_continue, body, state)


def continue_for(
    needed: Array, search: Callable[[], Progress], found: Progress, schedule: Schedule
) -> Progress:
    """`search()` in place of `found` for the few problems that are `needed`, if there are any."""
    if isinstance(schedule, OnHost):
        return select(needed, search(), found) if needed.any() else found

    def here() -> Progress:
        return if_any(needed, lambda: select(needed, search(), found), found)

    if schedule is None or not schedule.all_fit:
        return here()
    # The worklists will search them, and so the whole batch need not compile that too.
    return if_compacting(
        schedule.work, lambda: found._replace(running=found.running | needed), here
    )


def iterate(
    step: Callable[[Any], tuple[Any, Array, Array]],
    state: Any,
    active: Array,
    stopping: Stopping,
    schedule: Schedule = None,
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

    return batch_loop(
        lambda now: now.running,
        body,
        Progress.initial(state, active),
        schedule,
        UNCONVERGED_AFTER_STEPS,
    )


def iterate_stacked(
    step: Callable[[Any], tuple[Any, Array, Array]], state: Any, *options: Any
) -> Progress:
    """`iterate`, with the leaves of the state as the rows of one array. The first sets the dtype.

    On a GPU, each array in a loop's carry costs a launch or a copy at every step.
    """
    leaves, treedef = jax.tree.flatten(state)

    def stacked(state: Any) -> Array:
        rows = [x.astype(leaves[0].dtype) for x in jax.tree.leaves(state)]
        every = total(rows)  # under `vmap` on a mesh, all rows must get one sharding
        return jnp.stack([sharded_like(x, every) for x in rows])

    def unstacked(rows: Array) -> Any:
        typed = (x.astype(y.dtype) for x, y in zip(jnp.unstack(rows), leaves))
        return jax.tree.unflatten(treedef, typed)

    def on_rows(rows: Array) -> tuple[Array, Array, Array]:
        new, residual, converged = step(unstacked(rows))
        return stacked(new), residual, converged

    found = iterate(on_rows, stacked(state), *options)
    return found._replace(state=unstacked(found.state))
