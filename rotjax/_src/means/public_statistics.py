"""Outliers, clusters, spread and error bars."""

from jax import Array

from ..core.arguments import ArrayLike, Axes
from ..core.compiling import compiled
from ..core.reductions import read_samples
from ..core.representations import MATRICES
from ..core.status import MaybeInfo, optional_info
from . import robust, statistics
from .confidence import Region
from .estimators import MeanName


@optional_info
@compiled("axis", "return_info")
def robust_mean(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    threshold: float | Array = robust.THRESHOLD,
) -> MaybeInfo[Array]:
    """The centre of the strongest cluster, even if nearly all samples are outliers.

    It minimises the mean of min(θ, threshold), so it is the geodesic median of the samples within
    `threshold` of itself, and the rest have no say. Of two clusters of about one size, the tighter
    wins. Time and memory are linear in N.

    Args:
        R: Rotations `(..., N, 3, 3)`.
        weights, axis, where, return_info: As in `projected_mean`.
        threshold: In radians: about four times the inliers' noise on each axis. It must be
            positive; a traced one that is not gives NaN and `BAD_WEIGHT`.

    Returns:
        Rotations `(..., 3, 3)`, or a pair of them and a `MeanInfo`.

    Reference: Lee and Civera, Robust Single Rotation Averaging Revisited.

    >>> R = rotjax.exp([[0, 0, z] for z in (0.4, 0.5, 0.6, 1.5, 2.0, 2.5, 3.0)])
    >>> print(rotjax.angle(rotjax.robust_mean(R)).round(4))
    0.5
    """
    samples = read_samples(MATRICES, R, weights, where, axis)
    return MATRICES.report(statistics.robust_mean(samples, threshold), return_info)


@compiled("k", "axis")
def modes(
    R: ArrayLike,
    k: int,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    threshold: float | Array = robust.THRESHOLD,
) -> tuple[Array, Array]:
    """The centres `(..., k, 3, 3)` of the k strongest clusters, and their shares `(..., k)`.

    Each is the `robust_mean` of the samples that are no inliers of an earlier one, and its share is
    that of its inliers in the whole weight. The largest share comes first. Once no sample is left,
    the centre is NaN and the share 0. A bad sample or weight makes both NaN. `k` must be concrete.

    >>> R = rotjax.exp([[0, 0, z] for z in (0.4, 0.5, 0.6, 2.0)])
    >>> centres, shares = rotjax.modes(R, 3)
    >>> print(rotjax.angle(centres).round(4), shares)
    [0.5 2.  nan] [0.75 0.25 0.  ]
    """
    return statistics.modes(read_samples(MATRICES, R, weights, where, axis), k, threshold)


@compiled("axis")
def covariance(
    R: ArrayLike,
    mean: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
) -> Array:
    """The weighted mean `(..., 3, 3)` of wwᵀ, where w = `log(mean.T @ R)`, in square radians.

    `R` is `(..., N, 3, 3)` and `mean` `(..., 3, 3)`. There is no N − 1 correction. The other
    arguments are as in `projected_mean`.
    """
    return statistics.covariance(read_samples(MATRICES, R, weights, where, axis), mean)


@compiled("axis", "method")
def confidence_region(
    R: ArrayLike,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    level: float | Array = 0.95,
) -> Region:
    """A mean, and an ellipsoid round it that holds the true mean with probability `level`.

    The samples must be independent draws from one distribution, of any shape. The level is exact
    for small Gaussian noise with "karcher" or "projected", and otherwise is approached as N grows.

    Args:
        R: Rotations `(..., N, 3, 3)`.
        axis, where: As in `projected_mean`.
        method: "projected", "karcher" or "median" (the geodesic one).
        level: Between 0 and 1.

    Returns:
        A `Region`. It is NaN for a set with a bad sample or fewer than four. Its covariance alone
        is NaN if the samples do not pin the mean down, as when a median's lie on one geodesic.

    >>> R = rotjax.exp(0.1 * jax.random.normal(jax.random.key(0), (50, 3)))
    >>> mean, covariance, limit = rotjax.confidence_region(R)
    >>> h = rotjax.log(mean.T @ jnp.eye(3))
    >>> print(h @ jnp.linalg.solve(covariance, h) <= limit)
    True
    """
    samples = read_samples(MATRICES, R, None, where, axis)
    return statistics.confidence_region(samples, method, level)
