"""Means of poses in segments and in windows."""

from jax import Array

from ..core import layouts
from ..core.arguments import ArrayLike, AxisName
from ..core.compiling import compiled
from ..core.representations import POSES
from ..core.status import MaybeInfo, optional_info
from ..means.estimators import MeanName
from ..means.segments import segment_mean_in
from ..sequences.smoothing import smooth_in


@optional_info
@compiled(layout=layouts.segments(T=2))
def segment_mean(
    T: ArrayLike,
    segment_ids: ArrayLike,
    num_segments: int,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    return_info: bool = False,
    axis_name: AxisName = None,
) -> MaybeInfo[Array]:
    """The mean pose of each segment: a group-by for ragged sets.

    The translations get their weighted mean, or with "median" their spatial median. "robust" drops
    each sample whose rotation or whose translation is an outlier.

    Args:
        T: Poses `(..., N, 4, 4)`.
        segment_ids: Each sample's segment: integers `(N,)` or `(..., N)`, in any order. Samples
            whose id is not in `range(num_segments)` are left out.
        num_segments: The number of segments. It must be static under `jit`.
        weights: How much each sample counts, `(N,)` or `(..., N)`. By default all count alike.
        axis: The batch axis along which the samples lie, and the segments in the result. Shape
            `(N,)` runs along it, and any other shape broadcasts against the batch.
        where: Booleans `(N,)` or `(..., N)` that say which samples count. The others may hold
            anything.
        method: Which mean of rotations to take: "projected" (the least squared chordal distance),
            "karcher" (the least squared angle), "median" (the least angle) or "robust" (the centre
            of the strongest cluster, as `robust_mean` finds it). That takes no `axis_name`.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        axis_name: An axis of `shard_map`, `pmap` or `vmap` along which the samples lie too, or a
            tuple of them, as in `jax.lax.pmean`. Every member gets the result for all samples.

    Returns:
        Poses `(..., num_segments, 4, 4)`. With `return_info`, a pair of that and a `MeanInfo`. A
        segment with a bad sample or a bad weight gives NaN, and so does an empty one, with the
        status `NO_SAMPLES`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> T = rotjax.rigid.from_parts(jnp.eye(3), [[0, 0, z] for z in (1, 9, 3)])
        >>> print(rotjax.rigid.segment_mean(T, [0, 1, 0], 2)[:, 2, 3].round(4))
        [2. 9.]

    References:
        Hartley, Trumpf, Dai and Li, "Rotation Averaging", International Journal of Computer Vision
            103(3), 2013.
    """
    return segment_mean_in(
        POSES, T, segment_ids, num_segments, weights, axis, where, method, return_info, axis_name
    )


@optional_info
@compiled(layout=layouts.windows(T=2))
def smooth(
    T: ArrayLike,
    kernel: ArrayLike,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    return_info: bool = False,
    signed_weights: bool = False,
) -> MaybeInfo[Array]:
    """A moving weighted mean along a trajectory of poses.

    Result n is the mean of the samples T[n + k], with the weights `kernel[k + K // 2]`. The window
    runs over samples and not over time. The translations get their weighted mean, or with "median"
    their spatial median. "robust" drops each sample whose rotation or whose translation is a spike.

    A window that turns through more than a half turn is unwound first, so that about one axis the
    result is the smoothed angle. A step of more than a quarter turn is taken for an outlier's, and
    winds nothing, unless it is part of a steady spin. If the samples still surround their mean, as
    when a body goes round two axes, the kernel is too wide: that gives NaN and `BAD_WEIGHT`.

    Args:
        T: Sequences of poses `(..., N, 4, 4)`.
        kernel: An odd number of weights `(K,)`, centred on each sample, with the first for the
            earliest. It is cut off and renormalised at the ends and round masked samples. K must be
            concrete.
        axis: The batch axis along which the sequence runs.
        where: Booleans that say which samples count; the others are filled in from their window.
            Shape `(N,)` runs along `axis`, and any other shape broadcasts against the batch.
        method: Which mean of rotations to take: "projected" (the least squared chordal distance),
            "karcher" (the least squared angle), "median" (the least angle) or "robust" (the centre
            of the strongest cluster, as `robust_mean` finds it).
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        signed_weights: Whether the kernel may have negative taps, as a Savitzky-Golay filter has.
            It needs "projected" or "karcher". Where the kernel is cut off, its other taps are then
            adjusted so that a steady turn comes back unchanged. If too few are left for that, or if
            the taps do not add up to a positive number, the result is NaN, with `BAD_WEIGHT`.

    Returns:
        Poses shaped as `T`. With `return_info`, a pair of that and a `MeanInfo`. A window with a
        bad sample or no sample gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> T = rotjax.rigid.from_parts(jnp.eye(3), [[0, 0, z] for z in (1, 1, 5, 1, 1)])
        >>> print(rotjax.rigid.smooth(T, [1, 2, 1])[:, 2, 3].round(4))
        [1. 2. 3. 2. 1.]

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, section 5.
    """
    return smooth_in(POSES, T, kernel, axis, where, method, signed_weights, return_info)
