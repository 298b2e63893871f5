"""Which weights are sound, and the status that they give a group."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from ..algebra.scalar import eps
from .status import Status, status_where


def as_weights(weights: Array, dtype: DTypeLike) -> Array:
    """Floats. Those wider than the samples keep their range until they are scaled."""
    wide = jnp.issubdtype(weights.dtype, jnp.floating) and weights.dtype.itemsize == 8
    return weights.astype(weights.dtype if wide and not jax.typeof(weights).weak_type else dtype)


def forgive_rounding(weight: Array, peak: Array, given: DTypeLike) -> Array:
    """0 for a weight that is negative by rounding beside `peak`, in the type it was `given` in."""
    if not jnp.issubdtype(given, jnp.floating):
        return weight
    limit = -min(float(jnp.finfo(given).eps), float(jnp.finfo(jnp.float32).eps)) * peak
    return weight - lax.stop_gradient(jnp.where((weight < 0) & (weight >= limit), weight, 0))


def usable_weight(weight: Array, valid: Array, signed: bool = False) -> Array:
    """A valid sample keeps its weight even at 0, where the derivative in that weight is not 0."""
    return jnp.where(valid & _is_sound(weight, signed), weight, 0)


def severity(weight: Array, valid: Array, signed: bool) -> Array:
    """Each sample's fault as a status, with NO_SAMPLES for a good one and 0 for one left out."""
    own = jnp.where(valid, jnp.int32(Status.NO_SAMPLES), jnp.int32(Status.BAD_SAMPLE))
    counted = jnp.where(weight != 0, own, 0)
    return jnp.where(_is_sound(weight, signed), counted, jnp.int32(Status.BAD_WEIGHT))


def status_of(worst: Array) -> Array:
    """A group's status, from the highest `severity` in it."""
    empty = status_where(worst < Status.NO_SAMPLES, Status.NO_SAMPLES)
    return jnp.where(worst > Status.NO_SAMPLES, worst, empty)


def balance(total: Array, magnitude: Array, status: Array) -> tuple[Array, Array, Array]:
    """The total, gain and status for signed weights, whose sum must be positive beyond rounding."""
    magnitude = lax.stop_gradient(magnitude)
    cancels = total <= 64 * eps(total) * magnitude
    failed = status_where(cancels & (status == Status.OK), Status.BAD_WEIGHT)
    total = jnp.where(cancels, jnp.maximum(magnitude, 1), total)
    return total, magnitude / lax.stop_gradient(total), jnp.maximum(status, failed)


def _is_sound(weight: Array, signed: bool) -> Array:
    return jnp.isfinite(weight) if signed else (weight >= 0) & (weight < jnp.inf)
