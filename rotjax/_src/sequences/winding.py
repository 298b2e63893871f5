"""Windows that wind: whose samples turn so far that a mean would reach some the wrong way round.

The path of a sequence is the sum of its steps, without those to and from outliers. In a window that
winds, each sample is turned back about the path's main axis, to the centre of the path's angles.
Those turns average to nothing, so an error in the path cancels, and about one axis the mean of the
turned samples is that of the unwrapped angles. Steps and axes are in the world's frame.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, Vector, matrix, quaternion
from ..algebra.scalar import divide, expand_like
from ..algebra.vector import add, direction, dot, or_zero, scale, select, subtract
from ..xla import barrier, joint_barrier, materialize, pack, sums, unpack

_JUMP = math.pi / 2  # a step that misses the expected one by more is taken for an outlier's
_REACH = 0.9 * math.pi  # from a mean to a sample, up to which the short way is safe
_LEAST_NEIGHBOURS = 8  # on each side of a step, whose rate it is expected to have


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
    """
    index = lax.broadcasted_iota(jnp.int32, usable.shape, axis)
    previous = lax.cummax(jnp.where(jnp.roll(usable, 1, axis) & (index > 0), index - 1, -1), axis)
    linked, gap = usable & (previous >= 0), (index - previous).astype(q[0].dtype)
    adjacent, previous = linked & (gap == 1), jnp.maximum(previous, 0)

    def at_previous(x: Array) -> Array:
        return jnp.take_along_axis(x, expand_like(previous, x), axis, mode="clip")

    turn = quaternion.multiply(q, quaternion.conjugate(unpack(at_previous(pack(q)))))
    short = joint_barrier(or_zero(linked, quaternion.log(joint_barrier(turn))))

    # Between two runs of samples, a long step may be a turn that the hole hides.
    bridges = ~adjacent & at_previous(adjacent) & jnp.roll(adjacent, -1, axis)
    bridges &= dot(short, short) < gap * _JUMP**2

    def refine(state: tuple[Vector, Array, Vector], _: None) -> tuple[Any, None]:
        rate, seen, _ = state
        # Noise in the rate of a few steps must not be carried across a long hole.
        expected = scale(jnp.minimum(gap, 2 * seen), rate)
        lap = scale(math.tau, direction(expected))
        step = add(short, scale(jnp.round(dot(subtract(expected, short), lap) / math.tau**2), lap))
        miss = subtract(step, expected)
        fits = barrier(dot(miss, miss) < _JUMP**2)
        step, jumps = select(fits, step, short), linked & ~fits & ~bridges
        jumps |= at_previous(jumps) | jnp.roll(jumps, -1, axis)  # an outlier's other step may fit
        terms = or_zero(~jumps, (jnp.ones_like(gap), *step))
        counted = pack(or_zero(adjacent, (jnp.ones_like(gap), *terms)))
        steps, seen, *summed = unpack(_moving_sum(counted, axis, max(width, _LEAST_NEIGHBOURS)))
        rate = scale(1 / jnp.maximum(seen, 1), tuple(summed))
        # Flipped samples look like a spin of half turns, so a faster one needs more steps to agree.
        rate = or_zero(barrier(seen > jnp.maximum(2, steps * dot(rate, rate) / 25)), rate)
        return (rate, seen, or_zero(linked, select(jumps, expected, step))), None

    # At first each step is expected to repeat the one before.
    follows = adjacent & jnp.roll(adjacent, 1, axis)
    rate = select(follows, tuple(jnp.roll(x, 1, axis) for x in short), short)
    return pack(lax.scan(refine, (rate, jnp.full_like(gap, 0.5), short), length=3)[0][2])


def _moving_sum(x: Array, axis: int, reach: int) -> Array:
    margins = [(reach + 1, reach, 0) if k == axis else (0, 0, 0) for k in range(x.ndim)]
    running = lax.cumsum(lax.pad(x, jnp.zeros((), x.dtype), margins), axis)
    return lax.slice_in_dim(running, 2 * reach + 1, None, axis=axis) - lax.slice_in_dim(
        running, 0, x.shape[axis], axis=axis
    )


def suspects(steps: Array, axis: int, width: int, cancellation: Array | float) -> Array:
    """Which windows may wind, by a box round the path in each two stretches of their `width`."""
    path = lax.cumsum(lax.stop_gradient(steps), axis)

    def along(value: Any, others: Any) -> list[Any]:
        return [value if k == axis else others for k in range(path.ndim)]

    windows = along(2 * width, 1), along(width, 1), along((width // 2, 2 * width), (0, 0))
    sides = lax.reduce_window(path, -jnp.inf, lax.max, *windows)
    sides -= lax.reduce_window(path, jnp.inf, lax.min, *windows)
    stretch = lax.div(lax.iota(jnp.int32, path.shape[axis]), jnp.int32(width))
    return jnp.take((sides**2).sum(-1) * cancellation > 3**2, stretch, axis, mode="clip")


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

    # A search starts from the angles' circular mean. If that is short, it may point anywhere.
    c, s = back[0], -dot(back[1:], spin)
    cos, sin = summed(weights, (c * c - s * s, 2 * c * s))
    start = jnp.arctan2(*lax.stop_gradient((sin, cos - 0.4)))
    high, low = (
        jnp.where(counted, x, 0).max(axis, keepdims=True) for x in (angles, -angles)
    )
    reach = jnp.maximum(high + jnp.maximum(-start, 0), low + jnp.maximum(start, 0))
    winds = ((high + low) ** 2 * sizes.sum(axis, keepdims=True) > math.pi**2) & (reach > _REACH)

    def agreement(q: Quaternion) -> Array:
        m = summed(sizes, quaternion.products(lax.stop_gradient(q)))
        return dot(m, m) + dot(m[4:], m[4:])

    # The steps of a wobble or of noise add up too, though the samples go nowhere.
    winds = barrier((winds | (bent & (high + low > 0.003))) & (agreement(turned) > agreement(q)))
    return select(winds, turned, q), winds.squeeze(axis)


def _weighted_median(x: Array, weights: Array, axis: int) -> Array:
    x, weights = lax.sort((x, lax.stop_gradient(weights)), axis, num_keys=1)
    below = (lax.cumsum(weights, axis) < 0.5).sum(axis, keepdims=True, dtype=jnp.int32)
    return jnp.take_along_axis(x, below, axis, mode="clip")
