"""From weights, a mask and the samples' validity to `Samples`, with a status for each set."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import eps, is_normal, is_subnormal, nan_unless, unit_scale
from ..xla import barrier, materialize, on_cpu_else, sharded_like
from .arguments import DTypeLike
from .samples import Samples
from .segments import Segments
from .sets import Sets, axis_names, local_sets
from .status import Status, status_where


class Grouping(NamedTuple):
    """How samples are weighed and grouped. `weights` and `where` broadcast to the batch `shape`."""

    shape: tuple[int, ...]
    weights: Array | None
    where: Array | None
    sets: Sets
    signed: bool = False  # whether weights may be negative
    peak: Array | None = None  # each set's largest weight, if it has more samples than these

    @property
    def is_uniform(self) -> bool:
        return self.weights is None and self.where is None

    def masked_weights(self, dtype: DTypeLike) -> Array:
        given = jnp.ones((), dtype) if self.weights is None else as_weights(self.weights, dtype)
        given = given if self.where is None else jnp.where(self.where, given, 0)
        return jnp.broadcast_to(given, self.shape)

    def largest_weight(self, dtype: DTypeLike) -> Array:
        given = lax.stop_gradient(self.masked_weights(dtype))
        if self.peak is not None:
            return self.peak.astype(given.dtype)
        return self.sets.max(jnp.abs(given))


def collect(points: Any, valid: Array, grouping: Grouping) -> Samples:
    """Weigh the samples and diagnose each set.

    The faults ride in the weights, so the one sum that gives the total also gives the status. A bad
    weight becomes NaN, and a bad sample that counts weighs ∞.
    """
    sets, dtype = grouping.sets, jax.tree.leaves(points)[0].dtype
    if grouping.is_uniform:
        points, valid = broadcast_points(points, valid, grouping.shape)
        return unchecked(points, grouping).fail_where(_any(sets, ~valid), Status.BAD_SAMPLE)

    if valid.shape != grouping.shape:  # or each set would check the samples that they share
        valid = materialize(valid)
    given, zero = sharded_like(grouping.masked_weights(dtype), valid), jnp.zeros((), dtype)
    scaled, usable = (given, None) if grouping.weights is None else _scaled(given, grouping, dtype)
    fault = jnp.where(scaled == 0, zero, jnp.inf)
    marked = jnp.where(sharded_like(valid, given), scaled.astype(dtype), fault)
    marked = barrier(marked if usable is None else nan_unless(usable, marked))
    total = sets.sum(marked, fold=True)

    signed = grouping.signed and grouping.weights is not None
    magnitude = sets.sum(jnp.abs(marked), fold=True) if signed else None
    total, cancellation, status = diagnose(total, magnitude)
    # Samples that several sets share stay shared.
    own = tuple(n if k in sets.axes else 1 for k, n in enumerate(grouping.shape))
    points, _ = broadcast_points(points, valid, jnp.broadcast_shapes(own, valid.shape))
    return Samples(points, marked, total, status, sets, cancellation)


def _scaled(given: Array, grouping: Grouping, dtype: DTypeLike) -> tuple[Array, Array]:
    """The weights with each set's largest near 1, and which of them are valid."""
    assert grouping.weights is not None
    peak = grouping.largest_weight(dtype)
    # Beside so small a peak, a subnormal weight matters but has lost its digits.
    is_lost = grouping.sets.to_samples(~is_normal(eps(peak) * peak)) & is_subnormal(given)
    factor = grouping.sets.to_samples(jnp.where(jnp.isfinite(peak), unit_scale(peak), 0))
    if not grouping.signed:
        given = clip_rounding(given, grouping.sets.to_samples(peak), grouping.weights.dtype)
    return given * factor, _is_valid_weight(given, grouping.signed) & ~is_lost


def _any(sets: Sets, flags: Array) -> Array:
    """A CPU stores what it takes the maximum of. A GPU would need a launch more for bytes."""
    return on_cpu_else(*(partial(_any_as, x, sets, flags) for x in (jnp.int8, jnp.int32)))


def _any_as(dtype: DTypeLike, sets: Sets, flags: Array) -> Array:
    return sets.max(flags.astype(dtype)) > 0


def unchecked(points: Any, grouping: Grouping) -> Samples:
    """`collect` with no validity mask and so no pass over the samples, for a uniform grouping."""
    like, sets = jax.tree.leaves(points)[0], grouping.sets
    local, names = local_sets(sets), axis_names(sets)
    if isinstance(local, Segments):
        own = jnp.broadcast_to(local.members(), (*grouping.shape[:-1], local.count))
        members = lax.psum(own, names) if names else own
        status = status_where(members == 0, Status.NO_SAMPLES)
        return Samples(points, None, jnp.maximum(members, 1).astype(like.dtype), status, sets)
    # A sum that only lends its shape and sharding is never computed.
    summed = like.sum((*sets.axes, *range(len(grouping.shape), like.ndim)))
    members = lax.axis_size(names) if names else 1
    status = jnp.zeros_like(lax.psum(summed, names) if names else summed, jnp.int32)
    count = math.prod(grouping.shape[k] for k in sets.axes)
    total = jnp.full_like(status, count, like.dtype) * members
    return Samples(points, None, total, status, sets)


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


def diagnose(total: Array, magnitude: Array | None) -> tuple[Array, Array | None, Array]:
    """A positive total, the cancellation and the status, from the sum of weights that mark faults.

    Signed weights come with the sum of their `magnitude`s, beside which the total must be clear.
    """
    status = jnp.maximum(
        status_where(~is_normal(total if magnitude is None else magnitude), Status.NO_SAMPLES),
        status_where(total == jnp.inf, Status.BAD_SAMPLE),
    )
    status = jnp.maximum(status, status_where(jnp.isnan(total), Status.BAD_WEIGHT))
    total = jnp.where(status == Status.OK, total, 1)
    if magnitude is None:
        return total, None, status
    magnitude = jnp.where(status == Status.OK, lax.stop_gradient(magnitude), 1)
    cancels = total <= 64 * eps(total) * magnitude
    total = jnp.where(cancels, jnp.maximum(magnitude, 1), total)
    status = jnp.maximum(status, status_where(cancels, Status.BAD_WEIGHT))
    return total, magnitude / lax.stop_gradient(total), status


def _is_valid_weight(weight: Array, signed: bool) -> Array:
    return jnp.isfinite(weight) if signed else (weight >= 0) & (weight < jnp.inf)
