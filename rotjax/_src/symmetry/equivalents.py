"""The nearest of a rotation's equivalents R·g, and the distance to it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, Vector, extraction, metrics, quaternion
from ..algebra.metrics import Metric
from ..algebra.scalar import eps, max_abs, nan_unless
from ..algebra.vector import basis, dot, normalize, rescale, scale, select, subtract
from ..core import layouts
from ..core.arguments import ArrayLike, floats, integer, one_of, same_rank
from ..core.compiling import compiled_map
from ..core.representations import MATRICES, read_vector
from ..xla import (
    barrier,
    materialize_jointly,
    pack,
    reciprocal_sqrt,
    replicated,
    sharded_as_batch,
    unpack,
    unpack_matrix,
)
from .point_groups import Axial, Group

_UNROLLED = 30  # elements that are compared in one pass over the batch
_Pair = tuple[Array, Array]


@compiled_map("metric", "squared", layout=layouts.itemwise(a=2, b=2))
def distance(
    a: ArrayLike, b: ArrayLike, group: Group, *, metric: Metric = "geodesic", squared: bool = False
) -> Array:
    """The distance between orientations up to a symmetry: the misorientation (disorientation).

    It is the least distance from `a` to any `b @ g`, for g in the group, and by default the angle
    θ. As a loss it has the gradient of the distance to the nearest equivalent. Memory does not grow
    with the size of the group.

    Args:
        a: Rotations `(..., 3, 3)`.
        b: Rotations `(..., 3, 3)`. The batch shapes broadcast.
        group: The symmetry: its rotations `(G, 3, 3)`, such as `symmetry.group("O")`, or a
            `symmetry.axial(...)`. The identity always counts, whether it is listed or not.
        metric: Which function of the angle θ to return: "geodesic" is θ, "chordal" 2√2 sin(θ/2),
            "spectral" 2 sin(θ/2), "quaternion" 2 sin(θ/4), "quaternion_angle" θ/2 and
            "quaternion_dot" 1 − cos(θ/2).
        squared: Whether to return the square, which is smooth at 0.

    Returns:
        The distances `(...)`. A matrix that is no rotation gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> cubic = rotjax.symmetry.group("O")
        >>> R = rotjax.from_euler("z", 80, degrees=True)
        >>> print(jnp.rad2deg(rotjax.symmetry.distance(jnp.eye(3), R, cubic)).round(2))
        10.0

    References:
        Brégier et al., "Defining the Pose of Any 3D Rigid Object and an Associated Distance",
            International Journal of Computer Vision, 2018.
    """
    one_of(metric, "metric", Metric)
    first, second = map(unpack_matrix, MATRICES.check_pair(a, b))
    r, valid = extraction.separation(first, second)
    symmetry, valid_group = read_symmetry(group, r[0])
    reduced = quaternion.multiply(
        r, sharded_as_batch(r[0], type(symmetry).reducing_element, symmetry, r)
    )
    return nan_unless(valid & valid_group, metrics.distance(reduced, metric, squared))


@compiled_map(layout=layouts.itemwise(R=2, reference=2))
def nearest(R: ArrayLike, reference: ArrayLike, group: Group) -> Array:
    """The symmetric equivalents `R @ g` that are nearest to a reference.

    With the identity as the reference, this reduces rotations to the fundamental zone.

    Args:
        R: Rotations `(..., 3, 3)`.
        reference: Rotations `(..., 3, 3)`. The batch shapes broadcast.
        group: The symmetry: its rotations `(G, 3, 3)`, such as `symmetry.group("O")`, or a
            `symmetry.axial(...)`. The identity always counts, whether it is listed or not.

    Returns:
        Rotations `(..., 3, 3)`. A matrix that is no rotation gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> cubic = rotjax.symmetry.group("O")
        >>> R = rotjax.symmetry.nearest(rotjax.from_euler("z", 80, degrees=True), jnp.eye(3), cubic)
        >>> print(jnp.rad2deg(rotjax.log(R)[2]).round(2))
        -10.0
    """
    R, reference = floats(R=R, reference=reference)
    R, reference = same_rank(R=(R, (3, 3)), reference=(reference, (3, 3)))
    (q, valid), (near, near_valid) = MATRICES.read(R), MATRICES.read(reference)
    symmetry, valid_group = read_symmetry(group, R)
    valid &= near_valid & valid_group
    found = sharded_as_batch(valid, nearest_equivalent, symmetry, q, near)
    return MATRICES.write(found, valid)


class Finite(NamedTuple):
    elements: Quaternion  # each component is `(G,)`
    radius: Array  # within this angle of a rotation, nothing is nearer to one of its equivalents

    def reducing_element(self, r: Quaternion) -> Quaternion:
        """The element g that makes r·g the smallest rotation."""
        inverses = pack(quaternion.conjugate(self.elements))
        fixed = lax.stop_gradient(r)

        def compare(best: _Pair, row: _Pair) -> tuple[_Pair, None]:
            (most, chosen), (inverse, index) = best, row
            overlap = jnp.abs(dot(fixed, unpack(inverse)))
            return (jnp.maximum(most, overlap), jnp.where(overlap > most, index, chosen)), None

        rows = lax.stop_gradient(inverses), lax.iota(jnp.int32, len(inverses))
        start = jnp.zeros_like(r[0]), jnp.zeros_like(r[0], jnp.int32)
        (_, index), _ = lax.scan(compare, start, rows, unroll=_UNROLLED)
        index = barrier(index.astype(jnp.float32)).astype(jnp.int32)
        return tuple(x.take(index, mode="clip") for x in self.elements)


class Revolution(NamedTuple):
    axis: Vector  # of unit length
    flips: Array  # whether half turns across the axis count too
    radius: Array

    def reducing_element(self, r: Quaternion) -> Quaternion:
        """The turns about the axis lie in one plane of quaternions, the flips in the other."""
        along = scale(dot(r[1:], self.axis), self.axis)
        turn, flip = (r[0], *along), (jnp.zeros_like(r[0]), *subtract(r[1:], along))
        nearest = select(barrier(self.flips & (dot(flip, flip) > dot(turn, turn))), flip, turn)
        # Where the axis is reversed, every turn about it is as good.
        decided = barrier(dot(nearest, nearest) > eps(r[0]) ** 2)
        nearest = materialize_jointly(select(decided, nearest, quaternion.identity(r[0])))
        return scale(reciprocal_sqrt(dot(nearest, nearest)), quaternion.conjugate(nearest))


Symmetry = Finite | Revolution


def nearest_equivalent(symmetry: Symmetry, q: Quaternion, reference: Quaternion) -> Quaternion:
    """The equivalent of `q` that is nearest to `reference`."""
    return quaternion.multiply(
        q, symmetry.reducing_element(barrier(quaternion.between(reference, q)))
    )


def read_symmetry(group: Group, like: Array) -> tuple[Symmetry, Array]:
    """The symmetry in the type of `like`, and whether it is one."""
    if isinstance(group, Axial):
        axis, finite = read_vector(group.axis.astype(like.dtype))
        valid = finite & (max_abs(axis) > 0)
        unit = normalize(rescale(select(valid, axis, basis(2, like))))
        return Revolution(unit, jnp.array(group.flip), jnp.array(jnp.pi / 2, like.dtype)), valid
    elements = MATRICES.check(group, "group").astype(like.dtype)
    if elements.ndim != 3 or integer(elements.shape[0], "len(group)") == 0:
        raise ValueError(f"`group` must have shape (G, 3, 3) with G >= 1, got {elements.shape}")
    q, each_valid = MATRICES.read(replicated(elements))
    # Lists often leave the identity out. One that is listed turns far less than any other.
    full_turn = jnp.array(2 * jnp.pi, like.dtype)
    angles = jnp.sort(jnp.append(quaternion.angle(lax.stop_gradient(q)), full_turn))
    least = jnp.where(angles[0] <= jnp.minimum(angles[1] / 4, 0.05), angles[1], angles[0])
    return Finite(tuple(map(jnp.append, q, quaternion.identity(like))), least / 2), each_valid.all()
