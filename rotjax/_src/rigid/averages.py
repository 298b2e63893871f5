"""Means of poses: of sets, of segments, of windows and between keyframes."""

from typing import Literal

from jax import Array

from ..core import layouts
from ..core.arguments import ArrayLike, Axes, AxisName, one_of
from ..core.compiling import compiled
from ..core.reductions import along
from ..core.representations import MATRICES, POSES
from ..core.status import MaybeInfo, optional_info, report
from ..core.weighting import collect
from ..maps.operations import multiply_vector
from ..means import karcher, projected
from ..means.estimators import MeanName, with_translations
from ..means.segments import segment_mean_in
from ..sequences.interpolation import interpolate_in
from ..sequences.smoothing import smooth_in
from ..sequences.timestamps import TimesLike
from ..xla import pack
from . import blocks
from .poses import Side, check_poses

Method = Literal["projected", "karcher"]


@optional_info
@compiled(layout=layouts.sets(T=2))
def mean(
    T: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    invariance: Side = "left",
    method: Method = "projected",
    axis_name: AxisName = None,
) -> MaybeInfo[Array]:
    """The left- or right-invariant mean of poses.

    The rotation R is the mean of the samples' rotations. The translation is the weighted mean of tᵢ
    for "left", and R times that of Rᵢᵀtᵢ for "right". With "projected", that has the least weighted
    sum of squared `rigid.distance` to the samples.

    Args:
        T: Sets of poses `(..., N, n + 1, n + 1)`.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        invariance: "left" follows a change of the world's frame, so that `mean(G @ T)` is
            `G @ mean(T)`. "right" follows a change of the body's frame. Neither does both.
        method: Which mean of the rotations to take: "projected" (the least squared chordal
            distance), or for 3D poses "karcher" (the least squared angle).
        axis_name: An axis of `shard_map`, `pmap` or `vmap` along which the samples lie too, or a
            tuple of them, as in `jax.lax.pmean`. Every member gets the result for all samples.

    Returns:
        Poses `(..., n + 1, n + 1)`. With `return_info`, a pair of that and a `MeanInfo`. A set with
        a bad sample, a bad weight or no sample gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> T = rotjax.rigid.from_parts(jnp.eye(3), [[0, 0, z] for z in (1, 5)])
        >>> print(rotjax.rigid.mean(T, [3, 1])[2, 3].round(4))
        2.0

    References:
        Taylor, "Averaging Rotations", equations 6.12 and 6.13.
    """
    one_of(invariance, "invariance", Side)
    one_of(method, "method", Method)
    (T,) = check_poses(T=T)
    if method == "karcher" and T.shape[-1] != 4:
        raise ValueError(f"`method` 'karcher' needs 3D poses (..., 4, 4), got {T.shape}")
    grouping = along(T.shape[:-2], "T", weights, where, axis, axis_name=axis_name)
    if method == "karcher":
        samples = collect(*POSES.read(T), grouping)
        estimate = with_translations(karcher.mean, samples)
        R, t = MATRICES.write(estimate.point[:4]), pack(estimate.point[4:])[..., None]
    else:
        samples = collect(T, blocks.is_near_pose(T), grouping)
        average, t = blocks.split(samples.average_raw(samples.points))
        estimate = projected.from_average(average, samples.status, 1.0)
        R = estimate.point
    if invariance == "right":
        t = multiply_vector(R, samples.average(blocks.read(T, "right")[1]))[..., None]
    return report(estimate._replace(point=blocks.join(R, t)), return_info)


@optional_info
@compiled(layout=layouts.segments(T=2))
def segment_mean(
    T: ArrayLike,
    segment_ids: ArrayLike,
    num_segments: int,
    weights: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    return_info: bool = False,
    axis_name: AxisName = None,
) -> MaybeInfo[Array]:
    """The mean pose of each segment: a group-by for ragged sets.

    The rotations get the mean that `method` names, and the translations their weighted mean.

    Args:
        T: Poses `(..., N, 4, 4)`.
        segment_ids: Each sample's segment: integers `(N,)` or `(..., N)`, in any order. Samples
            whose id is not in `range(num_segments)` are left out.
        num_segments: The number of segments. It must be static under `jit`.
        weights: How much each sample counts, `(N,)` or `(..., N)`. By default all count alike.
        where: Booleans `(N,)` or `(..., N)` that say which samples count. The others may hold
            anything.
        method: Which mean of rotations to take: "projected" (the least squared chordal distance),
            "karcher" (the least squared angle) or "median" (the least angle).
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
        POSES, T, segment_ids, num_segments, weights, where, method, return_info, axis_name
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

    Result n is the mean of the samples T[n + k], with the weights `kernel[k + K // 2]`. The
    rotations get the mean that `method` names, and the translations their weighted mean. The window
    runs over samples and not over time.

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
            "karcher" (the least squared angle) or "median" (the least angle).
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        signed_weights: Whether the kernel may have negative taps, as a Savitzky-Golay filter has.
            It does not go with "median". Where the kernel is cut off, its other taps are then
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


def interpolate(times: TimesLike, T: ArrayLike, new_times: TimesLike) -> Array:
    """Poses at new times: the rotation by slerp between keyframes, the translation in a line.

    Outside the keyframes the first or the last is held, as in `jnp.interp`.

    Times may be floats, integers or `datetime64`. NumPy arrays and lists keep all their digits, so
    Unix seconds and nanoseconds work as they are, also when a jitted function closes over them. As
    JAX arrays or arguments of `jit` they have 32 bits unless `jax_enable_x64` is on, so subtract an
    origin first. A result is NaN where rounding could move a step by more than 3%.

    Args:
        times: The keyframes' times `(N,)`. They must never decrease, or the result is NaN. Of equal
            times the last counts.
        T: The keyframes `(..., N, 4, 4)`.
        new_times: The times to evaluate at, of any shape `(*M)`.

    Returns:
        Poses `(..., *M, 4, 4)`. Those that rest on a bad keyframe are NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> T = rotjax.rigid.from_parts(jnp.eye(3), [[0, 0, z] for z in (0, 2, 8)])
        >>> print(rotjax.rigid.interpolate([0, 1, 2], T, [0.5, 1.5])[:, 2, 3].round(4))
        [1. 5.]

    References:
        Shoemake, "Animating Rotation with Quaternion Curves", SIGGRAPH 1985.
    """
    return interpolate_in(POSES, times, T, new_times)
