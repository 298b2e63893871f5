"""Piecewise slerp between keyframes, and finding a time among theirs."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import quaternion
from ..algebra.scalar import divide
from ..algebra.vector import add, or_zero, scale
from ..core.arguments import ArrayLike, PaddedLength, at_rank, is_at_least, is_traced, true_length
from ..core.compiling import compiled
from ..core.jit_inputs import operands
from ..core.layouts import PAIRS_OF_SIZES, Layout, batch_labels
from ..core.representations import MATRICES, Representation
from ..xla import materialize, with_auto_axes
from . import timestamps
from .timestamps import TimeArgument, TimesLike

T = TypeVar("T")


def interpolate(times: TimesLike, R: ArrayLike, new_times: TimesLike) -> Array:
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

    Returns:
        Rotations `(..., *M, 3, 3)`. Those that rest on a bad keyframe are NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.0], [0, 0, 0.5], [0, 0, 1.5]])
        >>> print(rotjax.angle(rotjax.interpolate([0, 1, 2], R, [0.5, 1.5, 9])).round(4))
        [0.25 1.   1.5 ]

    References:
        Shoemake, "Animating Rotation with Quaternion Curves", SIGGRAPH 1985.
    """
    return interpolate_in(MATRICES, times, R, new_times)


def interpolate_in(rep: Representation, times: Any, x: ArrayLike, new_times: Any) -> Array:
    """The body for every representation."""
    (x,) = operands({rep.name: x})
    return _interpolate(rep, x, *timestamps.receive(x, times=times, new_times=new_times))


def keyframe_layout(name: str, given: Mapping[str, Any], rank: int = 2) -> Layout:
    """The layout of a function of `times` and the keyframes `name`.

    It has a result at each of `new_times`, or else at each keyframe.
    """
    batch = batch_labels(given[name], rank)
    layout = Layout({name: batch, "times": (-1,)}, batch, lengths={"length": -1})
    if "new_times" not in given:
        return layout
    queries = tuple(f"query {k}" for k in range(len(given["new_times"])))
    return layout._replace(
        arguments={**layout.arguments, "new_times": queries},
        result=batch[:-1] + queries,
        presets=((-1, "query 0"), PAIRS_OF_SIZES),
    )


@compiled(layout=lambda given: keyframe_layout("x", given, len(given["rep"].trailing)))
def _interpolate(
    rep: Representation,
    x: ArrayLike,
    times: TimeArgument,
    new_times: TimeArgument,
    *,
    length: PaddedLength | None = None,
) -> Array:
    x = check_keyframes(rep, x, times, least=1)
    solve = partial(_slerp_at, rep, true_length(length, times.shape[0]))
    return with_auto_axes(solve, x, len(rep.batch(x)) - 1, times, new_times)


def _slerp_at(
    rep: Representation, count: Any, x: Array, times: TimeArgument, new_times: TimeArgument
) -> Array:
    index, fraction, located = locate(x, times, count, new_times, extend=False)
    keyframes = rep.read(x)
    (start, start_valid), (end, end_valid) = (
        take_keyframes(keyframes, at) for at in (index, jnp.minimum(index + 1, count - 1))
    )
    fraction, located = (at_rank(x, start_valid.ndim) for x in (fraction, located))
    valid = located & start_valid & (end_valid | (fraction == 0))
    t = jnp.where(valid & end_valid, fraction, 0).astype(x.dtype)
    moved = add(scale(1 - t, start[4:]), scale(t, end[4:]))
    return rep.write(quaternion.slerp(start[:4], end[:4], t) + moved, valid)


def check_keyframes(rep: Representation, x: ArrayLike, times: TimeArgument, least: int) -> Array:
    x, shape = rep.check(x), times.shape
    if len(shape) != 1 or not is_at_least(shape[0], least):
        raise ValueError(f"`times` must have shape (N,) with N >= {least}, got {shape}")
    if rep.batch(x)[-1:] != shape:
        expected = ", ".join(map(str, shape + rep.trailing))
        raise ValueError(
            f"`{rep.name}` must have shape (..., {expected}) to match `times`, got {x.shape}"
        )
    return x


def take_keyframes(values: T, index: Array) -> T:
    return jax.tree.map(lambda x: jnp.take(x, index, -1, mode="clip"), values)


class Location(NamedTuple):
    """Where each moment lies among keyframes."""

    keyframe: Array  # the one before it
    fraction: Array  # of the way to the next
    valid: Array


def locate(
    like: Array, given: TimeArgument, count: Any, asked: TimeArgument, extend: bool
) -> Location:
    """Outside the `count` keyframes the fraction is 0, unless the end steps `extend` there."""
    times, moments = timestamps.read(like, given, asked)
    if is_traced(count):  # the padding repeats the last time, which keeps the order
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
        blur = materialize(timestamps.blur(times, count, given, asked))  # speeds up many queries
        before, after = (timestamps.at((blur,), k)[0] for k in (passed - 1, passed))
        valid &= (jnp.abs(since) > before) & (jnp.abs(span - since) > after)
        valid &= (span == 0) | (span >= timestamps.LEAST_STEP * jnp.maximum(before, after))
    return Location(jnp.maximum(passed - 1, 0), divide(since, span, span > 0), valid)
