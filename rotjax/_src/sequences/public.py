"""Ragged groups, moving windows, keyframes and pairs of vectors."""

from typing import Any

from jax import Array

from ..core.arguments import ArrayLike
from ..core.compiling import compiled
from ..core.representations import MATRICES
from ..core.status import MaybeInfo, optional_info
from ..means.estimators import MeanName
from . import interpolation, running, smoothing


@optional_info
@compiled("axis", "method", "return_info", "signed_weights")
def smooth(
    R: ArrayLike,
    kernel: ArrayLike,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    return_info: bool = False,
    signed_weights: bool = False,
) -> MaybeInfo[Array]:
    """A moving weighted mean along a sequence.

    Args:
        R: Rotations `(..., N, 3, 3)`.
        kernel: An odd number of weights `(K,)`, centred; the first is for the earliest sample. It
            is cut off and renormalised at the ends and round masked samples. K must be concrete.
        axis: The one batch axis that the sequence runs along.
        where: Which samples count. The others are filled in from their window.
        method: "projected", "karcher" or "median" (the geodesic one).
        return_info: As in `projected_mean`.
        signed_weights: Allow negative taps, as a Savitzky-Golay kernel has. Not for "median". A
            window whose taps do not add up to a positive number gives NaN and `BAD_WEIGHT`.

    Returns:
        Rotations shaped as `R`, or a pair of them and a `MeanInfo`. Time grows as N·K,
        and memory as N.
    """
    return smoothing.smooth(MATRICES, R, kernel, axis, where, method, signed_weights, return_info)


def interpolate(times: Any, R: ArrayLike, new_times: Any) -> Array:
    """Slerp between keyframes. Outside them the first or the last is held, as in `jnp.interp`.

    Args:
        times: `(N,)`, never decreasing, or the result is NaN. Of equal times the last counts.
        R: Keyframes `(..., N, 3, 3)`.
        new_times: Any shape `(*M)`.

    Returns:
        Rotations `(..., *M, 3, 3)`.

    Times may be floats, integers or `datetime64`. NumPy arrays and lists keep all their digits, so
    Unix seconds and nanoseconds work as they are, also when a jitted function closes over them.
    As JAX arrays or arguments of `jit` they have 32 bits, unless `jax_enable_x64` is on. A new time
    that those bits have merged with several keyframes gives NaN.
    """
    return interpolation.interpolate(MATRICES, times, R, new_times)


def spline(times: Any, R: ArrayLike, new_times: Any, *, order: int = 0) -> Array:
    """A curve through keyframes with continuous rate and acceleration: SciPy's `RotationSpline`.

    Outside the keyframes the cubics at the ends go on, for up to 100,000 of their steps. Across a
    gap in a recording it keeps the rates at the edges, and so may swing far.

    Args:
        times: `(N,)`, N ≥ 2, of any kind that `interpolate` takes.
        R: Keyframes `(..., N, 3, 3)`.
        new_times: Any shape `(*M)`.
        order: 0 for rotations, 1 for the angular rate and 2 for the angular acceleration.

    Returns:
        Rotations `(..., *M, 3, 3)`, or vectors `(..., *M, 3)` in the body's frame, in radians per
        unit of `times` or its square. For `datetime64` that is the second. A whole sequence is NaN
        if a time does not increase, if a keyframe is bad, or if the times are so uneven and the
        turns so large that the rates do not settle.

    >>> R = rotjax.exp([[0, 0, 0.0], [0, 0, 0.5], [0, 0, 1.5]])
    >>> print(rotjax.spline([0, 1, 3], R, 2.0, order=1).round(4))
    [0.  0.  0.5]
    """
    return interpolation.spline(times, R, new_times, order)


def angular_velocity(times: Any, R: ArrayLike) -> Array:
    """The rates `(..., N, 3)` of keyframes `(..., N, 3, 3)`, in the body's frame.

    They are in radians per unit of `times` `(N,)`, or per second for `datetime64`. Each rests on a
    keyframe and its two nearest neighbours in the sequence, and is of second order on uneven times
    and at the ends. It is NaN if one of the three is bad, or if their times do not increase. Each
    step is taken the short way, so it must be under a half turn. `apply(R, rates)` gives the rates
    in the world's frame.
    """
    return interpolation.angular_velocity(times, R)


@compiled("axis")
def accumulate(R: ArrayLike, *, axis: int = -1) -> Array:
    """The running products R₀, R₀R₁, R₀R₁R₂, … of rotations `(..., N, 3, 3)` along a batch axis.

    They take log₂ N passes, and stay rotations however long the sequence is. From a bad one on,
    they are NaN.

    >>> print(rotjax.angle(rotjax.accumulate(rotjax.exp([[0, 0, 0.5]] * 3))).round(4))
    [0.5 1.  1.5]
    """
    return running.accumulate(MATRICES, R, axis)
