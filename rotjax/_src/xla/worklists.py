"""Work that few items of a batch need, done on one short worklist after another."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from .storage import on_cpu_else

T = TypeVar("T")

_LEAST = 2048  # units of work, below which a loop's own cost outweighs its arithmetic
_WORTH_COMPILING = 2**16  # units of work in a batch, as its worklists are a second program
_FILLS_A_GPU = 2**24  # units of work in a batch whose worklists would fill an accelerator


def worklist_length(items: Any, work: Any, lists: int) -> int | None:
    """For a batch that fills so many `lists`, with `work` counted in samples. None if none pays.

    The more an item on a list costs beside an ordinary one, the shorter the list must be.
    """
    if is_symbolic_dim(items) or is_symbolic_dim(work) or work < _WORTH_COMPILING:
        return None
    length = math.ceil(items * max(1 / lists, _LEAST / work))
    return length if 4 * length <= items else None


def if_compacting(work: int, listed: Callable[[], T], otherwise: Callable[[], T]) -> T:
    """Until a worklist can fill an accelerator, it would take as long there as the whole batch."""
    return listed() if work >= _FILLS_A_GPU else on_cpu_else(listed, otherwise)


def in_worklists(
    work: Callable[[Array, Array], tuple[T, Array]], needed: Array, length: int, found: T
) -> T:
    """`found`, with new results along its first axis for the items that are `needed`.

    `work` gets the places of `length` items and which of them are needed; those come first. It
    returns their results, and which it has done, of which the first must be one.
    """

    def next_list(state: tuple[Array, T]) -> tuple[Array, T]:
        waiting, places = lax.top_k(state[0], length)
        results, done = work(places, waiting > 0)

        def put(x: Array, y: Any) -> Array:
            kept = x.take(places, 0, mode="clip")
            new = jnp.where(lax.expand_dims(done, range(1, x.ndim)), y, kept)
            return x.at[places].set(new, unique_indices=True, wrap_negative_indices=False)

        return jax.tree.map(put, state, (0, results))

    first = needed.astype(jnp.float32), found  # the only type that a CPU ranks without sorting
    return lax.while_loop(lambda state: state[0].sum() > 0, next_list, first)[1]


def gather_items(x: Array, axes: tuple[int, ...], batch: tuple[int, ...], places: Array) -> Array:
    """The items at flat `places` of a `batch` shape, which lies along those `axes` of `x`.

    They come along a new first axis. An axis of length 1 is shared.
    """

    sizes = [1 if k in axes else n for k, n in enumerate(x.shape)]
    strides = (jnp.int32(math.prod(batch[k + 1 :])) for k in range(len(batch)))
    index = [lax.div(places, step) for step in strides]
    index[1:] = (lax.rem(k, jnp.int32(n)) for k, n in zip(index[1:], batch[1:]))
    numbers = lax.GatherDimensionNumbers(tuple(range(1, 1 + x.ndim - len(axes))), axes, axes)
    return lax.gather(x, jnp.stack(index, -1), numbers, sizes, mode="clip")
