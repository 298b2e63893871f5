"""The search for the nearest of a rotation's equivalents h·R·g."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, Vector, quaternion, square
from ..algebra.scalar import all_finite, eps, is_normal, max_abs
from ..algebra.vector import basis, dot, normalize, rescale, scale, select, subtract
from ..core.arguments import ArrayLike, integer
from ..core.representations import MATRICES
from ..xla import barrier, materialize_jointly, reciprocal_sqrt, replicated, unpack
from .point_groups import Axial, Group

_UNROLLED = 30  # elements that are compared in one pass over the batch
_Pair = tuple[Array, Array]


class Finite(NamedTuple):
    elements: Quaternion  # each component is `(G,)`
    radius: Array  # within this angle of a rotation, nothing is nearer to one of its equivalents

    def reducing_element(self, r: Quaternion) -> Quaternion:
        """The element g that makes r·g the smallest rotation."""
        fixed, inverses = lax.stop_gradient(r), quaternion.conjugate(self.elements)
        return self.take(_least(lambda x: -jnp.abs(dot(fixed, x)), inverses, r[0], _UNROLLED)[1])

    def order(self) -> Array:
        """A list may repeat the identity, or leave it out."""
        return 1 + (quaternion.angle(self.elements) > self.radius).sum(dtype=self.radius.dtype)

    def take(self, index: Array) -> Quaternion:
        index = barrier(index.astype(jnp.float32)).astype(jnp.int32)
        return tuple(x.take(index, mode="clip") for x in self.elements)


class Revolution(NamedTuple):
    axis: Vector  # of unit length
    flips: Array  # whether half turns across the axis count too
    radius: Array

    def reducing_element(self, r: Quaternion) -> Quaternion:
        """The turns about the axis lie in one plane of quaternions, the flips in the other."""
        # Where the axis is reversed this is all rounding, and must still point along the axis.
        along = scale(barrier(dot(r[1:], self.axis)), self.axis)
        turn, flip = (r[0], *along), (jnp.zeros_like(r[0]), *subtract(r[1:], along))
        nearest = select(barrier(self.flips & (dot(flip, flip) > dot(turn, turn))), flip, turn)
        # Where the axis is reversed, every turn about it is as good.
        decided = barrier(dot(nearest, nearest) > eps(r[0]) ** 2)
        nearest = select(decided, nearest, quaternion.identity(r[0]))
        return scale(reciprocal_sqrt(dot(nearest, nearest)), quaternion.conjugate(nearest))


class Symmetry(NamedTuple):
    right: Finite | Revolution
    left: Finite | None

    def nearest(self, q: Quaternion, reference: Quaternion) -> Quaternion:
        """The equivalent of `q` that is nearest to `reference`."""
        r = barrier(quaternion.between(reference, q))
        if self.left is not None:
            h = _best_on_left(self.left, self.right, r, reference)[1]
            q, r = quaternion.multiply(h, q), barrier(_with_left(h, r, reference))
        return quaternion.multiply(q, self.right.reducing_element(r))

    def least_turn(self, r: Quaternion, start: Quaternion | None) -> Quaternion:
        """The turn from `start` to the nearest equivalent of start·r. Only `left` needs `start`."""
        if self.left is not None and start is not None:
            h = _best_on_left(self.left, self.right, r, start)[1]
            r = barrier(_with_left(h, r, start))
        # Fused into a distance, the lookup of the element would cost that loop its vector units.
        return quaternion.multiply(r, materialize_jointly(self.right.reducing_element(r)))

    def free_axis(self) -> Vector | None:
        return self.right.axis if isinstance(self.right, Revolution) else None

    def volume(self) -> Array:
        """That of the distinct orientations, which with a free axis lie on a sphere."""
        if isinstance(self.right, Revolution):
            ends = 1 + jnp.asarray(self.right.flips, jnp.result_type(self.right.radius))
            volume = 4 * jnp.pi / ends
        else:
            volume = 8 * jnp.pi**2 / self.right.order()
        return volume if self.left is None else volume / self.left.order()

    def radius(self, point: Quaternion) -> Array:
        """Half the angle from `point` to its nearest other equivalent.

        With two groups it depends on the point, and is 0 where both act alike, as on a twin.
        """
        if self.left is None:
            return self.right.radius
        turns = quaternion.angle(self.left.elements) > self.left.radius
        at_rest = quaternion.identity(point[0])
        least, _ = _best_on_left(self.left, self.right, at_rest, point, turns)
        return jnp.minimum(self.right.radius, jnp.arcsin(jnp.sqrt(jnp.minimum(least, 1))))


def _best_on_left(
    left: Finite,
    right: Finite | Revolution,
    r: Quaternion,
    start: Quaternion,
    tried: Array | bool = True,
) -> tuple[Array, Quaternion]:
    """The least sin²(θ/2) that remains of r, and the element of `left` that leaves it."""
    right, r, start = lax.stop_gradient((right, r, start))

    def miss(row: tuple[Array, ...]) -> Array:
        turn = barrier(_with_left(row[:4], r, start))
        rest = quaternion.multiply(turn, right.reducing_element(turn))[1:]
        return jnp.where(row[4], dot(rest, rest), jnp.inf)

    rows = *left.elements, jnp.broadcast_to(tried, left.elements[0].shape)
    least, index = _least(miss, rows, r[0] + start[0], unroll=1)
    return least, left.take(index)


def _with_left(h: Quaternion, r: Quaternion, start: Quaternion) -> Quaternion:
    """The turn from `start` to h·start·r. For the identity it is r to the last digit."""
    return quaternion.multiply((h[0], *quaternion.rotate(quaternion.conjugate(start), h[1:])), r)


def _least(cost: Callable[[Vector], Array], rows: Vector, like: Array, unroll: int) -> _Pair:
    """The least cost of any row, and its index. Memory does not grow with their number."""

    def compare(best: _Pair, row: tuple[Vector, Array]) -> tuple[_Pair, None]:
        (least, chosen), value = best, cost(row[0])
        return (jnp.minimum(least, value), jnp.where(value < least, row[1], chosen)), None

    first = jnp.full_like(like, jnp.inf), jnp.zeros_like(like, jnp.int32)
    numbered = lax.stop_gradient(rows), lax.iota(jnp.int32, len(rows[0]))
    return lax.scan(compare, first, numbered, unroll=unroll)[0]


def read_symmetry(group: Group, left: ArrayLike | None, like: Array) -> tuple[Symmetry, Array]:
    """The symmetry in the type of `like`, and whether it is one."""
    if isinstance(left, Axial):
        raise TypeError(
            "`left` must be a list of rotations, got an Axial; to have that on the left, "
            "transpose the rotations going in and coming out, and swap the two groups"
        )
    right, valid = (
        _revolution(group, like) if isinstance(group, Axial) else _finite(group, "group", like)
    )
    if left is None:
        return Symmetry(right, None), valid
    other, other_valid = _finite(left, "left", like)
    return Symmetry(right, other), valid & other_valid


def _revolution(group: Axial, like: Array) -> tuple[Revolution, Array]:
    axis = unpack(group.axis.astype(like.dtype))
    valid = all_finite(axis) & is_normal(max_abs(axis))
    unit = normalize(rescale(select(valid, axis, basis(2, like))))
    return Revolution(unit, jnp.array(group.flip), jnp.array(jnp.pi / 2, like.dtype)), valid


def _finite(group: ArrayLike, name: str, like: Array) -> tuple[Finite, Array]:
    elements = replicated(MATRICES.check(group, name).astype(like.dtype))
    if elements.ndim != 3 or integer(elements.shape[0], f"len({name})") == 0:
        raise ValueError(f"`{name}` must have shape (G, 3, 3) with G >= 1, got {elements.shape}")
    q, proper = MATRICES.read(elements)
    identity, improper = quaternion.identity(like), square.is_near_rotation(-elements)
    # Lists often leave the identity out. One that is listed turns far less than any other.
    full_turn = jnp.array(2 * jnp.pi, like.dtype)
    angles = jnp.where(proper, quaternion.angle(lax.stop_gradient(q)), full_turn)
    angles = jnp.sort(jnp.append(angles, full_turn))
    least = jnp.where(angles[0] <= jnp.minimum(angles[1] / 4, 0.05), angles[1], angles[0])
    listed = tuple(map(jnp.append, select(proper, q, identity), identity))
    return Finite(listed, least / 2), (proper | improper).all()
