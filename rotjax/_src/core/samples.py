"""Weighted, masked and grouped samples: the one input of every mean."""

import math
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import eps, expand_like, is_normal, is_subnormal, unit_scale
from ..algebra.vector import or_zero
from ..xla import materialize, on_cpu_else
from .arguments import DTypeLike
from .groups import Groups, axis_names
from .hashing import golden_fractions
from .iteration import Load
from .status import Status, status_where

T = TypeVar("T")


class Samples(NamedTuple):
    points: Any
    valid: Array | None  # for each sample, if there are weights
    weights: Array | None  # at most 2, and 0 where a sample does not count; None for all ones
    total: Array  # of each group's weights, or 1 if there are none
    status: Array  # for each group
    groups: Groups
    cancellation: Array | None = None  # Σ|w|/Σw, if weights may be negative
    order: Array | None = None  # the samples' `positions`, if they were picked from more
    load: Load | None = None

    def average(self, terms: T) -> T:
        """The weighted mean of per-sample terms, which must be finite."""
        weights = self.weights
        if weights is not None:
            terms = jax.tree.map(lambda x: expand_like(weights, x) * x, terms)
        share = 1 / self.total  # each quotient would be a loop to compile
        return jax.tree.map(lambda x: x * expand_like(share, x), self.groups.sum(terms))

    def average_raw(self, x: Array) -> Array:
        """`average` of an array that may hold anything at samples that are not valid."""
        if self.valid is None or self.weights is None:
            return self.average(x)
        weighted = materialize(  # speeds up projected_mean
            expand_like(self.weights, x) * jnp.where(expand_like(self.valid, x), x, 0)
        )
        return self._replace(weights=None).average(weighted)

    def counted(self) -> Array:
        return jnp.array(True) if self.weights is None else self.weights != 0

    def counted_weights(self) -> Array:
        return jnp.ones((), self.total.dtype) if self.weights is None else self.weights

    def size(self) -> int:
        """How many samples lie along the groups' axes."""
        return math.prod(jax.tree.leaves(self.points)[0].shape[k] for k in self.groups.axes)

    def condition_number(self) -> Array | float:
        """How much the weighted sum magnifies rounding errors."""
        return 1.0 if self.cancellation is None else self.cancellation

    def none_negative(self) -> Array | bool:
        return self.cancellation is None or self.all(self.counted_weights() >= 0)

    def all(self, condition: Array) -> Array:
        """Whether every sample that counts meets `condition`."""
        return self.groups.max((self.counted() & ~condition).astype(jnp.int32)) <= 0

    def max(self, x: Array) -> Array:
        """The highest value at a sample that counts."""
        return self.groups.max(jnp.where(self.counted(), x, -jnp.inf))

    def positions(self) -> Array:
        """Numbers that put the samples of each group in order."""
        if self.order is not None:
            return self.order
        like = jax.tree.leaves(self.points)[0]
        index = jnp.zeros_like(like, jnp.int32)
        for axis in self.groups.axes:
            index = index * like.shape[axis] + lax.broadcasted_iota(jnp.int32, like.shape, axis)
        return index

    def shuffle_keys(self) -> Array:
        """Scores from 0 to 1, in whose order samples that come sorted are spread evenly."""
        return golden_fractions(self.positions()).astype(self.total.dtype)

    def argmax_mask(self, score: Array) -> Array:
        """A mask of one sample in each group: the last that counts and has the highest score."""
        index = self.positions()
        top = self.counted() & (score == self.groups.to_samples(self.max(score)))

        def last(order: Array) -> Array:
            return order == self.groups.to_samples(self.groups.max(jnp.where(top, order, -1)))

        if names := axis_names(self.groups):  # one index for all members could overflow
            index = jnp.where(last(lax.axis_index(names)), index, -2)
        return last(index)

    def heaviest(self, values: T) -> T:
        """The values at each group's heaviest sample, or at the last if several weigh most."""
        if self.weights is None:  # a search among constants would be run while compiling
            return self.groups.sum(or_zero(self.positions() == self.size() - 1, values))
        return self.groups.sum(or_zero(self.argmax_mask(self.weights), values))

    def subset(self, kept: Array) -> "Samples":
        """Only the samples that are `kept`. Their weights must not be negative."""
        weights = jnp.where(kept, self.counted_weights(), 0)
        total = self.groups.sum(weights)
        fewer = self._replace(weights=weights, total=jnp.where(total > 0, total, 1))
        return fewer.fail_where(total <= 0, Status.NO_SAMPLES)

    def is_ok(self) -> Array:
        return self.status == Status.OK

    def fail_where(self, failed: Array, status: Status) -> "Samples":
        """The same samples, with the groups that `failed` marked."""
        return self._replace(status=jnp.maximum(self.status, status_where(failed, status)))


class Grouping(NamedTuple):
    """How samples are weighed and grouped. `weights` and `where` broadcast to the batch `shape`."""

    shape: tuple[int, ...]
    weights: Array | None
    where: Array | None
    groups: Groups
    signed: bool = False  # whether weights may be negative
    peak: Array | None = None  # each group's largest weight, if it has more samples than these

    @property
    def is_uniform(self) -> bool:
        return self.weights is None and self.where is None


def collect(points: Any, valid: Array, grouping: Grouping) -> Samples:
    """Weigh the samples and diagnose each group."""
    shape, weights, where, groups, signed, peak = grouping
    points, valid = broadcast_points(points, valid, shape)
    if grouping.is_uniform:
        spoiled = _worst(groups, ~valid) > 0
        return unchecked(points, grouping).fail_where(spoiled, Status.BAD_SAMPLE)

    dtype = jax.tree.leaves(points)[0].dtype
    given = jnp.ones((), dtype) if weights is None else as_weights(weights, dtype)
    given = given if where is None else jnp.where(where, given, 0)
    if weights is None:
        kept = usable_weight(given, valid)
    else:
        if peak is None:
            peak = groups.max(jnp.abs(lax.stop_gradient(usable_weight(given, valid, signed))))
        peak = peak.astype(given.dtype)
        # Beside so small a peak, a subnormal weight matters but has lost its digits.
        is_faint = groups.to_samples(~is_normal(eps(peak) * peak))
        given = jnp.where(is_faint & is_subnormal(given), -jnp.inf, given)
        if not signed:
            given = clip_rounding(given, groups.to_samples(peak), weights.dtype)
        kept = usable_weight(given, valid, signed) * groups.to_samples(unit_scale(peak))
    status = status_of(_worst(groups, severity(given, valid, signed)))
    kept = kept.astype(dtype)
    total, cancellation = groups.sum(kept), None
    if signed and weights is not None:
        total, cancellation, status = signed_total(total, groups.sum(jnp.abs(kept)), status)
    return Samples(
        points, valid, kept, jnp.where(total > 0, total, 1), status, groups, cancellation
    )


def unchecked(points: Any, grouping: Grouping) -> Samples:
    """`collect` with no validity mask and so no pass over the samples, for a uniform grouping."""
    like, groups = jax.tree.leaves(points)[0], grouping.groups
    # A sum that only lends its shape and sharding is never computed.
    summed = like.sum((*groups.axes, *range(len(grouping.shape), like.ndim)))
    count: float = math.prod(grouping.shape[k] for k in groups.axes)
    if names := axis_names(groups):
        summed, count = lax.psum(summed, names), float(count * lax.axis_size(names))
    status = jnp.zeros_like(summed, jnp.int32)
    total = jnp.full_like(status, count, like.dtype)
    return Samples(points, None, None, total, status, groups)


def broadcast_points(points: Any, valid: Array, shape: tuple[int, ...]) -> tuple[Any, Array]:
    """Points and their validity, broadcast to a batch shape."""
    rank = valid.ndim
    return jax.tree.map(lambda x: jnp.broadcast_to(x, shape + x.shape[rank:]), (points, valid))


def as_weights(weights: Array, dtype: DTypeLike) -> Array:
    """Floats. Those wider than the samples keep their range until they are scaled."""
    wide = jnp.issubdtype(weights.dtype, jnp.floating) and weights.dtype.itemsize == 8
    return weights.astype(weights.dtype if wide and not jax.typeof(weights).weak_type else dtype)


def clip_rounding(weight: Array, peak: Array, given: DTypeLike) -> Array:
    """0 for a weight that is negative by rounding beside `peak`, in the type it was `given` in."""
    if not jnp.issubdtype(given, jnp.floating):
        return weight
    limit = -min(float(jnp.finfo(given).eps), float(jnp.finfo(jnp.float32).eps)) * peak
    return weight - lax.stop_gradient(jnp.where((weight < 0) & (weight >= limit), weight, 0))


def usable_weight(weight: Array, valid: Array, signed: bool = False) -> Array:
    """A valid sample keeps its weight even at 0, where the derivative in that weight is not 0."""
    return jnp.where(valid & _is_valid_weight(weight, signed), weight, 0)


def severity(weight: Array, valid: Array, signed: bool) -> Array:
    """Each sample's fault as a status, with NO_SAMPLES for a good one and 0 for one left out."""
    own = jnp.where(valid, jnp.int32(Status.NO_SAMPLES), jnp.int32(Status.BAD_SAMPLE))
    counted = jnp.where(weight != 0, own, 0)
    return jnp.where(_is_valid_weight(weight, signed), counted, jnp.int32(Status.BAD_WEIGHT))


def _worst(groups: Groups, codes: Array) -> Array:
    """A CPU stores what it takes the maximum of. A GPU would need a launch more for bytes."""

    def taken_in(dtype: DTypeLike) -> Array:
        return groups.max(codes.astype(dtype)).astype(jnp.int32)

    return on_cpu_else(lambda: taken_in(jnp.int8), lambda: taken_in(jnp.int32))


def status_of(worst: Array) -> Array:
    """A group's status, from the highest `severity` in it."""
    empty = status_where(worst < Status.NO_SAMPLES, Status.NO_SAMPLES)
    return jnp.where(worst > Status.NO_SAMPLES, worst, empty)


def signed_total(total: Array, magnitude: Array, status: Array) -> tuple[Array, Array, Array]:
    """The total, cancellation and status of signed weights, whose sum must be clearly positive."""
    magnitude = lax.stop_gradient(magnitude)
    cancels = total <= 64 * eps(total) * magnitude
    failed = status_where(cancels & (status == Status.OK), Status.BAD_WEIGHT)
    total = jnp.where(cancels, jnp.maximum(magnitude, 1), total)
    return total, magnitude / lax.stop_gradient(total), jnp.maximum(status, failed)


def _is_valid_weight(weight: Array, signed: bool) -> Array:
    return jnp.isfinite(weight) if signed else (weight >= 0) & (weight < jnp.inf)
