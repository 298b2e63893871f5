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
from ..algebra.vector import add, direction, dot, or_zero, scale, select, subtract
from ..xla import barrier, joint_barrier, materialize, pack, unpack

_JUMP = math.pi / 2  # a step that misses the expected one by more is taken for an outlier's
_BEND = 0.4  # unless it is this close to the steps on both sides
_REACH = 0.9 * math.pi  # from a mean to a sample, up to which the short way is safe
_FAR = 3  # a path's travel times its RMS radius, beyond which it is more than noise
_LEAST_VOLUME = 0.06  # the determinant of a mean matrix with 60% of uniform outliers
_LEAST_STRETCH = 32  # samples on each side of a step, whose rate it is expected to have


def strays(entries: Vector, usable: Array, axis: int, width: int) -> Array:
    """The samples that follow a hole, or are far from the mean matrix of a stretch near them.

    No window winds without one. Two matrices whose inner products with a mean of rotations exceed
    1 + 2 cos(1.5) are less than 3 radians apart.
    """
    entries, length = lax.stop_gradient(entries), usable.shape[axis]
    index, terms = lax.iota(jnp.int32, length), pack(or_zero(usable, entries))
    count, sums = (
        _by_stretches(x, 0.0, lax.add, axis, width, 0) for x in (usable.astype(terms.dtype), terms)
    )
    means = materialize(scale(1 / jnp.maximum(count, 1), unpack(sums)))

    def at(places: Array, x: Array) -> Array:
        return jnp.take(x, places, axis, mode="clip")

    def overlap(shift: int) -> Array:
        """With the stretch that holds the centre of the sample's first or last window."""
        stretch = lax.div(jnp.clip(index + shift, 0, length - 1), jnp.int32(width))
        return dot(entries, tuple(at(stretch, x) for x in means))

    is_far = jnp.minimum(overlap(-(width // 2)), overlap(width // 2)) < 1 + 2 * math.cos(1.5)
    return usable & (is_far | ~at(jnp.maximum(index - 1, 0), usable))


def near(marked: Array, axis: int, width: int) -> Array:
    """The windows of each stretch in which one holds a `marked` sample."""
    found = _by_stretches(marked, False, lax.bitwise_or, axis, width, width // 2)
    return _at_samples(found, axis, width, marked.shape[axis])


def path_steps(q: Array, usable: Array, axis: int, width: int) -> Array:
    """The packed step to each usable quaternion from the one before, and its travel.

    The rate nearby says how many whole turns a hole hides, and stands in for an outlier's steps.
    Travel is length, negative for an irregular step, so that over noise it adds up to less than 0.
    """
    # Compaction puts the usable samples first, so that neighbours are a shift apart.
    index, length = lax.broadcasted_iota(jnp.int32, usable.shape, axis), usable.shape[axis]
    order = lax.sort(jnp.where(usable, index, jnp.iinfo(jnp.int32).max), axis, is_stable=False)

    def at(places: Array, x: Array) -> Array:
        return jnp.take_along_axis(x, jnp.clip(places, 0, length - 1)[..., None], axis, mode="clip")

    def shifted(x: Array, by: int = 1) -> Array:
        margins = [(by, -by, 0) if k == axis else (0, 0, 0) for k in range(x.ndim)]
        return lax.pad(x, jnp.zeros((), x.dtype), margins)

    gap = (order - shifted(order)).astype(q.dtype)
    linked = (index > 0) & (gap > 0) & (gap <= width)
    here, last = (unpack(at(x, q)) for x in (order, shifted(order)))
    turn = quaternion.multiply(here, quaternion.conjugate(last))
    short = joint_barrier(or_zero(linked, quaternion.log(joint_barrier(turn))))
    gap, last_gap = (jnp.maximum(x, 1) for x in (gap, shifted(gap)))
    bend = subtract(scale(1 / gap, short), scale(1 / last_gap, tuple(map(shifted, short))))
    paired = linked & shifted(linked)
    bend_size = barrier(jnp.where(paired, jnp.maximum(gap, last_gap) ** 2 * dot(bend, bend), 0))
    adjacent, kinked = linked & (gap == 1), (gap == 1) & (last_gap == 1) & (bend_size > _JUMP**2)
    rate, lap, horizon = _rate(short, adjacent, ~kinked & ~shifted(kinked, -1), axis, width)

    expected = scale(jnp.minimum(gap, horizon), rate)
    laps = jnp.round(dot(subtract(expected, short), lap) / math.tau**2)
    step = add(short, scale(laps, lap))
    miss = subtract(step, expected)
    size, bend_size = dot(short, short), jnp.maximum(bend_size, shifted(bend_size, -1))
    smooth = (paired | shifted(paired, -1)) & (size < _REACH**2) & (bend_size <= _BEND**2)
    miss_size = jnp.where(linked, dot(miss, miss), 0)
    step = select(miss_size < _JUMP**2, step, short)
    miss_size = jnp.where(smooth, 0, miss_size)
    regular = ((miss_size < _BEND**2) | (bend_size < size / 2)).astype(q.dtype)
    *kept, miss_size, regular = joint_barrier((*step, miss_size, regular))
    # An outlier's other step may fit.
    jumps = jnp.maximum(jnp.maximum(shifted(miss_size), shifted(miss_size, -1)), miss_size)
    step = select(jumps > _JUMP**2, expected, tuple(kept))
    travel = jnp.sqrt(lax.stop_gradient(dot(step, step))) * (regular - 0.2)
    places = jnp.where(usable, lax.cumsum(usable.astype(jnp.int32), axis) - 1, 0)
    return at(places, pack(or_zero(linked, (*step, travel))))  # the first of which is 0


def _rate(
    steps: Vector, adjacent: Array, steady: Array, axis: int, width: int
) -> tuple[Vector, Vector, Array]:
    """The mean of the steps nearby, or 0 unless they agree; a whole turn that way; its horizon."""
    width, one = max(width, _LEAST_STRETCH), jnp.ones_like(steps[0])
    terms = pack(or_zero(adjacent, (one, *or_zero(steady, (one, dot(steps, steps), *steps)))))
    count, seen, *summed = unpack(_by_stretches(terms, 0.0, lax.add, axis, width, width))
    share = 1 / jnp.maximum(seen, 1)
    square, mean = share * summed[0], scale(share, tuple(summed[1:]))
    # Flipped samples make steps of a half turn, whose variance is about π times their mean.
    variance = square - dot(mean, mean)
    enough = seen > jnp.maximum(2, 0.15 * count)  # of random steps, 3% are steady by chance
    rate = or_zero(enough & (variance**2 < jnp.minimum(6 * dot(mean, mean), 1)), mean)
    # Noise in the rate of a few steps must not be carried across a long hole.
    horizon = jnp.floor(lax.stop_gradient(0.5 * jnp.sqrt(seen / jnp.maximum(variance, 1e-6))))
    table = barrier(pack((*rate, *scale(math.tau, direction(rate)), horizon + 2 * seen)))
    found = tuple(_at_samples(x, axis, width, steady.shape[axis]) for x in unpack(table))
    return found[:3], found[3:6], found[6]


def _by_stretches(x: Array, start: float, op: Any, axis: int, width: int, margin: int) -> Array:
    """A reduction over each stretch of `width` samples, with a `margin` on either side."""

    def along(value: Any, others: Any) -> list[Any]:
        return [value if k == axis else others for k in range(x.ndim)]

    window, padding = along(width + 2 * margin, 1), along((margin, margin + width - 1), (0, 0))
    return lax.reduce_window(x, start, op, window, along(width, 1), padding)


def _at_samples(x: Array, axis: int, width: int, length: int) -> Array:
    return jnp.take(x, lax.div(lax.iota(jnp.int32, length), jnp.int32(width)), axis, mode="clip")


def suspects(steps: Array, axis: int, width: int, cancellation: Array | float) -> Array:
    """Which windows may wind, by a box round the path of all those in a stretch.

    A narrow path winds too if it is long, since each loop turns the body by the area within it.
    """
    path = lax.cumsum(lax.stop_gradient(steps), axis)
    ends = _by_stretches(jnp.stack([path, -path], -1), -jnp.inf, lax.max, axis, width, width // 2)
    *sides, travel = unpack(ends[..., 0] + ends[..., 1])
    square = dot(tuple(sides), tuple(sides)) * jnp.maximum(cancellation, (travel / 6) ** 2)
    return _at_samples(square > 3**2, axis, width, steps.shape[axis])


def unwind(
    q: Quaternion, steps: Array, weights: Array, axis: int, median: bool, bent: Array | bool
) -> tuple[Quaternion, Array]:
    """The samples of windows along `axis`, turned back where they wind, and which have no mean.

    The `weights` add up to 1. A window that is `bent` is turned back however little it turns.
    """
    sizes, counted = jnp.abs(weights), weights != 0

    def summed(terms: Vector) -> Vector:
        return unpack(pack(terms).sum(axis, keepdims=True))

    path = unpack(lax.cumsum(steps[..., :3], axis))
    path = subtract(path, summed(scale(weights, path)))
    spread = matrix.build_symmetric(lambda i, j: sizes * path[i] * path[j])
    spread = matrix.from_upper(summed(matrix.upper(spread)))
    spin = joint_barrier(direction(matrix.apply(spread, direction(matrix.dominant_row(spread)))))
    angles = barrier(dot(path, spin))
    if median:
        angles -= _weighted_median(angles, weights, axis)
    back = quaternion.exp(scale(-angles, spin))
    turned = joint_barrier(quaternion.multiply(back, q))

    c, s = back[0], -dot(back[1:], spin)
    terms = scale(weights, (c * c - s * s, 2 * c * s)), sizes, jnp.where(counted, steps[..., 3], 0)
    products = [scale(sizes, quaternion.products(x)) for x in (q, turned)]
    (((cos, sin), total, travel), products), (high, low) = _sums_and_maxima(
        (terms, products), or_zero(counted, (angles, -angles)), axis
    )
    # A search starts from the angles' circular mean. A short one may point anywhere, so it is
    # pushed toward the far side. Taps that cancel shorten it sooner.
    start = jnp.arctan2(sin, cos - 0.4)
    reach = jnp.maximum(high + jnp.maximum(-start, 0), low + jnp.maximum(start, 0))
    winds = ((high + low) ** 2 * total > math.pi**2) & (reach > _REACH)

    # The mean matrix has the determinant 1 if the samples agree, and 0 if they surround their mean.
    before, after = (
        matrix.determinant(quaternion.matrix_of_products(x)) / total**3 for x in products
    )
    # The steps of a wobble or of noise add up too, though the samples go nowhere.
    winds = barrier((winds | (bent & (high + low > 0.003))) & (after > before))
    moves = travel * jnp.sqrt(lax.stop_gradient(matrix.trace(spread) / total)) > _FAR
    lost = moves & (jnp.maximum(before, after) < _LEAST_VOLUME)
    return select(winds, turned, q), lost.squeeze(axis)


def _sums_and_maxima(terms: Any, values: Vector, axis: int) -> Any:
    """With no derivative. One variadic reduction compiles much sooner than thirty."""

    def combine(a: Any, b: Any) -> Any:
        return jax.tree.map(lax.add, a[0], b[0]), jax.tree.map(lax.max, a[1], b[1])

    operands = lax.stop_gradient((terms, values))
    zeros = jax.tree.map(lambda x: jnp.zeros((), x.dtype), operands)
    found = lax.reduce(operands, zeros, combine, (axis,))
    return jax.tree.map(lambda x: jnp.expand_dims(x, axis), found)


def _weighted_median(x: Array, weights: Array, axis: int) -> Array:
    x, weights = lax.sort((x, lax.stop_gradient(weights)), axis, num_keys=1)
    below = (lax.cumsum(weights, axis) < 0.5).sum(axis, keepdims=True, dtype=jnp.int32)
    return jnp.take_along_axis(x, below, axis, mode="clip")
