"""Kernels whose results are summed over batch axes, as the gradient of a shared operand is."""

import math
from itertools import compress

import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from . import loops
from .formulas import Kernel, Shape
from .linear import Arrays
from .partitions import Block, scan_blocks
from .storage import stored
from .sums import folded

_FOLDED = 2**16  # terms, beyond which a fold is worth its compile time
_STORED = 2**22  # terms, beyond which their buffer would be paged in anew on every call
_BLOCK = 2**19  # terms


def on_accelerator(*arrays: Array, kernel: Kernel, sharded: bool) -> Arrays:
    found = loops.on_accelerator(*arrays, kernel=kernel, sharded=sharded)
    return list(map(_sum_to, found, kernel.shapes(kernel.batch(arrays))))


def on_cpu(*arrays: Array, kernel: Kernel, sharded: bool) -> Arrays:
    """XLA:CPU stores the terms of a reduction, so a large batch is summed block by block."""
    batch = kernel.batch(arrays)
    shapes = kernel.shapes(batch)
    terms = math.prod(batch) * sum(map(math.prod, compress(kernel.results, kernel.summed)))
    is_large = not sharded and not is_symbolic_dim(terms) and terms > _FOLDED

    def summed(x: Array, shape: Shape) -> Array:
        last = len(batch) - 1
        if is_large and shape[last] != x.shape[last]:  # the library is slow to add short rows
            x = stored(folded(lambda y: y, [x], last, 16))
        return _sum_to(x, shape)

    if not is_large or terms <= _STORED:
        return list(map(summed, loops.on_cpu(*arrays, kernel=kernel, sharded=sharded), shapes))
    axis = batch.index(max(batch))

    def add_block(totals: list[Array], block: Block) -> tuple[list[Array], None]:
        def cut(x: Array) -> Array:
            return x if x.shape[axis] == 1 else block.of(x, axis)

        def add(total: Array, x: Array) -> Array:
            if total.shape[axis] == 1:
                return total + summed(jnp.where(block.is_new(x.shape, axis), x, 0), total.shape)
            part = summed(x, cut(total).shape)
            return lax.dynamic_update_slice_in_dim(total, part, block.start, axis)

        parts = loops.on_cpu(*map(cut, arrays), kernel=kernel, sharded=False)
        return list(map(add, totals, parts)), None

    zeros = [jnp.zeros(shape, arrays[0].dtype) for shape in shapes]
    return scan_blocks(add_block, zeros, batch[axis], terms // _BLOCK)[0]


def _sum_to(x: Array, shape: Shape) -> Array:
    axes = [k for k, n in enumerate(shape) if n != x.shape[k]]
    return x.sum(axes, keepdims=True) if axes else x
