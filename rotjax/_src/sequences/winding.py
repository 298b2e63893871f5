"""Windows that wind: whose samples turn so far that a mean would reach some the wrong way round.

The path of a sequence is the sum of its steps, without those to and from outliers. In a window that
winds, each sample is turned back about the path's main axis, to the centre of the path's angles.
Those turns average to nothing, so an error in the path cancels, and about one axis the mean of the
turned samples is that of the unwrapped angles. Steps and axes are in the world's frame.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, Vector, matrix, quaternion
from ..algebra.scalar import expand_like
from ..algebra.vector import add, direction, dot, or_zero, scale, select, subtract
from ..xla import barrier, joint_barrier, pack, sums, unpack

_JUMP = math.pi / 2  # a step that misses the expected one by more is taken for an outlier's
_BEND = 0.4  # unless it is this close to the steps on both sides
_REACH = 0.9 * math.pi  # from a mean to a sample, up to which the short way is safe
_LEAST_STRETCH = 32  # samples on each side of a step, whose rate it is expected to have


def strays(x: Array, usable: Array, axis: int, width: int) -> Array:
    """A quick test of packed matrices or quaternions. Unless it holds somewhere, nothing winds.

    A window overlaps two stretches of its own width. If each stays within a radian of the sample
    before it, with no hole to hide a turn, the window spans at most three.
    """
    index = lax.iota(jnp.int32, usable.shape[axis])
    before = jnp.maximum(index - 1, 0)
    anchors = jnp.take(x, lax.div(before, jnp.int32(width)) * width, axis, mode="clip")
    overlap = lax.collapse(lax.stop_gradient(x * anchors), usable.ndim).sum(-1)
    trace = overlap if x.ndim == usable.ndim + 2 else 4 * overlap**2 - 1
    return usable & ((trace < 1 + 2 * math.cos(1)) | ~jnp.take(usable, before, axis, mode="clip"))


def path_steps(q: Quaternion, usable: Array, axis: int, width: int) -> Array:
    """The packed step to each usable sample from the one before, and 0 at the others.

    The rate nearby says how many whole turns a hole hides, and stands in for an outlier's steps.
    A sample's neighbours are the nearest usable ones that can share a window with it.
    """
    index, length = lax.broadcasted_iota(jnp.int32, usable.shape, axis), usable.shape[axis]
    back, forth = (_gaps(usable, axis, width, way) for way in (1, -1))
    linked = usable & (back <= jnp.minimum(index, width))
    followed = usable & (forth <= jnp.minimum(length - 1 - index, width))
    adjacent, gap = linked & (back == 1), back.astype(q[0].dtype)

    def at(places: Array, x: Array) -> Array:
        places = expand_like(jnp.clip(places, 0, length - 1), x)
        return jnp.take_along_axis(x, places, axis, mode="clip")

    def or_before(flags: Array) -> Array:
        return flags | (linked & at(index - back, flags))

    def or_after(flags: Array) -> Array:
        return flags | (followed & at(index + forth, flags))

    turn = quaternion.multiply(q, quaternion.conjugate(unpack(at(index - back, pack(q)))))
    short = joint_barrier(or_zero(linked, quaternion.log(joint_barrier(turn))))
    *last, last_gap = unpack(at(index - back, pack((*short, gap))))
    bend = subtract(scale(1 / gap, short), scale(1 / last_gap, tuple(last)))
    paired = linked & at(index - back, linked)
    bend_size = barrier(jnp.where(paired, jnp.maximum(gap, last_gap) ** 2 * dot(bend, bend), 0))
    steady = adjacent & ~or_after(adjacent & (last_gap == 1) & (bend_size > _JUMP**2))
    rate, lap, seen = _rate(short, barrier(steady), axis, width)

    # Noise in the rate of a few steps must not be carried across a long hole.
    expected = scale(jnp.minimum(gap, 2 * seen), rate)
    laps = jnp.round(dot(subtract(expected, short), lap) / math.tau**2)
    step = add(short, scale(barrier(laps), lap))
    miss = subtract(step, expected)
    fits = barrier(dot(miss, miss) < _JUMP**2)
    smooth = (paired | followed) & ~or_after(bend_size > _BEND**2) & (dot(short, short) < _REACH**2)
    jumps = barrier(linked & ~fits & ~smooth)
    jumps = barrier(or_before(jumps) | or_after(jumps))  # an outlier's other step may fit
    return pack(or_zero(linked, select(jumps, expected, select(fits, step, short))))


def _gaps(usable: Array, axis: int, width: int, way: int) -> Array:
    """How far the last usable sample is, or for a `way` of −1 the next, up to `width`."""

    def double(gap: Array, stride: Array) -> tuple[Array, None]:
        return jnp.minimum(gap, jnp.roll(gap, way * stride, axis) + stride), None

    first = jnp.where(jnp.roll(usable, way, axis), jnp.int32(1), width + 1)
    return lax.scan(double, first, 2 ** jnp.arange(width.bit_length(), dtype=jnp.int32))[0]


def _rate(steps: Vector, counted: Array, axis: int, width: int) -> tuple[Vector, Vector, Array]:
    """The mean of the steps nearby, or 0 unless they agree; a whole turn that way; their number."""
    width = max(width, _LEAST_STRETCH)
    terms = pack(or_zero(counted, (jnp.ones_like(steps[0]), dot(steps, steps), *steps)))
    seen, *summed = unpack(_by_stretches(terms, 0.0, lax.add, axis, width, width))
    share = 1 / jnp.maximum(seen, 1)
    square, mean = share * summed[0], scale(share, tuple(summed[1:]))
    # Flipped samples make steps of a half turn, whose variance is about π times their mean.
    variance = square - dot(mean, mean)
    rate = or_zero((seen > 2) & (variance**2 < jnp.minimum(6 * dot(mean, mean), 1)), mean)
    table = pack(joint_barrier((*rate, *scale(math.tau, direction(rate)), seen)))
    found = unpack(_at_samples(table, axis, width, counted.shape[axis]))
    return found[:3], found[3:6], found[6]


def _by_stretches(x: Array, start: float, op: Any, axis: int, width: int, margin: int) -> Array:
    """A reduction over each stretch of `width` samples, with a `margin` on either side."""

    def along(value: Any, others: Any) -> list[Any]:
        return [value if k == axis else others for k in range(x.ndim)]

    window, padding = along(width + 2 * margin, 1), along((margin, margin + width - 1), (0, 0))
    return lax.reduce_window(x, start, op, window, along(width, 1), padding)


def _at_samples(x: Array, axis: int, width: int, length: int) -> Array:
    return jnp.take(x, lax.div(lax.iota(jnp.int32, length), jnp.int32(width)), axis, mode="clip")


def suspects(steps: Array, axis: int, width: int, cancellation: Array) -> Array:
    """Which windows may wind, by a box round the path of all those in a stretch."""
    path = lax.cumsum(lax.stop_gradient(steps), axis)
    sides = _by_stretches(path, -jnp.inf, lax.max, axis, width, width // 2)
    sides -= _by_stretches(path, jnp.inf, lax.min, axis, width, width // 2)
    return _at_samples((sides**2).sum(-1) * cancellation > 3**2, axis, width, steps.shape[axis])


def unwind(
    q: Quaternion, steps: Array, weights: Array, axis: int, median: bool, bent: Array | bool
) -> tuple[Quaternion, Array]:
    """The samples of windows along `axis`, turned back where they wind, and which windows do.

    The `weights` add up to 1. A window that is `bent` is turned back however little it turns.
    """
    sizes, counted = jnp.abs(weights), weights != 0

    def summed(factors: Array, terms: Any) -> Any:
        found = sums(jax.tree.map(lambda x: factors * x, terms), (axis,), weights.ndim)
        return jax.tree.map(lambda x: jnp.expand_dims(x, axis), found)

    path = unpack(lax.cumsum(steps, axis))
    path = subtract(path, summed(weights, path))
    spread = summed(sizes, matrix.build_symmetric(lambda i, j: path[i] * path[j]))
    spin = joint_barrier(direction(matrix.apply(spread, direction(matrix.dominant_row(spread)))))
    angles = barrier(dot(path, spin))
    if median:
        angles -= _weighted_median(angles, weights, axis)
    back = quaternion.exp(scale(-angles, spin))
    turned = joint_barrier(quaternion.multiply(back, q))

    # A search starts from the angles' circular mean. A short one may point anywhere, so it is
    # pushed toward the far side. Taps that cancel shorten it sooner.
    c, s = back[0], -dot(back[1:], spin)
    cos, sin = summed(weights, (c * c - s * s, 2 * c * s))
    start = jnp.arctan2(*lax.stop_gradient((sin, cos - 0.4)))
    high, low = (jnp.where(counted, x, 0).max(axis, keepdims=True) for x in (angles, -angles))
    reach = jnp.maximum(high + jnp.maximum(-start, 0), low + jnp.maximum(start, 0))
    winds = ((high + low) ** 2 * sizes.sum(axis, keepdims=True) > math.pi**2) & (reach > _REACH)

    def agreement(q: Quaternion) -> Array:
        m = summed(counted.astype(sizes.dtype), quaternion.products(lax.stop_gradient(q)))
        return dot(m, m) + dot(m[4:], m[4:])

    # The steps of a wobble or of noise add up too, though the samples go nowhere.
    winds = barrier((winds | (bent & (high + low > 0.003))) & (agreement(turned) > agreement(q)))
    return select(winds, turned, q), winds.squeeze(axis)


def _weighted_median(x: Array, weights: Array, axis: int) -> Array:
    x, weights = lax.sort((x, lax.stop_gradient(weights)), axis, num_keys=1)
    below = (lax.cumsum(weights, axis) < 0.5).sum(axis, keepdims=True, dtype=jnp.int32)
    return jnp.take_along_axis(x, below, axis, mode="clip")
