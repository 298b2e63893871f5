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


class Groups(Protocol):
    """Reductions from samples to groups, and the way back. `axes` count from the front."""

    @property
    def axes(self) -> tuple[int, ...]: ...

    def sum(self, terms: T, fold: bool = False) -> T:
        """Each array of a pytree, summed within groups. `sums` says when to `fold`."""

    def weighted_sum(self, weights: Array, x: Array) -> Array:
        """The same of weights times a packed `x`, in which what is not finite counts as 0."""

    def max(self, x: Array) -> Array: ...

    def to_samples(self, values: T) -> T:
        """Each group's values, at its samples."""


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
    """Groups with samples on every member of some named axes. Only sums and maxima are sent."""

    local: Groups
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


def across(local: Groups, axis_name: AxisName) -> Groups:
    names = tuple(axis_name) if isinstance(axis_name, tuple) else (axis_name,)
    return local if axis_name is None or not names else Across(local, names)


def axis_names(groups: Groups) -> tuple[Hashable, ...]:
    return groups.names if isinstance(groups, Across) else ()


def local_groups(groups: Groups) -> Groups:
    return groups.local if isinstance(groups, Across) else groups


def of_first_member(x: Array, groups: Groups) -> Array:
    """Sums over members make sense only if all of them work from one point."""
    names = axis_names(groups)
    return lax.psum(jnp.where(lax.axis_index(names) == 0, x, 0), names) if names else x
