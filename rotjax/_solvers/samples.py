"""Weighted, masked and grouped samples: the one input of every mean."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._kernels.scalar import lead, unit_scale
from .groups import Groups
from .info import Status

T = TypeVar("T")


class Samples(NamedTuple):
    points: Any
    valid: Array  # for each sample
    weights: Array | None  # at most 2, and 0 where a sample does not count; None for all ones
    total: Array  # of each group's weights, or 1 if there are none
    status: Array  # for each group
    groups: Groups

    def average(self, terms: T) -> T:
        """The weighted mean of per-sample terms, which must be finite."""
        weights = self.weights
        if weights is not None:
            terms = jax.tree.map(lambda x: lead(weights, x) * x, terms)
        return jax.tree.map(lambda x: x / lead(self.total, x), self.groups.sum(terms))

    def average_raw(self, x: Array) -> Array:
        """`average` of an array that may hold anything at samples that are not valid."""
        return self.average(x if self.weights is None else jnp.where(lead(self.valid, x), x, 0))

    def counts(self) -> Array:
        return self.valid if self.weights is None else self.weights > 0

    def all(self, condition: Array) -> Array:
        """Whether every sample that counts meets `condition`."""
        return self.groups.max((self.counts() & ~condition).astype(jnp.int32)) <= 0

    def usable(self) -> Array:
        return self.status == Status.OK

    def failing(self, failed: Array, status: Status) -> "Samples":
        """The same samples, with the groups that `failed` marked."""
        return self._replace(status=jnp.maximum(self.status, _code(failed, status)))


def collect(
    points: Any, valid: Array, weights: Array | None, where: Array | None, groups: Groups
) -> Samples:
    """Weigh the samples and diagnose each group. `weights` and `where` broadcast to `valid`."""
    dtype = jax.tree.leaves(points)[0].dtype
    if weights is None and where is None:
        spoiled = groups.max((~valid).astype(jnp.int32)) > 0
        total = jnp.full_like(spoiled, valid.shape[groups.axis], dtype)
        return Samples(points, valid, None, total, _code(spoiled, Status.BAD_SAMPLE), groups)

    # Wider weights keep their range until they are scaled.
    given = jnp.ones((), dtype) if weights is None else weights
    given = given.astype(jnp.result_type(dtype, given))
    given = given if where is None else jnp.where(where, given, 0)
    sound = (given >= 0) & (given < jnp.inf)
    # The worst sample decides. NO_SAMPLES stands in for a good one, and 0 for one that is left out.
    rank = jnp.where(valid, jnp.int32(Status.NO_SAMPLES), jnp.int32(Status.BAD_SAMPLE))
    worst = groups.max(jnp.where(sound, rank * (given > 0), jnp.int32(Status.BAD_WEIGHT)))
    status = jnp.where(
        worst > Status.NO_SAMPLES, worst, _code(worst < Status.NO_SAMPLES, Status.NO_SAMPLES)
    )

    # A valid sample keeps its weight even at 0, where the derivative in that weight is not 0.
    kept = jnp.where(valid & sound, given, 0)
    if weights is not None:
        kept = kept * groups.spread(unit_scale(groups.max(lax.stop_gradient(kept))))
    kept = kept.astype(dtype)
    total = groups.sum(kept)
    return Samples(points, valid, kept, jnp.where(total > 0, total, 1), status, groups)


def _code(failed: Array, status: Status) -> Array:
    return failed.astype(jnp.int32) * status.value
