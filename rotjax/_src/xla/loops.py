"""The code that XLA gets for a kernel: one loop on a CPU, and free to fuse on an accelerator."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .calls import apart
from .formulas import Kernel, Shape, pruned
from .linear import Arrays
from .packing import FLAT, Pack, interleaved, nested
from .partitions import in_even_parts
from .storage import rematerialize
from .worklists import if_lists_pay, in_lists, list_length, picked


def on_cpu(*arrays: Array, of: Kernel, sharded: bool) -> Sequence[Array]:
    if of.needed is not None:
        return _where_needed(of, arrays, sharded, is_cpu=True)

    def packed(entries: Sequence[Array], item: Shape) -> Array:
        """LLVM vectorises a long formula only if its loop has a single axis of few entries."""
        flat = (len(entries),) if 1 < len(entries) <= FLAT else item
        return entries[0] if of.packed else interleaved(entries, flat)

    def whole(*arrays: Array) -> Sequence[Array]:
        return list(map(packed, _evaluate(of, arrays, as_columns=True), of.results))

    def body(*arrays: Array) -> Sequence[Array]:
        return whole(*arrays) if of.packed or sharded else in_even_parts(whole, *arrays)

    body.__name__, batch = of.name, of.batch(arrays)
    # A call has all its operands computed, even one that only a derivative would read.
    found = pruned(functools.partial(apart, body))(*arrays)
    return [x.reshape(batch + item) for x, item in zip(found, of.results)]


def on_accelerator(*arrays: Array, of: Kernel, sharded: bool) -> Sequence[Array]:
    if of.needed is not None:
        return _where_needed(of, arrays, sharded, is_cpu=False)
    of = of.unpacked or of
    results = zip(_evaluate(of, arrays), of.results)
    return [(x if of.packed else Pack(item).on_accelerator(*x))[0] for x, item in results]


def _where_needed(of: Kernel, arrays: Arrays, sharded: bool, is_cpu: bool) -> Arrays:
    """For a packed kernel. An item's work is the length of its longest operand."""
    batch = of.batch(arrays)
    needed = jnp.broadcast_to(arrays[of.needed or 0], batch) > 0
    work = needed.size * functools.reduce(jax.core.max_dim, (x[0] for x in of.operands if x))

    def compute(arrays: Sequence[Array]) -> list[Array]:
        return [x for (x,) in _evaluate(of, arrays)]

    def zeros(batch: Shape) -> list[Array]:
        return [jnp.zeros(batch + item, arrays[0].dtype) for item in of.results]

    def at_once() -> list[Array]:
        """A loop that runs at most once. The arrays are tied to it, or the work would move out."""

        def once(state: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            return 0 * state[0], compute(rematerialize(arrays, state[0]))

        first = needed.any().astype(arrays[0].dtype), zeros(batch)
        return lax.while_loop(lambda state: state[0] > 0, once, first)[1]

    if sharded or (length := list_length(needed.size, work, lists=16)) is None:
        return at_once()

    def some(places: Array, listed: Array) -> tuple[list[Array], Array]:
        return compute([picked(x, tuple(range(len(batch))), batch, places) for x in arrays]), listed

    def listed() -> list[Array]:
        found = in_lists(some, needed.ravel(), length, zeros((needed.size,)))
        return [x.reshape(batch + item) for x, item in zip(found, of.results)]

    return listed() if is_cpu else if_lists_pay(work, listed, at_once)  # which traces both


def _evaluate(of: Kernel, arrays: Sequence[Array], as_columns: bool = False) -> list[Arrays]:
    """For each result its components, or itself if it is packed.

    Components `as_columns` keep an axis of 1. On a CPU, XLA would move a reshape of each, and split
    the loop. On a GPU that axis would keep them from fusing with their neighbours.
    """
    batch = of.batch(arrays)
    shape = (*batch, 1) if as_columns else batch
    if of.packed or not as_columns:  # XLA:CPU would store a broadcast that comes before a split
        arrays = [jnp.broadcast_to(x, batch + item) for x, item in zip(arrays, of.operands)]
    if not of.packed:
        arrays = [_components(x, shape, item) for x, item in zip(arrays, of.operands)]
    results, good = of.formula(*arrays)

    def finished(item: Shape, x: Array) -> Array:
        x = jnp.broadcast_to(x, batch + item if of.packed else shape)
        if of.bad is not None:
            is_good = lax.broadcast_in_dim(good, x.shape, range(jnp.ndim(good)))
            x = lax.select(is_good, x, lax.full_like(x, of.bad))
        return x if of.packed else x.reshape(batch)

    entries = iter(jax.tree.leaves(results))
    counts = (1 if of.packed else math.prod(item) for item in of.results)
    return [[finished(x, next(entries)) for _ in range(n)] for x, n in zip(of.results, counts)]


def _components(x: Array, shape: Shape, item: Shape) -> Any:
    own, size = x.shape[: x.ndim - len(item)], math.prod(item)
    columns = lax.split(x.reshape(*own, size), (1,) * size, len(own))
    unspread = (*own, 1)[: len(shape)]
    return nested([jnp.broadcast_to(y.reshape(unspread), shape) for y in columns], item)
