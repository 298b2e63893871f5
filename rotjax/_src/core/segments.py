"""Sets named by ids, and their sums.

A scatter adds in sequence, which in float32 ruins a sum of millions. So each segment's samples are
first dealt out to buckets of its own, and long runs of those are added as a tree. That also speeds
up sorted ids on a CPU, where each addition would wait for the one before.
"""

from dataclasses import dataclass, field
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from ..algebra.scalar import expand_like
from ..xla import finite_or_zero, materialize, pack, unpack
from .hashing import golden_fractions

T = TypeVar("T")
_BUCKET = 16  # samples
_RUN = 32  # buckets


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Segments:
    ids: Array  # `count` marks a dropped sample
    buckets: Array  # of the samples
    owners: Array  # of the buckets, in order
    count: int = field(metadata={"static": True})
    axis: int = field(metadata={"static": True})

    @property
    def axes(self) -> tuple[int, ...]:
        return (self.axis,)

    def sum(self, terms: T, fold: bool = False) -> T:
        leaves, nesting = jax.tree.flatten(terms)
        if len(leaves) <= 1:
            return jax.tree.map(self._summed, terms)
        # One scatter of rows beats one for each component, and a CPU stores four faster than three.
        total = self._summed(pack(leaves + leaves[:1] * (len(leaves) == 3)))
        return jax.tree.unflatten(nesting, unpack(total)[: len(leaves)])

    def weighted_sum(self, weights: Array, x: Array) -> Array:
        return self._summed(expand_like(finite_or_zero(weights), x) * finite_or_zero(x))

    def _summed(self, x: Array) -> Array:
        x = self._scatter(x, self.buckets, self.owners.size, 0, "add")
        x, owners, parts = jnp.moveaxis(x, self.axis, 0), self.owners, []
        # Each round adds up the runs that have one owner, and leaves the rest to the last scatter.
        for _ in range(_rounds(self.ids.size)):
            x, owners = _in_runs(x, 0), _in_runs(owners, self.count)
            is_whole = (owners[:, 0] == owners[:, -1]) & (owners[:, 0] < self.count)
            left = jnp.where(is_whole[:, None], self.count, owners)
            parts.append((lax.collapse(x, 0, 2), left.ravel()))
            x, owners = x.sum(1), jnp.where(is_whole, owners[:, 0], self.count)
        x, owners = map(jnp.concatenate, zip(*parts, (x, owners)))
        return self._to_segments(jnp.moveaxis(x, 0, self.axis), owners, 0, "add")

    def max(self, x: Array) -> Array:
        floating = jnp.issubdtype(x.dtype, jnp.floating)
        lowest = -jnp.inf if floating else jnp.iinfo(x.dtype).min
        x = self._scatter(x, self.buckets, self.owners.size, lowest, "max")
        return self._to_segments(x, self.owners, lowest, "max")

    def to_samples(self, values: T) -> T:
        ids = jnp.minimum(self.ids, self.count - 1)
        return jax.tree.map(lambda x: jnp.take(x, ids, self.axis, mode="clip"), values)

    def members(self) -> Array:
        return _counts(self.ids, self.count)[:-1]

    def ranks(self) -> Array:
        """How many samples of its own set come before each sample."""
        index = lax.iota(jnp.int32, self.ids.size)
        ids, places = lax.sort((self.ids, index), num_keys=1)
        members = _counts(self.ids, self.count)
        firsts = (lax.cumsum(members) - members).take(ids, mode="clip")
        return jnp.zeros_like(places).at[places].set(index - firsts, mode="drop")

    def _to_segments(self, x: Array, owners: Array, fill: Any, how: str) -> Array:
        """What is dropped goes to a spare place, so no index is ever out of range."""
        found = self._scatter(x, owners, self.count + 1, fill, how)
        return lax.slice_in_dim(found, 0, self.count, axis=self.axis)

    def _scatter(self, x: Array, places: Array, size: int, fill: Any, how: str) -> Array:
        shape = (*x.shape[: self.axis], size, *x.shape[self.axis + 1 :])
        at = jnp.full(shape, fill, x.dtype).at[(slice(None),) * self.axis + (places,)]
        return getattr(at, how)(x, mode="drop", wrap_negative_indices=False)


def plan_segments(ids: Array, count: int, axis: int) -> Segments:
    """Plan the sums, in time linear in samples plus sets. Ids out of range are dropped."""
    ids = in_range_or(ids, count)
    choices = (_counts(ids, count) + _BUCKET - 1) // _BUCKET
    tables = map(materialize, (lax.cumsum(choices), choices))  # or they fuse into the gathers
    end, choices = (x.take(ids, mode="clip") for x in tables)
    buckets = end - 1 - _pick_bucket(choices)
    size = ids.size // _BUCKET + jax.core.min_dim(count + 1, ids.size)
    if _rounds(ids.size):  # whole runs need no padding
        size = _RUN * (size // _RUN + 1)
    owners = jnp.full(size, count, jnp.int32).at[buckets].min(ids, wrap_negative_indices=False)
    return Segments(ids, buckets, owners, count, axis)


def _rounds(samples: int) -> int:
    """A symbolic number of samples gets the rounds that any number needs."""
    most = 2**30 if is_symbolic_dim(samples) else samples
    return sum(most > 2 * _BUCKET * _RUN**k for k in range(1, 6))


def _in_runs(x: Array, fill: int) -> Array:
    runs = (x.shape[0] + _RUN - 1) // _RUN
    margins = [(0, runs * _RUN - x.shape[0], 0)] + [(0, 0, 0)] * (x.ndim - 1)
    return lax.pad(x, jnp.array(fill, x.dtype), margins).reshape(runs, _RUN, *x.shape[1:])


def in_range_or(ids: Array, count: int) -> Array:
    narrow = ids.astype(jnp.int32)
    in_range = (narrow.astype(ids.dtype) == ids) & (narrow >= 0) & (narrow < count)
    return jnp.where(in_range, narrow, count)


def _counts(ids: Array, count: int) -> Array:
    """The last is that of the dropped samples."""
    return jax.ops.segment_sum(jnp.ones_like(ids), ids, count + 1)


def _pick_bucket(choices: Array) -> Array:
    """For each item a number below its `choices`."""
    fraction = golden_fractions(lax.iota(jnp.uint32, choices.size))
    return jnp.minimum((fraction * choices.astype(jnp.float32)).astype(jnp.int32), choices - 1)
