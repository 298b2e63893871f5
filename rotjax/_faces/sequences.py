"""Means over ragged groups and moving windows."""

from . import groupings
from .arguments import ArrayLike
from .compiled import compiled
from .forms import MATRICES
from .reductions import Mean


@compiled
def segment_mean(
    R: ArrayLike,
    segment_ids: ArrayLike,
    num_segments: int,
    weights: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    method: str = "karcher",
    return_info: bool = False,
) -> Mean:
    """The mean of each group, in time and memory linear in samples plus groups.

    Args:
        R: Rotations `(..., N, 3, 3)`.
        segment_ids: Integers `(N,)` or `(..., N)`, in any order. Those out of range are dropped.
        num_segments: The number of groups, static under `jit`.
        weights, where, return_info: As in `projected_mean`.
        method: "projected", "karcher" or "median" (the geodesic one).

    Returns:
        Rotations `(..., num_segments, 3, 3)`, or a pair of them and a `MeanInfo`. An empty group
        gives NaN and `NO_SAMPLES`.

    >>> R = rotjax.exp([[0, 0, 0.4], [0, 0, 2.0], [0, 0, 0.6]])
    >>> print(rotjax.angle(rotjax.segment_mean(R, [0, 1, 0], 3)).round(4))
    [0.5 2.  nan]
    """
    return groupings.segment_mean(
        MATRICES, R, segment_ids, num_segments, weights, where, method, return_info
    )


@compiled
def smooth(
    R: ArrayLike,
    kernel: ArrayLike,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    method: str = "karcher",
    return_info: bool = False,
) -> Mean:
    """A moving weighted mean along a sequence.

    Args:
        R: Rotations `(..., N, 3, 3)`.
        kernel: An odd number of weights `(K,)`, centred; the first is for the earliest sample. It
            is cut off and renormalised at the ends and round masked samples.
        axis, return_info: As in `projected_mean`.
        where: Which samples count. The others are filled in from their window.
        method: "projected", "karcher" or "median" (the geodesic one).

    Returns:
        Rotations shaped as `R`, or a pair of them and a `MeanInfo`. Memory grows as N·K.
    """
    return groupings.smooth(MATRICES, R, kernel, axis, where, method, return_info)
