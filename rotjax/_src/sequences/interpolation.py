"""Piecewise slerp between keyframes, and finding a time among theirs."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import quaternion
from ..algebra.scalar import divide
from ..algebra.vector import add, or_zero, scale
from ..core.arguments import ArrayLike, PaddedLength, at_rank
from ..core.compiling import compiled
from ..core.jit_inputs import operands
from ..core.representations import MATRICES, Representation
from ..xla import materialize
from . import timestamps
from .keyframes import keyframe_layout, map_sequences, take_keyframes
from .timestamps import DurationLike, TimeArgument, TimesLike


def interpolate(
    times: TimesLike,
    R: ArrayLike,
    new_times: TimesLike,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    max_gap: DurationLike | None = None,
) -> Array:
    """Rotations at new times, by slerp between the keyframes on either side: SciPy's `Slerp`.

    Outside the keyframes the first or the last is held, as in `jnp.interp`.

    Times may be floats, integers or `datetime64`. NumPy arrays and lists keep all their digits, so
    Unix seconds and nanoseconds work as they are, also when a jitted function closes over them. As
    JAX arrays or arguments of `jit` they have 32 bits unless `jax_enable_x64` is on, so subtract an
    origin first. A result is NaN where rounding could move a step by more than 3%.

    Args:
        times: The keyframes' times `(N,)`. They must never decrease, or the result is NaN. Of equal
            times the last counts.
        R: The keyframes `(..., N, 3, 3)`.
        new_times: The times to evaluate at, of any shape `(*M)`.
        axis: The batch axis along which the keyframes run.
        where: Booleans `(N,)` or `(..., N)` that say which keyframes count, in each sequence on
            its own. One that does not count is passed over, and may hold anything, as may its time.
        max_gap: The result is NaN between keyframes that are farther apart than this, and farther
            than this beyond the ends. It is in the unit of `times`. For `datetime64` it is a
            `timedelta64`, or a number of seconds.

    Returns:
        Rotations `(..., *M, 3, 3)`, with `*M` in the place of `axis`. Those that rest on a bad
        keyframe are NaN, as is a sequence in which none counts.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.0], [0, 0, 0.5], [0, 0, 1.5]])
        >>> print(rotjax.angle(rotjax.interpolate([0, 1, 2], R, [0.5, 1.5, 9])).round(4))
        [0.25 1.   1.5 ]

    References:
        Shoemake, "Animating Rotation with Quaternion Curves", SIGGRAPH 1985.
    """
    return interpolate_in(MATRICES, times, R, new_times, axis, where, max_gap)


def interpolate_in(
    rep: Representation, times: Any, x: Any, new_times: Any, axis: int, where: Any, max_gap: Any
) -> Array:
    """The body for every representation."""
    (x,) = operands({rep.name: x})
    known, asked = timestamps.receive(x, times=times, new_times=new_times)
    return _interpolate(rep, x, known, asked, axis, where, timestamps.receive_gap(max_gap, known))


@compiled(layout=lambda given: keyframe_layout("x", given, len(given["rep"].trailing)))
def _interpolate(
    rep: Representation,
    x: ArrayLike,
    times: TimeArgument,
    new_times: TimeArgument,
    axis: int,
    where: ArrayLike | None,
    max_gap: Array | float | None,
    *,
    length: PaddedLength | None = None,
) -> Array:
    f = partial(_slerp_at, rep)
    return map_sequences(f, rep, x, times, axis, where, length, new_times, max_gap, least=1)


def _slerp_at(
    rep: Representation, x: Array, times: TimeArgument, count: Any, new: TimeArgument, max_gap: Any
) -> Array:
    index, fraction, located = locate(x, times, count, new, max_gap, extend=False)
    keyframes = rep.read(x)
    (start, start_valid), (end, end_valid) = (
        take_keyframes(keyframes, at) for at in (index, jnp.minimum(index + 1, count - 1))
    )
    fraction, located = (at_rank(x, start_valid.ndim) for x in (fraction, located))
    valid = located & start_valid & (end_valid | (fraction == 0))
    t = jnp.where(valid & end_valid, fraction, 0).astype(x.dtype)
    moved = add(scale(1 - t, start[4:]), scale(t, end[4:]))
    return rep.write(quaternion.slerp(start[:4], end[:4], t) + moved, valid)


class Location(NamedTuple):
    """Where each moment lies among keyframes."""

    keyframe: Array  # the one before it
    fraction: Array  # of the way to the next
    valid: Array


def locate(
    like: Array, given: TimeArgument, count: Any, asked: TimeArgument, max_gap: Any, extend: bool
) -> Location:
    """Outside the `count` keyframes the fraction is 0, unless the end steps `extend` there."""
    times, moments = timestamps.read(like, given, asked)
    if isinstance(count, Array):  # the padding repeats the last time, which keeps the order
        times = timestamps.at(times, jnp.minimum(lax.iota(jnp.int32, times[0].size), count - 1))
    known, finite = jnp.isfinite(times[0]), jnp.isfinite(moments[0])
    times, moments = or_zero(known, times), or_zero(finite, moments)
    valid = finite & (known & (timestamps.intervals(times) >= 0)).all()
    passed = jnp.minimum(timestamps.count_passed(times, moments), count)
    if extend:
        passed = jnp.clip(passed, 1, count - 1)
    start, end = timestamps.at(times, passed - 1), timestamps.at(times, passed)
    since, span = timestamps.elapsed(start, moments), timestamps.elapsed(start, end)
    if given.eps or asked.eps:
        blur = materialize(timestamps.blur(times, count, given, asked))
        before, after = (timestamps.at((blur,), k)[0] for k in (passed - 1, passed))
        valid &= (jnp.abs(since) > before) & (jnp.abs(span - since) > after)
        valid &= (span == 0) | (span >= timestamps.LEAST_STEP * jnp.maximum(before, after))
    if max_gap is not None:
        outside = jnp.maximum(-since, timestamps.elapsed(end, moments))  # 0 at a keyframe
        limits = timestamps.gap_limits(max_gap, times, given)
        limit = jnp.maximum(*(timestamps.at((limits,), k)[0] for k in (passed - 1, passed)))
        valid &= jnp.where(outside >= 0, outside, span) <= limit
    return Location(jnp.maximum(passed - 1, 0), divide(since, span, span > 0), valid)
