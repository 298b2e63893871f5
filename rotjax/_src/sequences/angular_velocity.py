"""Angular velocities at keyframes, which run along the last axis. They are in the body's frame."""

from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, Vector, quaternion
from ..algebra.vector import add, or_zero, scale, subtract
from ..core.arguments import ArrayLike, PaddedLength, at_rank
from ..core.compiling import compiled
from ..core.representations import MATRICES, pack_valid, read_unit
from ..xla import joint_barrier, materialize, pack, unpack
from . import timestamps
from .keyframes import compaction, keyframe_layout, map_sequences, take_keyframes
from .timestamps import TimeArgument, TimesLike

T = TypeVar("T")


def angular_velocity(
    times: TimesLike, R: ArrayLike, *, axis: int = -1, where: ArrayLike | None = None
) -> Array:
    """The angular velocity at each keyframe, in the body's frame, as a gyroscope measures it.

    It is the ω with dR/dt = R hat(ω), by finite differences over a keyframe and its two nearest
    neighbours. It is of second order on uneven times and at the ends. Each step is taken the short
    way, so it must be under a half turn. `apply(R, ω)` gives the velocity in the world's frame.

    Times may be floats, integers or `datetime64`. NumPy arrays and lists keep all their digits, so
    Unix seconds and nanoseconds work as they are, also when a jitted function closes over them. As
    JAX arrays or arguments of `jit` they have 32 bits unless `jax_enable_x64` is on, so subtract an
    origin first. A result is NaN where rounding could move a step by more than 3%.

    Args:
        times: The keyframes' times `(N,)`, N ≥ 2. Of equal times only the last counts, and all get
            its velocity.
        R: The keyframes `(..., N, 3, 3)`.
        axis: The batch axis along which the keyframes run.
        where: Booleans `(N,)` or `(..., N)` that say which keyframes count, in each sequence on
            its own. One that does not count is passed over, and may hold anything, as may its time.

    Returns:
        Vectors `(..., N, 3)`, in radians per unit of `times`, or per second for `datetime64`. One
        is NaN if its keyframe does not count or is the only one that does, if one of its three
        keyframes is bad, or if their times decrease.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.0], [0, 0, 0.1], [0, 0, 0.9]])  # the angle is t²/10
        >>> print(rotjax.angular_velocity([0, 1, 3], R)[1:, 2].round(3))
        [0.2 0.6]
    """
    (known,) = timestamps.receive(R, times=times)
    return _angular_velocity(R, known, axis, where)


@compiled(layout=partial(keyframe_layout, "R"))
def _angular_velocity(
    R: ArrayLike,
    times: TimeArgument,
    axis: int,
    where: ArrayLike | None,
    *,
    length: PaddedLength | None = None,
) -> Array:
    return map_sequences(_rates, MATRICES, R, times, axis, where, length)


def _rates(R: Array, times: TimeArgument, count: Any) -> Array:
    rows = distinct_rows(R, times, count)
    _, steps, valid, coarse = read_steps(R, rows)
    return pack_valid(*_differentiate(steps, valid & ~coarse, rows.places))


def earlier(values: T) -> T:
    return jax.tree.map(lambda x: x[..., :-1], values)


def later(values: T) -> T:
    return jax.tree.map(lambda x: x[..., 1:], values)


class Steps(NamedTuple):
    turns: Vector  # the shortest rotation vector from each keyframe to the next
    spans: Array  # the time that it takes
    end: Array  # the index at which any padding starts

    def mean_rates(self) -> Vector:
        return tuple(x / self.spans for x in self.turns)


class Rows(NamedTuple):
    """The keyframes that count, which of equal times is the last. The final one pads them."""

    kept: Array  # their indices
    times: TimeArgument
    ulps: Array  # of those
    size: Array  # without the padding
    places: Array  # where the time of each given keyframe is among them


def distinct_rows(like: Array, given: TimeArgument, count: Any) -> Rows:
    (times,) = timestamps.read(like, lax.stop_gradient(given))
    index, known = lax.iota(jnp.int32, given.shape[0]), jnp.isfinite(times[0])
    last = jnp.asarray(count - 1, jnp.int32)
    times = or_zero(known, times)
    repeats = (timestamps.intervals(times) == 0) & ~timestamps.may_have_merged(times, given)
    repeats &= known & jnp.roll(known, 1) & (index > 0) & (index <= last)
    is_kept = (index <= last) & ~jnp.roll(repeats, -1)
    plain = jnp.minimum(index, last) + jnp.zeros_like(repeats, jnp.int32)
    kept, places = lax.cond(repeats.any(), lambda: compaction(is_kept), lambda: (plain, plain))
    given, ulps = take_keyframes((given, timestamps.ulps(times, given)), kept)
    return Rows(kept, given, ulps, jnp.maximum(places[-1] + 1, 2), places)


def read_steps(R: Array, rows: Rows) -> tuple[Quaternion, Steps, Array, Array]:
    """The keyframes, the steps between them, which are valid, and whose times are too coarse."""
    q, valid = read_unit(jnp.take(MATRICES.unit(R), rows.kept, -2, mode="clip"))
    (times,) = timestamps.read(R, rows.times)
    known = jnp.isfinite(times[0])
    spans, ulps = timestamps.intervals(or_zero(known, times))[1:], rows.ulps
    coarse = (spans > 0) & (spans < timestamps.LEAST_STEP * jnp.maximum(ulps[:-1], ulps[1:]))
    spans = (spans * (rows.times.tick or 1)).astype(R.dtype)
    ordered = known[:-1] & known[1:] & (spans > 0) & (spans < jnp.inf)
    valid_steps = valid[..., :-1] & valid[..., 1:] & at_rank(ordered, valid.ndim)
    spans = jnp.where(valid_steps, at_rank(spans, valid.ndim), 1)
    turns = quaternion.log(joint_barrier(quaternion.separation(earlier(q), later(q))))
    steps = Steps(or_zero(valid_steps, turns), spans, rows.size - 1)
    return q, steps, valid_steps, at_rank(coarse, valid.ndim)


def _differentiate(steps: Steps, valid_steps: Array, knot: Array) -> tuple[Vector, Array]:
    """The rate at each `knot`, and whether both steps that it rests on are valid.

    To second order a step's mean rate is the rate at its middle. Draw a line through two of those.
    """
    count = steps.end
    first = jnp.maximum(jnp.minimum(knot, count - 1) - 1, 0)
    # One packed table takes one gather. The sign of a span marks a bad step.
    table = materialize(pack((*steps.turns, jnp.where(valid_steps, steps.spans, -1))))
    (*before, lead_in), (*after, lead_out) = (
        unpack(jnp.take(table, at, -2, mode="clip"))
        for at in (first, jnp.minimum(first + 1, count - 1))
    )
    valid, lead_in, lead_out = (lead_in > 0) & (lead_out > 0), abs(lead_in), abs(lead_out)
    # Twice the time from the middle of the first step.
    since = jnp.where(knot == count, lead_in + 2 * lead_out, lead_in)
    since = jnp.where(knot == 0, -lead_in, since)
    start, end = tuple(x / lead_in for x in before), tuple(x / lead_out for x in after)
    return add(start, scale(since / (lead_in + lead_out), subtract(end, start))), valid
