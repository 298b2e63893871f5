"""The bodies of the functions for outliers, spread and error bars."""

import jax.numpy as jnp
from jax import Array

from ..algebra import matrix
from ..algebra.scalar import nan_unless
from ..core.arguments import ArrayLike, integer, one_of, read_number
from ..core.reductions import read_per_group
from ..core.representations import MATRICES, pack_valid
from ..core.samples import Samples
from ..core.status import Estimate, Status
from ..xla.packing import pack
from ..xla.sharding import sharded_as_batch
from . import closed_form, confidence, hotelling, robust
from .confidence import Region
from .estimators import OBJECTIVES, MeanName


def robust_mean(samples: Samples, threshold: float | Array) -> Estimate:
    return sharded_as_batch(
        lambda x: robust.mean(*x), _with_threshold(samples, threshold), samples.status
    )


def modes(samples: Samples, count: int, threshold: float | Array) -> tuple[Array, Array]:
    count = integer(count, "k", least=1)
    given = _with_threshold(samples, threshold)
    points, shares = sharded_as_batch(lambda x: robust.modes(count, *x), given, samples.status)
    return MATRICES.write(points, shares > 0), shares


def _with_threshold(samples: Samples, threshold: float | Array) -> tuple[Samples, Array]:
    angle, valid = read_number(threshold, "threshold", samples.total)
    return samples.fail_where(~valid, Status.BAD_WEIGHT), angle


def covariance(samples: Samples, mean: ArrayLike) -> Array:
    center, samples = read_per_group(MATRICES, mean, "mean", samples)
    return nan_unless(samples.is_ok(), pack(closed_form.covariance(samples, center)))


def confidence_region(samples: Samples, method: MeanName, level: float | Array) -> Region:
    one_of(method, "method", MeanName)
    share, valid = read_number(level, "level", samples.total)
    estimate = OBJECTIVES[method].solve(samples)
    spread, bounded = confidence.sandwich(OBJECTIVES[method], estimate.point, samples)
    # Without a mask, one limit serves every set.
    count = jnp.asarray(samples.size(), share.dtype) if samples.weights is None else samples.total
    valid &= samples.is_ok() & (count > 3)
    count = jnp.maximum(count, 4)
    bounded &= valid & estimate.converged
    return Region(
        mean=MATRICES.write(estimate.point, valid),
        covariance=pack_valid(matrix.times(1 / count, spread), bounded),
        limit=nan_unless(valid, jnp.broadcast_to(hotelling.limit(count, share), valid.shape)),
    )
