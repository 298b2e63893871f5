"""The spread of samples, and error bars on their mean."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Quaternion, Vector, definite, inversion, matrix, quaternion, tangent
from ..algebra.scalar import divide, eps, nan_unless, safe_sqrt
from ..algebra.vector import dot, scale, select, subtract
from ..core import layouts
from ..core.arguments import ArrayLike, Axes, AxisName, one_of, read_number
from ..core.compiling import compiled
from ..core.representations import MATRICES, Spatial, pack_valid
from ..core.sample_inputs import read_per_set, read_samples
from ..core.samples import Samples
from ..xla import barrier, pack, sharded_like
from . import hotelling, median
from .estimators import ESTIMATORS, PlainName


class Region(NamedTuple):
    """A confidence ellipsoid: the rotations `mean @ exp(h)` with hᵀ covariance⁻¹ h ≤ limit.

    Attributes:
        mean: Rotations `(..., 3, 3)`.
        covariance: That of the mean, not of the samples, `(..., 3, 3)` in square radians.
        limit: `(...)`. The semi-axes, in radians, are `sqrt(limit * eigvalsh(covariance))`.
    """

    mean: Array
    covariance: Array
    limit: Array


@compiled(layout=layouts.sets(R=2))
def covariance(
    R: ArrayLike,
    mean: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    signed_weights: bool = False,
    axis_name: AxisName = None,
) -> Array:
    """The covariance of rotations in the tangent space at a mean, in square radians.

    It is Σ wᵢ hᵢhᵢᵀ / Σ wᵢ, where hᵢ = log(meanᵀ Rᵢ). There is no N − 1 correction. For weights
    that are not meant to add up to 1, multiply the result by their sum.

    Args:
        R: Sets of rotations `(..., N, 3, 3)`.
        mean: The rotations `(..., 3, 3)` to measure from, such as the Karcher mean of each set.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        signed_weights: Whether weights may be negative, as those of an unscented filter are. Their
            sum must be positive. Rounding errors grow by Σ|w|/Σw, and once that passes 1/(64 eps)
            the result is NaN.
        axis_name: An axis of `shard_map`, `pmap` or `vmap` along which the samples lie too, or a
            tuple of them, as in `jax.lax.pmean`. Every member gets the result for all samples.

    Returns:
        Symmetric matrices `(..., 3, 3)`, in the frame of `mean`. A set with a bad sample, a bad
        weight, a bad mean or no sample gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.3], [0, 0, -0.3], [0.1, 0, 0], [-0.1, 0, 0]])
        >>> print(jnp.diag(rotjax.covariance(R, jnp.eye(3))).round(4))
        [0.005 0.    0.045]

    References:
        Pennec, "Intrinsic Statistics on Riemannian Manifolds: Basic Tools for Geometric
            Measurements", Journal of Mathematical Imaging and Vision 25(1), 2006.
    """
    samples = read_samples(MATRICES, R, weights, where, axis, signed_weights, axis_name)
    return covariance_in(MATRICES, samples, mean)


def covariance_in(rep: Spatial, samples: Samples, mean: ArrayLike) -> Array:
    """The body for rotations and for poses."""
    center, samples = read_per_set(rep, mean, "mean", samples)
    h = tangent.log(samples.sets.to_samples(center), samples.points)
    return nan_unless(samples.is_ok(), pack(_second_moments(h, samples)))


@compiled(layout=layouts.sets(R=2))
def confidence_region(
    R: ArrayLike,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    method: PlainName = "karcher",
    level: float | Array = 0.95,
) -> Region:
    """A mean of rotations with error bars: an ellipsoid that is likely to hold the true mean.

    The mean's covariance is the sandwich estimate H⁻¹CH⁻¹/N, where H is the mean Hessian of the
    samples' costs and C the mean square of their gradients. The limit is that of Hotelling's T².

    The samples must be independent draws from one distribution, of any shape. The level is exact
    for small Gaussian noise with "karcher" or "projected", and otherwise is approached as N grows.
    The median's 95% region holds the truth in 91% to 99% of sets of ten or more Gaussian samples,
    even if the noise on one axis is a hundred times that on another.

    Args:
        R: Sets of rotations `(..., N, 3, 3)`.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans that say which samples count; the others may hold anything. Shape `(N,)`
            runs along `axis`, and any other shape broadcasts against the batch.
        method: Which mean of rotations to take: "projected" (the least squared chordal distance),
            "karcher" (the least squared angle) or "median" (the least angle).
        level: The probability that the region holds the true mean, between 0 and 1.

    Returns:
        A `Region` of the mean `(..., 3, 3)`, its covariance `(..., 3, 3)` and the limit `(...)`. It
        is NaN for a set with a bad sample or fewer than four. Its covariance alone is NaN if the
        samples do not pin the mean down, as when a median's lie on one geodesic.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> R = rotjax.exp(0.1 * jax.random.normal(jax.random.key(0), (50, 3)))
        >>> mean, covariance, limit = rotjax.confidence_region(R)
        >>> h = rotjax.log(rotjax.compose(mean.T, jnp.eye(3)))  # from the mean to the truth
        >>> print(h @ jnp.linalg.solve(covariance, h) <= limit)
        True

    References:
        Bhattacharya and Patrangenaru, "Large Sample Theory of Intrinsic and Extrinsic Sample Means
            on Manifolds II", Annals of Statistics 33(3), 2005.
    """
    samples = read_samples(MATRICES, R, None, where, axis)
    one_of(method, "method", PlainName)
    probability, valid = read_number(level, "level", samples.total)
    estimate = ESTIMATORS[method].solve(samples)
    # Without a mask, one limit serves every set.
    count = samples.size() if samples.weights is None else samples.total
    count = jnp.asarray(count, probability.dtype)
    valid &= samples.is_ok() & (count > 3)
    count = jnp.maximum(count, 4)
    spread, bounded = _sandwich(method, estimate.point, samples, count)
    bounded &= valid & estimate.converged
    return Region(
        mean=MATRICES.write(estimate.point, valid),
        covariance=pack_valid(matrix.times(1 / count, spread), bounded),
        limit=nan_unless(valid, sharded_like(hotelling.limit(count, probability), samples.total)),
    )


def _second_moments(w: Vector, samples: Samples) -> Matrix:
    """The mean of wwᵀ, raised by its own rounding so that no eigenvalue comes out negative."""
    moments = samples.average(matrix.build_symmetric(lambda i, j: w[i] * w[j], len(w)))
    return definite.shift(moments, 2 * len(w) * eps(w[0]), definite.axis_traces(moments))


def _sandwich(
    method: PlainName, mean: Quaternion, samples: Samples, count: Array
) -> tuple[Matrix, Array]:
    """N times the covariance of the mean, and whether the cost holds it in every direction."""
    terms = ESTIMATORS[method].sampling_terms(mean, samples)
    scores, hessian = scale(terms.along, terms.x), terms.mean_hessian(samples)
    spread = _second_moments(scores, samples)
    inverse, curved = inversion.pseudo_inverse(hessian, 16 * eps(mean[0]))
    if method == "median":
        size = hotelling.limit(count, jnp.array(0.95, count.dtype)) / count
        inverse = _secant_inverse(mean, samples, hessian, inverse, spread, size)
    influences = matrix.apply(samples.sets.to_samples(inverse), scores)
    return _second_moments(influences, samples), curved | (matrix.trace(spread) == 0)


def _secant_inverse(
    mean: Quaternion,
    samples: Samples,
    hessian: Matrix,
    inverse: Matrix,
    spread: Matrix,
    size: Array,
) -> Matrix:
    """The inverse Hessian of a median, from secants of its gradient across the 95% region.

    The Hessian itself rests on the few nearest samples, and on ever fewer as the noise grows
    uneven. So it only sets how far the secants reach, along the principal axes of the `spread`.
    Where a secant is the steeper of the two, their geometric mean counts.
    """

    def secant(axis: Vector) -> Vector:
        response, local = matrix.apply(inverse, axis), matrix.apply(hessian, axis)
        reach = safe_sqrt(jnp.clip(size * dot(response, matrix.apply(spread, response)), 0, 1))
        ends = [quaternion.move(mean, scale(side * reach, axis)) for side in (-1, 1)]
        change = subtract(*(median.neg_gradient(x, samples) for x in ends))
        resolved = barrier(reach > 1024 * eps(reach))
        column = select(resolved, scale(divide(0.5, reach, resolved), change), local)
        steep, flat = dot(axis, column), dot(axis, local)
        steeper = (steep > flat) & (flat > 0)
        return scale(jnp.sqrt(jnp.where(steeper, divide(flat, steep, steeper), 1)), column)

    axes = inversion.eigenvectors(spread)
    stacked = lax.map(secant, tuple(jnp.stack(x) for x in matrix.transpose(axes)))
    columns = matrix.transpose(tuple(tuple(jnp.unstack(x)) for x in stacked))
    # The Hessian takes each axis to its column, so its inverse is Cramer's rule back.
    det = matrix.determinant(columns)
    duals = matrix.times(divide(1, det, det != 0), matrix.cofactors(columns))
    return matrix.multiply(matrix.transpose(axes), duals)
