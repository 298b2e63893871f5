"""Angular velocities at keyframes, which run along the last axis. They are in the body's frame."""

from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, Vector, quaternion
from ..algebra.vector import add, or_zero, scale, subtract
from ..core.arguments import ArrayLike, PaddedLength, at_rank, true_length
from ..core.compiling import compiled
from ..core.representations import MATRICES, pack_valid
from ..xla import joint_barrier, with_auto_axes
from . import timestamps
from .interpolation import check_keyframes, keyframe_layout, take_keyframes
from .timestamps import TimeArgument, TimesLike

T = TypeVar("T")


def angular_velocity(times: TimesLike, R: ArrayLike) -> Array:
    """The angular velocity at each keyframe, in the body's frame, as a gyroscope measures it.

    It is the ω with dR/dt = R hat(ω), by finite differences over a keyframe and its two nearest
    neighbours. It is of second order on uneven times and at the ends. Each step is taken the short
    way, so it must be under a half turn. `apply(R, ω)` gives the velocity in the world's frame.

    Times may be floats, integers or `datetime64`. NumPy arrays and lists keep all their digits, so
    Unix seconds and nanoseconds work as they are, also when a jitted function closes over them. As
    JAX arrays or arguments of `jit` they have 32 bits unless `jax_enable_x64` is on, so subtract an
    origin first.

    Args:
        times: The keyframes' times `(N,)`, N ≥ 2.
        R: The keyframes `(..., N, 3, 3)`.

    Returns:
        Vectors `(..., N, 3)`, in radians per unit of `times`, or per second for `datetime64`. One
        is NaN if one of its three keyframes is bad, or if their times do not increase.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.0], [0, 0, 0.1], [0, 0, 0.9]])  # the angle is t²/10
        >>> print(rotjax.angular_velocity([0, 1, 3], R)[1:, 2].round(3))
        [0.2 0.6]
    """
    return _angular_velocity(R, *timestamps.receive(R, times=times))


@compiled(layout=partial(keyframe_layout, "R"))
def _angular_velocity(
    R: ArrayLike, times: TimeArgument, *, length: PaddedLength | None = None
) -> Array:
    def rates(R: Array, times: TimeArgument) -> Array:
        return pack_valid(*_differentiate(*read_steps(R, times, length)[1:]))

    R = check_keyframes(MATRICES, R, times, least=2)
    return with_auto_axes(rates, R, R.ndim - 2, times)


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


def read_steps(
    R: Array, given: TimeArgument, length: PaddedLength | None
) -> tuple[Quaternion, Steps, Array]:
    """The keyframes, the steps between them, and which steps are valid."""
    (times,), (q, valid) = timestamps.read(R, given), MATRICES.read(R)
    known = jnp.isfinite(times[0])
    spans = (timestamps.intervals(or_zero(known, times))[1:] * given.tick).astype(R.dtype)
    ordered = known[:-1] & known[1:] & (spans > 0) & (spans < jnp.inf)
    valid_steps = valid[..., :-1] & valid[..., 1:] & at_rank(ordered, valid.ndim)
    spans = jnp.where(valid_steps, at_rank(spans, valid.ndim), 1)
    turns = quaternion.log(joint_barrier(quaternion.separation(earlier(q), later(q))))
    count = jnp.asarray(true_length(length, given.shape[0]) - 1, jnp.int32)
    return q, Steps(or_zero(valid_steps, turns), spans, count), valid_steps


def _differentiate(steps: Steps, valid_steps: Array) -> tuple[Vector, Array]:
    """The rate at each keyframe, and whether both steps that it rests on are valid.

    To second order a step's mean rate is the rate at its middle. Draw a line through two of those.
    """
    count, knot = steps.end, lax.iota(jnp.int32, valid_steps.shape[-1] + 1)
    first = jnp.maximum(jnp.minimum(knot, count - 1) - 1, 0)
    (before, lead_in, a), (after, lead_out, b) = (
        take_keyframes((steps.mean_rates(), steps.spans, valid_steps), at)
        for at in (first, jnp.minimum(first + 1, count - 1))
    )
    # Twice the time from the middle of the first step.
    since = jnp.where(knot == count, lead_in + 2 * lead_out, lead_in)
    since = jnp.where(knot == 0, -lead_in, since)
    return add(before, scale(since / (lead_in + lead_out), subtract(after, before))), a & b
