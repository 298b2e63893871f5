"""The code that XLA gets for a kernel: one loop on a CPU, and free to fuse on an accelerator."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .calls import noinline_call
from .formulas import Kernel, Shape, without_dead_code
from .linear import Arrays
from .packing import FLAT, Pack, interleaved, nested
from .partitions import in_even_parts
from .sparse_kernels import lower_sparse


def on_cpu(*arrays: Array, kernel: Kernel, sharded: bool) -> Sequence[Array]:
    if kernel.needed is not None:
        return lower_sparse(_evaluate, kernel, arrays, sharded, is_cpu=True)

    def packed(entries: Sequence[Array], item: Shape) -> Array:
        """LLVM vectorises a long formula only if its loop has a single axis of few entries."""
        flat = (len(entries),) if 1 < len(entries) <= FLAT else item
        return entries[0] if kernel.packed else interleaved(entries, flat)

    def whole(*arrays: Array) -> Sequence[Array]:
        return list(map(packed, _evaluate(kernel, arrays, as_columns=True), kernel.results))

    def body(*arrays: Array) -> Sequence[Array]:
        return whole(*arrays) if kernel.packed or sharded else in_even_parts(whole, *arrays)

    body.__name__, batch = kernel.name, kernel.batch(arrays)
    # A call has all its operands computed, even one that only a derivative would read.
    found = without_dead_code(functools.partial(noinline_call, body))(*arrays)
    return [x.reshape(batch + item) for x, item in zip(found, kernel.results)]


def on_accelerator(*arrays: Array, kernel: Kernel, sharded: bool) -> Sequence[Array]:
    if kernel.needed is not None:
        return lower_sparse(_evaluate, kernel, arrays, sharded, is_cpu=False)
    kernel = kernel.unpacked or kernel
    results = zip(_evaluate(kernel, arrays), kernel.results)
    return [(x if kernel.packed else Pack(item).on_accelerator(*x))[0] for x, item in results]


def _evaluate(kernel: Kernel, arrays: Sequence[Array], as_columns: bool = False) -> list[Arrays]:
    """For each result its components, or itself if it is packed.

    Components `as_columns` keep an axis of 1. On a CPU, XLA would move a reshape of each, and split
    the loop. On a GPU that axis would keep them from fusing with their neighbours.
    """
    batch = kernel.batch(arrays)
    shape = (*batch, 1) if as_columns else batch
    if kernel.packed or not as_columns:  # XLA:CPU would store a broadcast that comes before a split
        arrays = [jnp.broadcast_to(x, batch + item) for x, item in zip(arrays, kernel.operands)]
    if not kernel.packed:
        arrays = [_components(x, shape, item) for x, item in zip(arrays, kernel.operands)]
    results, good = kernel.formula(*arrays)

    def finished(item: Shape, x: Array) -> Array:
        x = jnp.broadcast_to(x, batch + item if kernel.packed else shape)
        if kernel.bad is not None:
            is_good = lax.broadcast_in_dim(good, x.shape, range(jnp.ndim(good)))
            x = lax.select(is_good, x, lax.full_like(x, kernel.bad))
        return x if kernel.packed else x.reshape(batch)

    entries = iter(jax.tree.leaves(results))
    counts = (1 if kernel.packed else math.prod(item) for item in kernel.results)
    return [[finished(x, next(entries)) for _ in range(n)] for x, n in zip(kernel.results, counts)]


def _components(x: Array, shape: Shape, item: Shape) -> Any:
    own, size = x.shape[: x.ndim - len(item)], math.prod(item)
    columns = lax.split(x.reshape(*own, size), (1,) * size, len(own))
    unspread = (*own, 1)[: len(shape)]
    return nested([jnp.broadcast_to(y.reshape(unspread), shape) for y in columns], item)
