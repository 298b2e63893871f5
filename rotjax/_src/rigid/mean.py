"""The mean of a set of poses."""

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
from ..means.estimators import with_translations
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
