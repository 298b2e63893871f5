"""Poses with covariances."""

from jax import Array

from ..core import layouts
from ..core.arguments import ArrayLike, Axes, AxisName
from ..core.compiling import compiled
from ..core.representations import POSES
from ..core.sample_inputs import along
from ..core.status import MaybeInfo, optional_info
from ..core.weighting import collect
from ..means.confidence import covariance_in
from ..means.fusion import Fused, fuse_in
from .mean import read_moderate


@compiled(layout=layouts.sets(T=2), positions=("T", "mean"))
def covariance(
    T: ArrayLike,
    mean: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    signed_weights: bool = False,
    axis_name: AxisName = None,
) -> Array:
    """The covariance of poses in the tangent space at a mean.

    It is Σ wᵢ hᵢhᵢᵀ / Σ wᵢ, of the twists hᵢ = rigid.log(mean⁻¹ Tᵢ). There is no N − 1 correction.
    For weights that are not meant to add up to 1, multiply the result by their sum.

    Args:
        T: Sets of poses `(..., N, 4, 4)`.
        mean: The poses `(..., 4, 4)` to measure from. The twists average to 0 at
            `rigid.mean(T, invariance="both")`.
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
        Symmetric matrices `(..., 6, 6)` in the frame of `mean`, with the rotation part first. A set
        with a bad sample, a bad weight, a bad mean or no sample gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> T = rotjax.rigid.exp([[0, 0, 0.3, 0, 0, 2], [0, 0, -0.3, 0, 0, -2]])
        >>> print(jnp.diag(rotjax.rigid.covariance(T, jnp.eye(4))).round(2))
        [0.   0.   0.09 0.   0.   4.  ]

    References:
        Barfoot and Furgale, "Associating Uncertainty With Three-Dimensional Poses for Use in
            Estimation Problems", IEEE Transactions on Robotics 30(3), 2014.
    """
    T = POSES.check(T)
    grouping = along(POSES.batch(T), "T", weights, where, axis, signed_weights, axis_name)
    return covariance_in(POSES, collect(*read_moderate(T), grouping), mean)


@optional_info
@compiled(layout=layouts.measurements("T"), tile=True)
def fuse(
    T: ArrayLike,
    *,
    covariance: ArrayLike | None = None,
    information: ArrayLike | None = None,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
) -> MaybeInfo[Fused]:
    """The best estimate from independent measurements of a pose that each have a covariance.

    This is `rotjax.fuse` for poses. The noise is a twist on the right, Tᵢ = X @ rigid.exp(noiseᵢ),
    with the rotation part first. With Λᵢ the inverse of each covariance, the result is

        argmin over X of Σ hᵢᵀ Λᵢ hᵢ,  where hᵢ = rigid.log(X⁻¹Tᵢ)

    It depends on neither the world's frame nor the unit of length. Its covariance follows from the
    stated noise, and does not grow if the measurements disagree, so leave outliers out first.
    The cost jumps where a measurement is a half turn away, and a search that ends there reports
    `NOT_CONVERGED`.

    Args:
        T: Sets of poses `(..., N, 4, 4)`.
        covariance: Positive definite matrices `(..., N, 6, 6)`. Shape `(N, 6, 6)` runs along
            `axis`, and any other shape broadcasts against the batch.
        information: Their inverses `(..., N, 6, 6)`, to give in their place. These may be singular.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans that say which samples count; the others may hold anything. Shape `(N,)`
            runs along `axis`, and any other shape broadcasts against the batch.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        A `rotjax.Fused` of the mean `(..., 4, 4)` and its covariance `(..., 6, 6)`. With
        `return_info`, a pair of that and a `MeanInfo`. A set with a bad sample or no information
        gives NaN, and so does one with a matrix that is not symmetric and positive, under
        `BAD_WEIGHT`. If an axis stays unobserved, the covariance alone is NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> T = rotjax.rigid.from_parts(jnp.eye(3), [[0, 0, 1], [0, 0, 6]])
        >>> mean, covariance = rotjax.rigid.fuse(T, covariance=[jnp.eye(6), 4 * jnp.eye(6)])
        >>> print(f"{mean[2, 3]:.3f} {covariance[5, 5]:.3f}")
        2.000 0.800

    References:
        Barfoot and Furgale, "Associating Uncertainty With Three-Dimensional Poses for Use in
            Estimation Problems", IEEE Transactions on Robotics 30(3), 2014.
    """
    return fuse_in(POSES, T, covariance, information, axis, where, return_info)
