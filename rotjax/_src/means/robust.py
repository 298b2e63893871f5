"""The centre of the strongest cluster, and the clusters that it finds one after another.

With a threshold it is the median of its own inliers. With none it is the fit of `mixture`.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, quaternion
from ..algebra.scalar import eps, nan_unless
from ..core import layouts
from ..core.arguments import ArrayLike, Axes, integer, read_number
from ..core.compaction import with_compaction
from ..core.compiling import compiled
from ..core.implicit import differentiable
from ..core.iteration import Progress
from ..core.representations import MATRICES
from ..core.restarts import Attempt, search_with_kicks
from ..core.sample_inputs import read_samples
from ..core.samples import Samples
from ..core.sets import axis_names
from ..core.status import Estimate, MaybeInfo, Status, optional_info
from ..xla import barrier, sharded_as_batch
from . import candidates, median, mixture, radial
from .alternation import alternate


@optional_info
@compiled(layout=layouts.sets(R=2, by_position=True), tile=True)
def robust_mean(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    threshold: float | Array | None = None,
) -> MaybeInfo[Array]:
    """The centre of the strongest cluster of rotations, even if nearly all samples are outliers.

    By default it fits a Gaussian cluster among uniform outliers, and is the Karcher mean with each
    sample weighed by the probability that it is an inlier. That fit is a local maximum of the
    likelihood, so `info.unique` is false. With a `threshold` it is the truncated median

        argmin over X of Σ wᵢ min(θᵢ, threshold),

    for the angles θᵢ from X to the samples: the geodesic median of those within `threshold` of
    itself. Of two clusters of about one size, the tighter wins. It needs no random key, unlike
    RANSAC, and time and memory are linear in N.

    Args:
        R: Sets of rotations `(..., N, 3, 3)`.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        threshold: The angle in radians beyond which a sample is an outlier, or None to find the
            cluster's width from the samples. Take about four times the inliers' noise on each axis.
            It must be positive: any other raises `ValueError`, or if it is traced gives NaN.

    Returns:
        Rotations `(..., 3, 3)`. With `return_info`, a pair of that and a `MeanInfo`. A set with a
        bad sample, a bad weight or no sample gives NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, z] for z in (0.4, 0.5, 0.6, 1.5, 2.0, 2.5, 3.0)])
        >>> print(rotjax.angle(rotjax.robust_mean(R)).round(4))
        0.5

    References:
        Lee and Civera, "Robust Single Rotation Averaging Revisited", arXiv:2309.05388, 2023.
    """
    samples = read_samples(MATRICES, R, weights, where, axis)
    return MATRICES.report(mean(samples, threshold), return_info)


@compiled(layout=layouts.sets(R=2, by_position=True), tile=True)
def modes(
    R: ArrayLike,
    k: int,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    threshold: float | Array | None = None,
) -> tuple[Array, Array]:
    """The centres of the k strongest clusters of rotations, and their shares of the weight.

    The first centre is the `robust_mean`. Its inliers are the samples within `threshold` of it, or
    by default those that more likely belong to its cluster than not. They are taken out, and the
    next centre is found among the rest in the same way, with a width of its own.

    Args:
        R: Sets of rotations `(..., N, 3, 3)`.
        k: The number of clusters. It must be static under `jit`.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        threshold: The angle in radians beyond which a sample is an outlier, or None to find the
            cluster's width from the samples. Take about four times the inliers' noise on each axis.
            It must be positive: any other raises `ValueError`, or if it is traced gives NaN.

    Returns:
        The centres `(..., k, 3, 3)` and their inliers' shares `(..., k)`, with the largest share
        first. Once no sample is left, the centre is NaN and the share 0. A bad sample or weight
        makes both NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, z] for z in (0.4, 0.5, 0.6, 2.0)])
        >>> centres, shares = rotjax.modes(R, 3)
        >>> print(rotjax.angle(centres).round(4), shares)
        [0.5 2.  nan] [0.75 0.25 0.  ]

    References:
        Lee and Civera, "Robust Single Rotation Averaging Revisited", arXiv:2309.05388, 2023.
    """
    samples = read_samples(MATRICES, R, weights, where, axis)
    count, given = integer(k, "k", least=1), _with_threshold(samples, threshold)
    centres, shares = sharded_as_batch(samples.status, partial(_modes, count), *given)
    return MATRICES.write(centres, shares > 0), shares


def mean(samples: Samples, threshold: float | Array | None = None) -> Estimate:
    given = _with_threshold(samples, threshold)
    return sharded_as_batch(samples.status, lambda *x: _fit(*x)[0], *given)


def _with_threshold(
    samples: Samples, threshold: float | Array | None
) -> tuple[Samples, Array | None]:
    if axis_names(samples.sets):
        raise ValueError(
            "`method` 'robust' needs all samples of a set in one place, so it takes no "
            "`axis_name`; gather them with `jax.lax.all_gather`, or use 'median'"
        )
    if threshold is None:
        return samples, None
    angle, valid = read_number(threshold, "threshold", samples.total)
    return samples.fail_where(~valid, Status.BAD_WEIGHT), angle


def _modes(count: int, samples: Samples, threshold: Array | None) -> tuple[Quaternion, Array]:
    """The means and their shares along a new last axis, largest first."""

    def take_next(left: Array, _: None) -> tuple[Array, tuple[Quaternion, Array]]:
        estimate, inliers = _fit(samples.subset(left), threshold)
        share = samples.average((left & inliers).astype(samples.total.dtype))
        return left & ~inliers, (estimate.point, share)

    everything = jnp.ones_like(samples.like(), bool)
    points, shares = jax.tree.map(
        lambda x: jnp.moveaxis(x, 0, -1), lax.scan(take_next, everything, length=count)[1]
    )
    order = jnp.argsort(shares, descending=True)
    points, shares = jax.tree.map(lambda x: jnp.take_along_axis(x, order, -1), (points, shares))
    return points, nan_unless(samples.status <= Status.NO_SAMPLES, shares)


def _fit(samples: Samples, threshold: Array | None) -> tuple[Estimate, Array]:
    """The mean, and which samples are its inliers."""
    if threshold is None:
        return mixture.fit(samples)
    fixed = lax.stop_gradient(samples)
    threshold = jnp.clip(lax.stop_gradient(threshold), 8 * eps(threshold), 4)

    def support(q: Quaternion, candidate: Quaternion) -> Array:
        return jnp.maximum(1 - quaternion.angle(radial.relative(q, candidate)) / threshold, 0)

    start = candidates.most_supported(fixed, support, threshold, close_if_small=1)
    found = with_compaction(partial(_search, threshold), fixed, start)
    kept = _inliers(found.state, fixed, threshold)
    cluster = samples.subset(kept)
    point = differentiable(median.STATIONARITY[False], found.state, cluster)
    unique = median.is_unique(found.state, lax.stop_gradient(cluster))
    unique &= _is_isolated(found.state, fixed, threshold)
    return found.estimate(point, samples.status, unique), kept


def _inliers(point: Quaternion, samples: Samples, threshold: Array) -> Array:
    return barrier(radial.angles(point, samples) <= threshold)


def _search(threshold: Array, samples: Samples, start: Quaternion) -> Progress:
    def cluster(point: Quaternion) -> Samples:
        return samples.subset(_inliers(point, samples, threshold))

    def attempt(start: Quaternion, active: Array) -> tuple[Attempt, Array]:
        found = alternate(median.search, cluster, start, active, samples.schedule)
        angles = radial.angles(found.state, samples)
        # A sample at the threshold makes a ridge.
        on_ridge = _clearance(angles, samples, threshold) <= 64 * eps(threshold)
        return Attempt(found, samples.average(jnp.minimum(angles, threshold))), on_ridge

    def kicked(point: Quaternion, size: Array) -> Quaternion:
        return radial.kicked(point, size * jnp.minimum(threshold, 1))

    return search_with_kicks(attempt, start, samples.is_ok(), kicked, samples.schedule)


def _clearance(angles: Array, samples: Samples, threshold: Array) -> Array:
    """How near any sample is to changing sides."""
    return -samples.max(-jnp.abs(angles - threshold))


def _is_isolated(point: Quaternion, samples: Samples, threshold: Array) -> Array:
    """Whether every minimiser has the inliers that `point` has.

    min(θ, threshold) is a metric. So with a share s > ½ of inliers, the triangle inequality puts
    every minimiser within 2 Σ w θ/(2s − 1) of the point, for the sum over inliers.
    """
    angles = radial.angles(point, samples)
    inside = (angles <= threshold).astype(angles.dtype)
    share, spread = samples.average((inside, inside * angles))
    clearance = jnp.minimum(_clearance(angles, samples, threshold), threshold)
    return 2 * spread + 16 * eps(angles) < (2 * share - 1) * clearance
