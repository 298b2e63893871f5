"""Compaction: a batch costs the sum of its sets, and not the slowest set times their number.

The whole batch is searched until few sets have not converged. Those are gathered into short
worklists, where they start again, so a set takes the same steps wherever it is finished.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..xla import gather_items, if_compacting, in_worklists, is_partitioned, worklist_length
from .iteration import Compaction, Progress
from .samples import Samples
from .segments import Segments, plan_segments
from .sets import Along
from .status import Status

T = TypeVar("T")
_LISTS = 64  # as a hard set may cost thirty easy ones


def with_compaction(
    search: Callable[[Samples, Any], Progress], samples: Samples, given: Any = None, cost: int = 1
) -> Progress:
    """`search(samples, given)`, where `given` holds arrays for each set, such as its start.

    The search passes `samples.schedule` to its loops, which may then leave a few sets running.
    It does as much work for each sample as `cost` Karcher searches would.
    """
    if (lists := _plan(samples, cost)) is None:
        return search(samples, given)
    schedule = Compaction(lists.shares, lists.work, all_fit=isinstance(lists, _AlongAxes))
    found = search(samples._replace(schedule=schedule), given)
    return if_compacting(
        lists.work, lambda: lists.redo(search, samples, given, found.running, found), lambda: found
    )


def compacted(
    needed: Array, search: Callable[[Samples, T], T], samples: Samples, given: T, cost: int
) -> T:
    """`search(samples, given)`, which leaves the sets that are not `needed` as they were given.

    It does as much work for each sample as `cost` plain searches would.
    """
    if not isinstance(samples.sets, Along) or (lists := _plan(samples, cost)) is None:
        return search(samples, given)
    return if_compacting(
        lists.work,
        lambda: lists.redo(search, samples, given, needed, given),
        lambda: search(samples, given),
    )


def _plan(samples: Samples, cost: int) -> "_AlongAxes | _Segments | None":
    """Across devices there is no compaction, as it would send samples."""
    sets, total = samples.sets, samples.total
    if not isinstance(sets, Along | Segments) or is_partitioned(samples):
        return None
    work = total.size * samples.size() * cost
    if isinstance(sets, Along):
        length = worklist_length(total.size, work, _LISTS)
        return (length and _AlongAxes(work, length, jnp.full_like(total, 1 / total.size))) or None
    count, size = sets.count, sets.ids.size
    work = total.size // count * size
    if (length := worklist_length(count, work, _LISTS)) is None:
        return None
    room, members = math.ceil(size * length / count), sets.members()
    shares = jnp.where(members > room, jnp.inf, jnp.maximum(members / size, 1 / count))
    return _Segments(work, length, jnp.broadcast_to(shares.astype(total.dtype), total.shape), room)


class _AlongAxes(NamedTuple):
    """Worklists of `length` sets that lie along axes."""

    work: int
    length: int
    shares: Array

    def redo(self, search: Any, samples: Samples, given: Any, needed: Array, found: T) -> T:
        batch, axes = self.shares.shape, samples.sets.axes
        rank = len(batch) + len(axes)
        others = tuple(k for k in range(rank) if k not in axes)

        def work(places: Array, listed: Array) -> tuple[T, Array]:
            some, start = _subset(
                samples._replace(sets=Along(tuple(range(1, len(axes) + 1)), len(axes) + 1)),
                given,
                lambda x: gather_items(x, others, batch, places),
                lambda x: gather_items(x, tuple(range(len(batch))), batch, places),
            )
            return search(some.fail_where(~listed, Status.NO_SAMPLES), start), listed

        flat = jax.tree.map(lambda x: lax.collapse(x, 0, len(batch)), found)
        flat = in_worklists(work, needed.ravel(), self.length, flat)
        return jax.tree.map(lambda x, like: x.reshape(like.shape), flat, found)


class _Segments(NamedTuple):
    """Worklists of up to `length` segments, with `room` for so many samples of each row."""

    work: int
    length: int
    shares: Array
    room: int

    def redo(self, search: Any, samples: Samples, given: Any, needed: Array, found: T) -> T:
        sets = samples.sets
        assert isinstance(sets, Segments)
        axis, count, members = sets.axis, sets.count, sets.members()
        ordered = samples._replace(order=samples.positions())

        def work(places: Array, listed: Array) -> tuple[T, Array]:
            listed &= lax.cumsum(members[places]) <= self.room
            ranks = jnp.where(listed, lax.iota(jnp.int32, self.length), self.length)
            ids = jnp.full(count + 1, self.length, jnp.int32).at[places].set(ranks)[sets.ids]
            kept = lax.top_k((ids < self.length).astype(jnp.float32), self.room)[1]
            some, start = _subset(
                ordered._replace(sets=plan_segments(ids[kept], self.length, axis)),
                given,
                lambda x: x.take(kept, axis, mode="clip"),
                lambda x: x.take(places, axis, mode="clip"),
            )
            unlisted = lax.expand_dims(~listed, range(axis))
            new = search(some.fail_where(unlisted, Status.NO_SAMPLES), start)
            return jax.tree.map(lambda x: jnp.moveaxis(x, axis, 0), new), listed

        first = jax.tree.map(lambda x: jnp.moveaxis(x, axis, 0), found)
        new = in_worklists(work, needed.any(tuple(range(axis))), self.length, first)
        return jax.tree.map(lambda x: jnp.moveaxis(x, 0, axis), new)


def _subset(samples: Samples, given: Any, of_samples: Any, of_sets: Any) -> tuple[Samples, Any]:
    for_samples = {x: getattr(samples, x) for x in ("points", "weights", "order")}
    for_sets = {x: getattr(samples, x) for x in ("total", "status", "cancellation")}
    some = jax.tree.map(of_samples, for_samples) | jax.tree.map(of_sets, for_sets)
    return samples._replace(**some), jax.tree.map(of_sets, given)
