"""Times, which keep every digit that they came with.

Unix seconds and nanoseconds do not fit in 32 bits. So a time is held as a floating-point
expansion: a few floats that add up to it exactly. Only the difference of two times is ever rounded.
"""

import datetime
import sys
from dataclasses import dataclass, field
from functools import reduce
from itertools import zip_longest
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array, lax
from jax.export import is_symbolic_dim
from typing_extensions import TypeAliasType

from ..algebra.scalar import eps, unit_scale
from ..core.arguments import (
    ArrayLike,
    DTypeLike,
    Shape,
    brief,
    input_eps,
    is_float,
    is_traced,
    rectangular,
)
from ..core.jit_inputs import as_numpy
from ..xla import barrier

TimesLike = TypeAliasType("TimesLike", ArrayLike | npt.ArrayLike | datetime.date)
DurationLike = TypeAliasType("DurationLike", float | Array | np.timedelta64 | datetime.timedelta)
Times = tuple[Array, ...]  # the nearest float, then what it leaves out
LEAST_STEP = 32  # in ulps, so that rounding moves a step by at most 3%


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TimeArgument:
    """An argument on its way into a compiled call: an array, or the parts of a wider one."""

    parts: tuple[Array, ...]
    tick: float | None = field(metadata={"static": True})  # seconds per count; None for numbers
    eps: float = field(metadata={"static": True})  # of the type that it came in; 0 for integers

    @property
    def shape(self) -> Shape:
        return self.parts[0].shape

    @property
    def is_narrow(self) -> bool:
        return self.eps > sys.float_info.epsilon


def receive(keyframes: Any, **given: Any) -> tuple[TimeArgument, ...]:
    """Call this before any `jit`, which would narrow what is on the host."""
    # Times that are no wider than the work on the keyframes need no splitting.
    own = getattr(keyframes, "dtype", None) == np.float64
    width = jax.dtypes.canonicalize_dtype(float).itemsize if own else 4
    arrays, tick = _as_numbers({name: _as_array(x, name) for name, x in given.items()})
    wrapped = any(isinstance(x, jax.Array) and x.dtype == jnp.int32 for x in arrays)

    def to_device(x: Any) -> TimeArgument:
        eps = float(jnp.finfo(x.dtype).eps) if is_float(x) else 0.0
        if isinstance(x, jax.Array):
            return TimeArgument((x,), tick, eps)
        if wrapped and x.itemsize > 4 and x.size and (np.abs(x) > 2**32).all():
            x = np.full(x.shape, np.nan)  # the other times lost their high bits
        whole = is_float(x) and x.itemsize <= width
        parts: Any = (x,) if whole else _split(x)
        # Beside keyframes on the host they stay there, to be padded with them.
        return TimeArgument(
            parts if isinstance(keyframes, np.ndarray) else jax.device_put(parts), tick, eps
        )

    return tuple(map(to_device, arrays))


def receive_gap(max_gap: Any, times: TimeArgument) -> Any:
    """`max_gap` as a number, which for dates is in seconds. A traced one is not checked."""
    if max_gap is None:
        return None
    if isinstance(max_gap, np.timedelta64 | datetime.timedelta) and times.tick is not None:
        max_gap = float(np.timedelta64(max_gap) / np.timedelta64(1, "s"))
    gap = max_gap if is_traced(max_gap) else np.asarray(jax.device_get(max_gap))
    if gap.ndim != 0 or not (is_float(gap) or gap.dtype.kind in "iu"):
        raise TypeError(f"`max_gap` must be a number in the unit of `times`, got {brief(max_gap)}")
    if not is_traced(gap) and not gap >= 0:
        raise ValueError(f"`max_gap` must be at least 0, got {max_gap}")
    return max_gap


def _as_array(x: Any, name: str) -> Any:
    on_device = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(x))
    array = rectangular(x, name) if on_device else as_numpy(x, name).copy()
    if array.dtype == object and all(hasattr(item, "isoformat") for item in array.flat):
        return array.astype("datetime64")
    if not (is_float(array) or array.dtype.kind in "iumM"):
        raise TypeError(f"`{name}` must be real numbers or datetime64, got dtype {array.dtype}")
    return array


def _as_numbers(arrays: dict[str, Any]) -> tuple[list[Any], float | None]:
    """Dates and durations as counts of one unit, and the seconds in that. NaT is masked."""
    kinds = {x.dtype.kind if x.dtype.kind in "mM" else "number" for x in arrays.values()}
    if len(kinds) > 1:
        listed = " and ".join(f"`{name}` {x.dtype}" for name, x in arrays.items())
        raise TypeError(f"times must be all numbers, all dates or all durations, got {listed}")
    if kinds == {"number"}:
        return list(arrays.values()), None
    unit = np.result_type(*arrays.values(), f"{kinds.pop()}8[s]")  # months differ in length
    counted = [
        np.ma.array(x.astype(unit).astype(np.int64), mask=np.isnat(x)) for x in arrays.values()
    ]
    return counted, float(np.diff(np.array([0, 1]).astype(unit))[0] / np.timedelta64(1, "s"))


def _split(x: Any) -> tuple[np.ndarray, ...]:
    """Three float32, which hold any 64 bits."""
    missing, x = np.ma.getmaskarray(x), np.ma.getdata(x)
    if is_float(x) or x.itemsize < 8:
        high, low = x.astype(float), 0.0
    else:
        high, low = (x >> 12) * 4096.0, (x & 0xFFF) * 1.0
    with np.errstate(invalid="ignore", over="ignore"):
        first = np.where(missing, np.nan, high + low).astype(np.float32)
        rest = (high - first) + low
        second = rest.astype(np.float32)
        return first, np.asarray(second), np.asarray(rest - second, np.float32)


def read(like: Array, *given: TimeArgument) -> tuple[Times, ...]:
    """Times in one type, which is wide if `like` or one of them is."""
    wide = any(x.dtype.itemsize == 8 for x in jax.tree.leaves((like, given)))
    return tuple(_in_type(x.parts, jnp.float64 if wide else jnp.float32) for x in given)


def _in_type(parts: tuple[Array, ...], dtype: DTypeLike) -> Times:
    if not is_float(parts[0]) and parts[0].dtype.itemsize >= 4:
        low = parts[0] & 0xFFF
        return _normalized((parts[0] - low).astype(dtype), low.astype(dtype))
    first, *rest = (x.astype(dtype) for x in parts)
    if rest and dtype == jnp.float64:
        return _normalized(first, rest[0] + rest[1])
    return first, *rest


def _normalized(high: Array, low: Array) -> Times:
    nearest = barrier(high + low)
    return nearest, barrier(high - nearest) + low


def at(times: Times, index: Array) -> Times:
    """The times at `index`, which stops at the ends."""
    inside = jnp.clip(index, 0, times[0].size - 1)
    return tuple(jnp.take(x, inside, mode="clip") for x in times)


def elapsed(start: Times, end: Times) -> Array:
    """end − start, rounded only to its own size."""
    difference = barrier(end[0] - start[0])  # or constants would be added to each other first
    for later, earlier in zip_longest(end[1:], start[1:], fillvalue=0):
        difference = (difference + later) - earlier
    return difference


def intervals(times: Times) -> Array:
    """For each of a sequence, the time since the one before; 0 for the first."""
    return elapsed(at(times, lax.iota(jnp.int32, times[0].size) - 1), times)


def count_passed(times: Times, moments: Times) -> Array:
    """How many of the ordered `times` are no later than each moment, by bisection."""
    times, moments = lax.stop_gradient((times, moments))
    size = times[0].size
    bits = 30 if is_symbolic_dim(size) else size.bit_length()

    def narrow(count: Array, step: Array) -> tuple[Array, None]:
        passed = (count + step <= size) & (elapsed(at(times, count + step - 1), moments) >= 0)
        return jnp.where(passed, count + step, count), None

    steps = jnp.array([2**k for k in reversed(range(bits))], jnp.int32)
    return lax.scan(narrow, jnp.zeros_like(moments[0] + times[0][0], jnp.int32), steps)[0]


def ulps(times: Times, *given: TimeArgument) -> Array:
    """The spacing of floats at each of the finite `times`, in the coarsest type that was `given`.

    It is 0 for frame numbers: times that are all whole, in a type that would show an eighth.
    """
    size = jnp.abs(lax.stop_gradient(times[0]))
    spacing = max(x.eps for x in given) / unit_scale(size)
    whole = reduce(jnp.logical_and, (x == jnp.floor(x) for x in times)).all()
    return jnp.where((size == 0) | (whole & (spacing <= 1 / 8)), 0, spacing)


def gap_limits(max_gap: Array, times: Times, given: TimeArgument) -> Array:
    """`max_gap` at each of the `times`, widened so that a step of that length passes if rounded."""
    gap = lax.stop_gradient(jnp.asarray(max_gap)).astype(times[0].dtype) / (given.tick or 1)
    rounding = 2 * max(input_eps(max_gap), eps(gap)) * gap + 2 * ulps(times, given)
    return gap + jnp.minimum(rounding, gap / LEAST_STEP)


def may_have_merged(times: Times, given: TimeArgument) -> Array:
    """Where equal times say nothing, as 32 bits or fewer leave them no fraction at all."""
    return (ulps(times, given) >= 1) & given.is_narrow


def blur(times: Times, count: Any, given: TimeArgument, asked: TimeArgument) -> Array:
    """The ulp of each of `count` ordered `times` that has too short a step beside it; else −1."""
    index, steps = lax.iota(jnp.int32, times[0].size), intervals(lax.stop_gradient(times))
    # Before rounding, equal times may have been as far apart as the closest of the others.
    least = jnp.where(steps > 0, steps, jnp.inf).min()
    merged = may_have_merged(times, given) | ((least == jnp.inf) & given.is_narrow)
    hidden = jnp.where(merged, 0, least)
    steps = jnp.where(steps > 0, steps, jnp.where((index > 0) & (index < count), hidden, jnp.inf))
    shorter, spacing = jnp.minimum(steps, *at((steps,), index + 1)), ulps(times, given, asked)
    return jnp.where(shorter < LEAST_STEP * spacing, spacing, -1)
