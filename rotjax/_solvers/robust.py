"""The rotation with the least mean of min(θ, threshold), and the clusters that it leaves.

It is the median of its own inliers (Lee and Civera, Robust Single Rotation Averaging Revisited).
The search for it starts from the sample with the least cost.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._hints.storage import once
from .._kernels import quaternion
from .._kernels.quaternion import Quaternion
from .._kernels.scalar import eps, nan_unless
from .._kernels.vector import select
from . import median, radial, votes
from .implicit import differentiable
from .info import Estimate, Status
from .objectives import OBJECTIVES
from .samples import Samples

THRESHOLD = 0.35
_CANDIDATES = 32  # in a large set, only so many samples have their cost computed
_SMALL = 64


def mean(samples: Samples, threshold: Array) -> Estimate:
    return _fit(samples, threshold)[0]


def modes(count: int, samples: Samples, threshold: Array) -> tuple[Quaternion, Array]:
    """The means and their shares along a new last axis, largest first."""

    def take_next(left: Array, _: None) -> tuple[Array, tuple[Quaternion, Array]]:
        estimate, inliers = _fit(samples.among(left), threshold)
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
        return once(radial.angles(point, fixed) <= threshold)

    found = OBJECTIVES["median"].alternate(
        lambda point: fixed.among(inliers(point)), _best_sample(fixed, threshold), fixed.usable()
    )
    kept = inliers(found.state)
    point = differentiable(median.STATIONARITY[False], found.state, samples.among(kept))
    unique = _is_isolated(found.state, fixed, threshold) & median.is_unique(
        found.state, fixed.among(kept)
    )
    return found.estimate(point, samples.status, unique), kept


def _best_sample(samples: Samples, threshold: Array) -> Quaternion:
    """Of all samples in a small set. In a large one, of the most crowded that are well apart."""
    size, like = samples.size(), samples.points[0]
    if jax.export.is_symbolic_dim(size) or size > _SMALL:
        promise, tries, apart = votes.density(samples, threshold), _CANDIDATES, 0.25 * threshold
    else:
        promise, tries, apart = jnp.zeros_like(like), size, 0 * threshold + 4 * eps(like)

    def consider(
        so_far: tuple[Array, Quaternion, Array], _: None
    ) -> tuple[tuple[Array, Quaternion, Array], None]:
        promise, best, most = so_far
        candidate = radial.pick(samples, promise)
        angles = radial.angles(candidate, samples)
        gain = once(samples.average(jnp.maximum(threshold - angles, 0)))
        promise = jnp.where(angles <= apart, -1, promise)
        return (promise, *select(gain > most, (candidate, gain), (best, most))), None

    zero = jnp.zeros_like(samples.total)
    start = tuple(zero + x for x in quaternion.identity(zero))
    return lax.scan(consider, (promise, start, zero), length=tries)[0][1]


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
