"""Which samples belong to which mean: those along some axes, or those with one segment id.

Either kind may also reach across the members of a named axis, such as the devices of `shard_map`.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from ..xla import finite_or_zero, pack, sums, unpack, weighted_sum
from .arguments import AxisName
from .hashing import golden_fractions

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


def of_first_member(x: Array, groups: Groups) -> Array:
    """Sums over members make sense only if all of them work from one point."""
    names = axis_names(groups)
    return lax.psum(jnp.where(lax.axis_index(names) == 0, x, 0), names) if names else x


BUCKET = 64


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Segments:
    """Groups named by ids.

    A scatter adds in sequence, which in float32 ruins a sum of millions. So a large group is first
    scattered over buckets of about `BUCKET` samples, those into buckets of buckets, and so on.
    """

    ids: Array  # `sizes[-1]` marks a dropped sample
    routes: tuple[Array, ...]  # for each level, where each item is added
    sizes: tuple[int, ...] = field(metadata={"static": True})
    axis: int = field(metadata={"static": True})

    @property
    def axes(self) -> tuple[int, ...]:
        return (self.axis,)

    def sum(self, terms: T, fold: bool = False) -> T:
        leaves, nesting = jax.tree.flatten(terms)
        if not leaves:
            return terms
        total = self._summed(pack(leaves))  # one scatter of rows beats one for each component
        return jax.tree.unflatten(nesting, unpack(total))

    def weighted_sum(self, weights: Array, x: Array) -> Array:
        flat = finite_or_zero(lax.collapse(x, weights.ndim))
        total = self._summed(finite_or_zero(weights)[..., None] * flat)
        return total.reshape(total.shape[:-1] + x.shape[weights.ndim :])

    def _summed(self, x: Array) -> Array:
        for route, size in zip(self.routes, self.sizes):
            x = self._scatter(x, route, size, 0, "add")
        return x

    def max(self, x: Array) -> Array:
        floating = jnp.issubdtype(x.dtype, jnp.floating)
        lowest = -jnp.inf if floating else jnp.iinfo(x.dtype).min
        return self._scatter(x, self.ids, self.sizes[-1], lowest, "max")

    def to_samples(self, values: T) -> T:
        ids = jnp.minimum(self.ids, self.sizes[-1] - 1)
        return jax.tree.map(lambda x: jnp.take(x, ids, self.axis, mode="clip"), values)

    def members(self) -> Array:
        return _counts(self.ids, self.sizes[-1])

    def ranks(self) -> Array:
        """How many samples of its own group come before each sample."""
        index = lax.iota(jnp.int32, self.ids.size)
        ids, places = lax.sort((self.ids, index), num_keys=1)
        members = _counts(self.ids, self.sizes[-1] + 1)
        firsts = (lax.cumsum(members) - members).take(ids, mode="clip")
        return jnp.zeros_like(places).at[places].set(index - firsts, mode="drop")

    def _scatter(self, x: Array, route: Array, size: int, fill: Any, how: str) -> Array:
        """What is dropped goes to a spare place, so no index is ever out of range."""
        shape = (*x.shape[: self.axis], size + 1, *x.shape[self.axis + 1 :])
        places = jnp.full(shape, fill, x.dtype).at[(slice(None),) * self.axis + (route,)]
        return lax.slice_in_dim(getattr(places, how)(x, mode="drop"), 0, size, axis=self.axis)


def plan_segments(ids: Array, count: int, axis: int) -> Segments:
    """Plan the sums, in time linear in samples plus groups. Ids out of range are dropped."""
    owners = ids = in_range_or(ids, count)
    members = _counts(ids, count)
    # A symbolic number of samples gets the levels that any number needs.
    symbolic = is_symbolic_dim(ids.size)
    most, filled = (2**30, count) if symbolic else (ids.size, jax.core.min_dim(count, ids.size))
    routes: list[Array] = []
    sizes = []
    while most > BUCKET:
        buckets = (members + BUCKET - 1) // BUCKET
        ends = lax.cumsum(buckets)
        size = ids.size // BUCKET ** (len(routes) + 1) + filled
        end, choices = (jnp.take(x, jnp.minimum(owners, count - 1)) for x in (ends, buckets))
        routes.append(jnp.where(owners < count, end - 1 - _pick_bucket(choices), size))
        sizes.append(size)
        owners = lax.cumsum(_counts(jnp.minimum(ends, size), size))
        members, most = buckets, -(-most // BUCKET)
    return Segments(ids, (*routes, owners), (*sizes, count), axis)


def in_range_or(ids: Array, count: int) -> Array:
    narrow = ids.astype(jnp.int32)
    in_range = (narrow.astype(ids.dtype) == ids) & (narrow >= 0) & (narrow < count)
    return jnp.where(in_range, narrow, count)


def _counts(ids: Array, count: int) -> Array:
    return jax.ops.segment_sum(jnp.ones_like(ids), ids, count + 1)[:count]


def _pick_bucket(choices: Array) -> Array:
    """For each item a number below its `choices`."""
    fraction = golden_fractions(lax.iota(jnp.uint32, choices.size))
    return jnp.minimum((fraction * choices.astype(jnp.float32)).astype(jnp.int32), choices - 1)
