"""Which samples belong to which mean: those along some axes, or those with one segment id.

Either kind may also reach across the members of a named axis, such as the devices of `shard_map`.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..xla import sums, weighted_sum
from .arguments import AxisName

T = TypeVar("T")


class Sets(Protocol):
    """Reductions from samples to sets, and the way back. `axes` count from the front."""

    @property
    def axes(self) -> tuple[int, ...]: ...

    def sum(self, terms: T, fold: bool = False) -> T:
        """Each array of a pytree, summed within sets. `sums` says when to `fold`."""

    def weighted_sum(self, weights: Array, x: Array) -> Array:
        """The same of weights times a packed `x`, which may hold anything where the weight is 0."""

    def max(self, x: Array) -> Array: ...

    def to_samples(self, values: T) -> T:
        """Each set's values, at its samples."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Along:
    axes: tuple[int, ...] = field(metadata={"static": True})
    rank: int = field(metadata={"static": True})  # how many batch axes the samples have

    def sum(self, terms: T, fold: bool = False) -> T:
        return sums(terms, self.axes, self.rank, fold)

    def weighted_sum(self, weights: Array, x: Array) -> Array:
        return weighted_sum(weights, x, self.axes)

    def max(self, x: Array) -> Array:
        return x.max(self.axes)

    def to_samples(self, values: T) -> T:
        return jax.tree.map(lambda x: jnp.expand_dims(x, self.axes), values)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Across:
    """Sets with samples on every member of some named axes. Only sums and maxima are sent."""

    local: Sets
    names: tuple[Hashable, ...] = field(metadata={"static": True})

    @property
    def axes(self) -> tuple[int, ...]:
        return self.local.axes

    def sum(self, terms: T, fold: bool = False) -> T:
        return lax.psum(self.local.sum(terms, fold), self.names)

    def weighted_sum(self, weights: Array, x: Array) -> Array:
        return lax.psum(self.local.weighted_sum(weights, x), self.names)

    def max(self, x: Array) -> Array:
        return lax.pmax(self.local.max(lax.stop_gradient(x)), self.names)

    def to_samples(self, values: T) -> T:
        return self.local.to_samples(values)


def across(local: Sets, axis_name: AxisName) -> Sets:
    names = tuple(axis_name) if isinstance(axis_name, tuple) else (axis_name,)
    return local if axis_name is None or not names else Across(local, names)


def axis_names(sets: Sets) -> tuple[Hashable, ...]:
    return sets.names if isinstance(sets, Across) else ()


def local_sets(sets: Sets) -> Sets:
    return sets.local if isinstance(sets, Across) else sets


def of_first_member(x: Array, sets: Sets) -> Array:
    """Sums over members make sense only if all of them work from one point."""
    names = axis_names(sets)
    return lax.psum(jnp.where(lax.axis_index(names) == 0, x, 0), names) if names else x
