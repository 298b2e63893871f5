"""A mean for each segment of a flat array of samples."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..core import layouts
from ..core.arguments import ArrayLike, AxisName, at_rank, broadcast, is_float, length, one_of, real
from ..core.compiling import compiled
from ..core.representations import MATRICES, Representation
from ..core.sample_inputs import batch_axis, in_range, read_weights
from ..core.samples import Samples
from ..core.segments import plan_segments
from ..core.sets import across
from ..core.status import Estimate, MaybeInfo, optional_info, report
from ..core.weighting import Grouping, collect
from ..xla import with_auto_axes
from . import estimators, projected
from .estimators import MeanName


@optional_info
@compiled(layout=layouts.segments(R=2))
def segment_mean(
    R: ArrayLike,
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
    """The mean rotation of each segment: a group-by for ragged sets, as `jax.ops.segment_sum` is.

    Time and memory are linear in the samples plus the segments.

    Args:
        R: Rotations `(..., N, 3, 3)`.
        segment_ids: Each sample's segment: integers `(N,)` or `(..., N)`, in any order. Samples
            whose id is not in `range(num_segments)` are left out, so pass `segment_ids.max() + 1`
            segments if the ids start at 1.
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
        Rotations `(..., num_segments, 3, 3)`. With `return_info`, a pair of that and a `MeanInfo`.
        A segment with a bad sample or a bad weight gives NaN, and so does an empty one, with the
        status `NO_SAMPLES`.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.4], [0, 0, 2.0], [0, 0, 0.6]])
        >>> print(rotjax.angle(rotjax.segment_mean(R, [0, 1, 0], 3)).round(4))
        [0.5 2.  nan]

    References:
        Hartley, Trumpf, Dai and Li, "Rotation Averaging", International Journal of Computer Vision
            103(3), 2013.
    """
    return segment_mean_in(
        MATRICES, R, segment_ids, num_segments, weights, axis, where, method, return_info, axis_name
    )


def segment_mean_in(
    rep: Representation,
    x: ArrayLike,
    segment_ids: ArrayLike,
    count: int,
    weights: ArrayLike | None,
    axis: int,
    where: ArrayLike | None,
    method: MeanName,
    return_info: bool,
    axis_name: AxisName = None,
    solver: Callable[[Samples], Estimate] | None = None,
) -> MaybeInfo[Array]:
    """The body for every representation. `solver` replaces the plain mean that `method` names."""
    one_of(method, "method", MeanName)
    x = rep.check(x)
    batch = rep.batch(x)
    axis = batch_axis(axis, batch, rep.name)
    full, scale, mask = read_weights(batch, rep.name, weights, where, (axis,))
    ids = real(segment_ids, "segment_ids")
    if ids.shape[-2:] == (3, 3) and is_float(ids):
        raise TypeError(
            f"`segment_ids` must be integers, got matrices {ids.shape}; "
            f"to average up to a group of them, use rotjax.symmetry.segment_mean"
        )
    count = length(count, "num_segments")
    if not jnp.issubdtype(ids.dtype, jnp.integer):
        raise TypeError(f"`segment_ids` must be integers, got dtype {ids.dtype}")
    along = -1 if ids.ndim == 1 else axis
    if ids.ndim < -along or ids.shape[along] != full[axis]:
        raise ValueError(
            f"`segment_ids` must have shape ({full[axis]},), or that length along `axis` of the "
            f"batch shape {full}, got {ids.shape}"
        )
    if ids.ndim > 1:
        full = broadcast(**{rep.name: full, "segment_ids": ids.shape})
        ids = jnp.moveaxis(ids, axis, -1)

    def solve(x: Array, ids: Array, scale: Array | None, mask: Array | None) -> MaybeInfo[Array]:
        batch = rep.batch(x)
        if ids.ndim > 1:  # each row has segments of its own
            rows = jax.tree.map(lambda y: jnp.broadcast_to(y, batch), (ids, scale, mask))
            return jax.vmap(solve)(x, *rows)
        some = jax.core.max_dim(count, 1)  # a gather needs one segment
        sets = plan_segments(ids, some, len(batch) - 1)
        every = across(sets, axis_name)
        if scale is not None or mask is not None:  # a dropped sample has no weight
            kept = at_rank(sets.ids < count, len(batch))
            mask = kept if mask is None else kept & mask
        grouping = Grouping(batch, in_range(scale, mask, every), mask, every)
        if rep is MATRICES and method == "projected" and solver is None:
            estimate = projected.mean_of_matrices(projected.collect_matrices(x, grouping), "auto")
            result = report(estimate, return_info)
        else:
            samples = collect(*rep.read(x), grouping)
            estimate = solver(samples) if solver else estimators.solve(method, samples)
            result = rep.report(estimate, return_info)
        return jax.tree.map(lambda y: lax.slice_in_dim(y, 0, count, axis=len(batch) - 1), result)

    place, last = len(full) + axis, len(full) - 1
    x = jnp.moveaxis(jnp.broadcast_to(x, full + rep.trailing), place, last)
    scale, mask = jax.tree.map(lambda y: jnp.moveaxis(y, axis, -1), (scale, mask))
    found = with_auto_axes(solve, x, last, ids, scale, mask)
    return jax.tree.map(lambda y: jnp.moveaxis(y, last, place), found)
