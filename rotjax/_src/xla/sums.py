"""Sums of several arrays over the same samples."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.export import is_symbolic_dim

from . import linear
from .jvp_rules import custom_jvp
from .linear import Arrays
from .packing import FLAT, Pack, as_rows
from .sharding import is_partitioned
from .sizes import LANES, SHORT_LOOP, is_few
from .storage import stored

T = TypeVar("T")

_SHORT = 32  # XLA's own sums on a CPU add this many terms in sequence
_FOLDS, _PACKED_FOLDS = 4, 32  # slices that one loop adds up


def sums(terms: T, axes: tuple[int, ...], rank: int, fold: bool = False) -> T:
    """Each array of a pytree summed along `axes`, among `rank` leading ones that they share.

    Terms that are cheap functions of stored arrays may `fold`. A CPU then adds several slices of
    them in the fusion that computes them, which repeats their code but stores only a fraction.
    """
    return _sums(axes, rank, fold and not is_partitioned(terms), terms)


@partial(custom_jvp, nondiff_argnums=(0, 1, 2))
def _sums(axes: tuple[int, ...], rank: int, fold: bool, terms: T) -> T:
    def summed(arrays: Arrays) -> Arrays:
        ndim = arrays[0].ndim
        return linear.apply(_Sums(tuple(k - ndim for k in axes), ndim - rank, fold), arrays)

    return linear.by_type(summed, terms)


@_sums.defjvp
def _sums_jvp(axes: tuple[int, ...], rank: int, fold: bool, primals: Any, tangents: Any) -> Any:
    return _sums(axes, rank, fold, *primals), jax.tree.map(lambda x: x.sum(axes), *tangents)


def folded(f: Callable[..., Array], arrays: Arrays, axis: int, count: int) -> Array:
    """The sum of `f` over about `count` slices of the arrays along `axis`."""
    size = arrays[0].shape[axis]
    length = -(-size // count)
    if length >= LANES**2:  # an odd number of vectors, or the slices would share their cache sets
        length = (-(-length // LANES) | 1) * LANES
    *parts, last = (
        f(*(lax.slice_in_dim(x, start, start + length, axis=axis) for x in arrays))
        for start in (*range(0, size - length, length), size - length)
    )
    if overlap := -size % length:
        last = jnp.where(lax.broadcasted_iota(jnp.int32, last.shape, axis) >= overlap, last, 0)
    return reduce(operator.add, parts, last)


@dataclass(frozen=True)
class _Sums:
    axes: tuple[int, ...]  # from the end
    item_rank: int
    fold: bool

    def on_cpu(self, *arrays: Array) -> Arrays:
        like = arrays[0]
        items = math.prod(like.shape[: like.ndim - self.item_rank])
        # The library of JAX 0.12 adds packed rows in sequence, so a long sum of those folds too.
        is_long = self.item_rank and not is_few(self._length(like), 2 * _SHORT)
        if self.fold and not is_symbolic_dim(items) and (items > SHORT_LOOP or is_long):
            axis = like.ndim + max(self.axes, key=like.shape.__getitem__)
            count = _PACKED_FOLDS if self.item_rank or like.shape[axis] <= LANES else _FOLDS
            arrays = tuple(stored(folded(lambda y: y, [x], axis, count)) for x in arrays)
        length = self._length(arrays[0])
        if self.item_rank or len(arrays) == 1:
            return self._separately(*arrays)
        few = is_few(arrays[0].size, SHORT_LOOP)
        if is_few(length, 2 * _SHORT if few else _SHORT):
            return self._jointly(*arrays)
        return self._side_by_side(*arrays) if few else self._separately(*arrays)

    def on_accelerator(self, *arrays: Array) -> Arrays:
        # Only a GPU is known to add a joint reduction as a tree, which float32 needs.
        joint = self._jointly
        return lax.platform_dependent(*arrays, cuda=joint, rocm=joint, default=self._separately)

    def _length(self, x: Array) -> Any:
        return math.prod(x.shape[k] for k in self.axes)

    def _separately(self, *arrays: Array) -> Arrays:
        return [x.sum(self.axes) for x in arrays]

    def _side_by_side(self, *arrays: Array) -> Arrays:
        """Two loops to compile, and not one for each array."""
        rows = (stored(*Pack((len(row),)).on_cpu(*row)) for row in as_rows(arrays, FLAT))
        axes = tuple(k - 1 for k in self.axes)
        return [total for x in rows for total in jnp.unstack(x.sum(axes), axis=-1)]

    def _jointly(self, *arrays: Array) -> Arrays:
        """One reduction of all entries, which other reductions over the same samples can join."""
        ndim = arrays[0].ndim
        rank, axes = ndim - self.item_rank, [ndim + k for k in self.axes]
        flat = (lax.collapse(x[..., None], rank) for x in arrays)
        entries = [entry for x in flat for entry in jnp.unstack(x, axis=-1)]
        zeros = [np.zeros((), x.dtype) for x in entries]
        totals = lax.reduce(entries, zeros, partial(jax.tree.map, operator.add), axes)
        rows, item = as_rows(totals, len(entries) // len(arrays)), arrays[0].shape[rank:]
        return [jnp.stack(row, -1).reshape(row[0].shape + item) for row in rows]
