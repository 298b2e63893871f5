"""The rotation with the least mean of min(θ, threshold), and the clusters that it leaves.

It is the median of its own inliers (Lee and Civera, Robust Single Rotation Averaging Revisited).
The search for it starts from the sample with the least cost.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from ..algebra import quaternion
from ..algebra.quaternion import Quaternion
from ..algebra.scalar import eps, nan_unless
from ..algebra.vector import select
from ..core.implicit import differentiable
from ..core.samples import Samples
from ..core.status import Estimate, Status
from ..xla.storage import barrier, materialize
from . import hough, median, radial
from .estimators import OBJECTIVES

THRESHOLD = 0.35
CANDIDATES = 32  # in a large set, only so many samples have their cost computed
_SMALL = 64
_Tried = tuple[Array, Quaternion, Array]


def mean(samples: Samples, threshold: Array) -> Estimate:
    return _fit(samples, threshold)[0]


def modes(count: int, samples: Samples, threshold: Array) -> tuple[Quaternion, Array]:
    """The means and their shares along a new last axis, largest first."""

    def take_next(left: Array, _: None) -> tuple[Array, tuple[Quaternion, Array]]:
        estimate, inliers = _fit(samples.subset(left), threshold)
        share = samples.average((left & inliers).astype(samples.total.dtype))
        return left & ~inliers, (estimate.point, share)

    everything = jnp.ones_like(samples.points[0], bool)
    points, shares = jax.tree.map(
        lambda x: jnp.moveaxis(x, 0, -1), lax.scan(take_next, everything, length=count)[1]
    )
    order = jnp.argsort(shares, descending=True)
    points, shares = jax.tree.map(lambda x: jnp.take_along_axis(x, order, -1), (points, shares))
    return points, nan_unless(samples.status <= Status.NO_SAMPLES, shares)


def _fit(samples: Samples, threshold: Array) -> tuple[Estimate, Array]:
    """The mean, and which samples are its inliers."""
    fixed = lax.stop_gradient(samples)
    threshold = jnp.clip(lax.stop_gradient(threshold), 8 * eps(threshold), 4)

    def inliers(point: Quaternion) -> Array:
        return barrier(radial.angles(point, fixed) <= threshold)

    found = OBJECTIVES["median"].alternate(
        lambda point: fixed.subset(inliers(point)), _start(fixed, threshold), fixed.is_ok()
    )
    kept = inliers(found.state)
    cluster = samples.subset(kept)
    point = differentiable(median.STATIONARITY[False], found.state, cluster)
    unique = median.is_unique(found.state, lax.stop_gradient(cluster))
    unique &= _is_isolated(found.state, fixed, threshold)
    return found.estimate(point, samples.status, unique), kept


def _start(samples: Samples, threshold: Array) -> Quaternion:
    """The best sample of a small set. In a large one, of the most crowded that are well apart."""

    def support(r: Quaternion) -> Array:
        return jnp.maximum(1 - quaternion.angle(r) / threshold, 0)

    size = samples.size()
    if is_symbolic_dim(size) or size > _SMALL:
        return best_sample(samples, hough.density(samples, threshold), CANDIDATES, support, 0.75)[0]
    return best_sample(samples, jnp.zeros_like(samples.points[0]), size, support, 1)[0]


def best_sample(
    samples: Samples,
    promise: Array,
    tries: int,
    support: Callable[[Quaternion], Array],
    alike: float,
) -> tuple[Quaternion, Array]:
    """Of the samples with most `promise`, the one that the others `support` most, and how much.

    One that supports a sample already tried by more than `alike` is passed over.
    """

    def consider(so_far: _Tried, _: None) -> tuple[_Tried, None]:
        promise, best, most = so_far
        chosen = samples.argmax_mask(promise)
        candidate = radial.chosen(samples, chosen)
        each = materialize(support(radial.relative(candidate, samples)))
        total = barrier(samples.average(each))
        promise = jnp.where(chosen | (each > alike), -1, promise)
        return (promise, *select(total > most, (candidate, total), (best, most))), None

    zero = jnp.zeros_like(samples.total)
    start = tuple(zero + x for x in quaternion.identity(zero))
    return lax.scan(consider, (promise, start, zero), length=tries)[0][1:]


def _is_isolated(point: Quaternion, samples: Samples, threshold: Array) -> Array:
    """Whether every minimiser has the inliers that `point` has.

    min(θ, threshold) is a metric. So with a share s > ½ of inliers, the triangle inequality puts
    every minimiser within 2 Σ w θ/(2s − 1) of the point, for the sum over inliers.
    """
    angles = radial.angles(point, samples)
    inside = (angles <= threshold).astype(angles.dtype)
    share, spread = samples.average((inside, inside * angles))
    clearance = jnp.minimum(-samples.max(-jnp.abs(angles - threshold)), threshold)
    return 2 * spread + 16 * eps(angles) < (2 * share - 1) * clearance
