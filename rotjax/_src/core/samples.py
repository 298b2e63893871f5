"""Weighted, masked and grouped samples: the one input of every mean."""

import math
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import lead, unit_scale
from ..algebra.vector import or_zero
from ..xla.storage import stored
from .groups import Groups, golden_fractions
from .status import Status, status_where
from .weights import as_weights, balance, forgive_rounding, severity, status_of, usable_weight

T = TypeVar("T")


class Samples(NamedTuple):
    points: Any
    valid: Array | None  # for each sample, if there are weights
    weights: Array | None  # at most 2, and 0 where a sample does not count; None for all ones
    total: Array  # of each group's weights, or 1 if there are none
    status: Array  # for each group
    groups: Groups
    gain: Array | None = None  # if weights may be negative, Σ|w|/Σw: how they magnify rounding

    def average(self, terms: T) -> T:
        """The weighted mean of per-sample terms, which must be finite."""
        weights = self.weights
        if weights is not None:
            terms = jax.tree.map(lambda x: lead(weights, x) * x, terms)
        return jax.tree.map(lambda x: x / lead(self.total, x), self.groups.sum(terms))

    def average_raw(self, x: Array) -> Array:
        """`average` of an array that may hold anything at samples that are not valid."""
        if self.valid is None or self.weights is None:
            return self.average(x)
        weighted = stored(lead(self.weights, x) * jnp.where(lead(self.valid, x), x, 0))
        return self._replace(weights=None).average(weighted)

    def counts(self) -> Array:
        return jnp.array(True) if self.weights is None else self.weights != 0

    def counted_weights(self) -> Array:
        return jnp.ones((), self.total.dtype) if self.weights is None else self.weights

    def size(self) -> int:
        """How many samples lie along the groups' axes."""
        return math.prod(jax.tree.leaves(self.points)[0].shape[k] for k in self.groups.axes)

    def magnification(self) -> Array | float:
        return 1.0 if self.gain is None else self.gain

    def none_negative(self) -> Array | bool:
        return self.gain is None or self.all(self.counted_weights() >= 0)

    def all(self, condition: Array) -> Array:
        """Whether every sample that counts meets `condition`."""
        return self.groups.max((self.counts() & ~condition).astype(jnp.int32)) <= 0

    def max(self, x: Array) -> Array:
        """The highest value at a sample that counts."""
        return self.groups.max(jnp.where(self.counts(), x, -jnp.inf))

    def positions(self) -> Array:
        """Numbers that put the samples of each group in order."""
        like = jax.tree.leaves(self.points)[0]
        index = jnp.zeros_like(like, jnp.int32)
        for axis in self.groups.axes:
            index = index * like.shape[axis] + lax.broadcasted_iota(jnp.int32, like.shape, axis)
        return index

    def scattered(self) -> Array:
        """Scores from 0 to 1, which take samples that come sorted in an even spread."""
        return golden_fractions(self.positions()).astype(self.total.dtype)

    def highest(self, score: Array) -> Array:
        """A mask of one sample in each group: the last that counts and has the highest score."""
        index = self.positions()
        top = self.counts() & (score == self.groups.spread(self.max(score)))
        return index == self.groups.spread(self.groups.max(jnp.where(top, index, -1)))

    def pick(self, score: Array, values: T) -> T:
        """Of each group, the values of its `highest` sample."""
        return self.groups.sum(or_zero(self.highest(score), values))

    def among(self, kept: Array) -> "Samples":
        """Only the samples that are `kept`. Their weights must not be negative."""
        weights = jnp.where(kept, self.counted_weights(), 0)
        total = self.groups.sum(weights)
        fewer = self._replace(weights=weights, total=jnp.where(total > 0, total, 1))
        return fewer.failing(total <= 0, Status.NO_SAMPLES)

    def usable(self) -> Array:
        return self.status == Status.OK

    def failing(self, failed: Array, status: Status) -> "Samples":
        """The same samples, with the groups that `failed` marked."""
        return self._replace(status=jnp.maximum(self.status, status_where(failed, status)))


class Grouping(NamedTuple):
    """How samples are weighed and grouped. `weights` and `where` broadcast to the batch `shape`."""

    shape: tuple[int, ...]
    weights: Array | None
    where: Array | None
    groups: Groups
    signed: bool = False  # whether weights may be negative

    @property
    def is_uniform(self) -> bool:
        return self.weights is None and self.where is None


def collect(points: Any, valid: Array, grouping: Grouping) -> Samples:
    """Weigh the samples and diagnose each group."""
    shape, weights, where, groups, signed = grouping
    points, valid = widen(points, valid, shape)
    if grouping.is_uniform:
        spoiled = groups.max((~valid).astype(jnp.int32)) > 0
        return unchecked(points, grouping).failing(spoiled, Status.BAD_SAMPLE)

    dtype = jax.tree.leaves(points)[0].dtype
    given = jnp.ones((), dtype) if weights is None else as_weights(weights, dtype)
    given = given if where is None else jnp.where(where, given, 0)
    if weights is None:
        kept = usable_weight(given, valid)
    else:
        peak = groups.max(jnp.abs(lax.stop_gradient(usable_weight(given, valid, signed))))
        if not signed:
            given = forgive_rounding(given, groups.spread(peak), weights.dtype)
        kept = usable_weight(given, valid, signed) * groups.spread(unit_scale(peak))
    status = status_of(groups.max(severity(given, valid, signed)))
    kept = kept.astype(dtype)
    total, gain = groups.sum(kept), None
    if signed and weights is not None:
        total, gain, status = balance(total, groups.sum(jnp.abs(kept)), status)
    return Samples(points, valid, kept, jnp.where(total > 0, total, 1), status, groups, gain)


def unchecked(points: Any, grouping: Grouping) -> Samples:
    """`collect` with no validity mask and so no pass over the samples, for a uniform grouping."""
    like, groups = jax.tree.leaves(points)[0], grouping.groups
    # A sum that only lends its shape and sharding is never computed.
    summed = like.sum((*groups.axes, *range(len(grouping.shape), like.ndim)))
    status = jnp.zeros_like(summed, jnp.int32)
    total = jnp.full_like(status, math.prod(grouping.shape[k] for k in groups.axes), like.dtype)
    return Samples(points, None, None, total, status, groups)


def widen(points: Any, valid: Array, shape: tuple[int, ...]) -> tuple[Any, Array]:
    """Points and their validity, broadcast to a batch shape."""
    rank = valid.ndim
    return jax.tree.map(lambda x: jnp.broadcast_to(x, shape + x.shape[rank:]), (points, valid))
