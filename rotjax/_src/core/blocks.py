"""Sets too large to work on at once, whose sums are taken block by block and then merged."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.export import is_symbolic_dim

from ..xla import Block, is_partitioned, map_blocks, materialize, on_cpu_else, unpack
from .samples import Blocks, Formula, Samples, merged
from .sets import Along, Sets, across, axis_names, local_sets

_BLOCK = 2**16  # samples, whose terms stay in a CPU's cache
_LEAST_BLOCKS, _LEAST_LENGTH = 8, 2048


def in_blocks(samples: Samples) -> Samples:
    """The same samples, for a search with no derivative. Huge sets of them become `Blocks`."""
    shape, sets = samples.like().shape, local_sets(samples.sets)
    if not isinstance(sets, Along) or any(map(is_symbolic_dim, shape)) or is_partitioned(samples):
        return samples
    if _count(shape, sets)[1] < _LEAST_BLOCKS:
        return samples
    # The compiler sees that this undoes the unpacking, and so keeps no second copy.
    return samples._replace(points=_Packed(jnp.stack(samples.points, -1)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Packed(Blocks):
    points: Array

    def reduced(self, samples: Samples, formula: Formula, at: Any) -> Any:
        """A block keeps the `total` of its whole set, so the blocks' means add up to the set's."""
        sets, whole = local_sets(samples.sets), samples._replace(points=unpack(self.points))
        axis, count = _count(whole.like().shape, sets)
        size = self.points.shape[axis]

        def of_block(block: Block) -> Any:
            points, weights = jax.tree.map(
                partial(block.of, axis=axis), (self.points, samples.weights)
            )
            points = unpack(materialize(points))  # XLA:CPU does not vectorise a fused dynamic slice
            some = samples._replace(points=points, weights=weights, sets=sets)
            if size % block.length:
                is_new = block.is_new(some.like().shape, axis)
                some = some._replace(weights=jnp.where(is_new, some.counted_weights(), 0))
            return some.reduced(formula, at)

        def one_by_one() -> Any:
            blocks = across(Along((0,), samples.total.ndim + 1), axis_names(samples.sets))
            return merged(map_blocks(of_block, size, count), blocks)

        # An accelerator sums the terms as it makes them, and so stores none.
        return on_cpu_else(one_by_one, lambda: whole.reduced(formula, at))


def _count(shape: tuple[int, ...], sets: Sets) -> tuple[int, int]:
    """The axis to cut, and into how many blocks."""
    axis = max(sets.axes, key=shape.__getitem__)
    return axis, max(min(math.prod(shape) // _BLOCK, shape[axis] // _LEAST_LENGTH), 1)
