"""Quaternions from rotation matrices.

The symmetric 4×4 matrix 4qqᵀ is linear in the rotation's entries. Shepperd's method takes q from
its row with the largest diagonal entry. For a matrix a little off the group, the nearest rotation's
quaternion is the top eigenvector instead (Bar-Itzhack), and one power step from that row finds it.

Derivatives are those of this power step, off the group too: a user's formula for a rotation may
leave the group at second order. Only first derivatives in float32 take a shortcut.

Each kernel gives a unit quaternion of either sign, or the sentinel for what is no rotation.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..xla import kernel, reciprocal_sqrt
from . import Matrix, Quaternion, Vector, matrix, pose, quaternion
from .scalar import is_single
from .sentinel import flagged, is_not_sentinel
from .vector import add, dot, normalize, scale, subtract


def of_matrices(*m: Matrix) -> tuple[Quaternion, Array]:
    """The quaternion of one matrix, or of aᵀb for two, and whether they are rotations.

    All its components rest on the choice of one row, so they must be computed in one fusion.
    """
    good = reduce(jnp.logical_and, map(matrix.is_near_rotation, m))
    if len(m) == 1:
        return approximate(*m), good
    # From the difference, so that it is accurate to its size for close rotations.
    axial = matrix.relative_axial(m[0], tuple(map(subtract, m[1], m[0])))
    return _power_step(_outer(_relative(*m), axial)), good


def approximate(m: Matrix) -> Quaternion:
    """The quaternion of some rotation near a matrix of about unit size."""
    return _power_step(_outer_of(m))


def _power_step(outer: Matrix) -> Quaternion:
    """From Shepperd's row, which squares the error of rounded input."""
    return normalize(matrix.apply(outer, matrix.dominant_row(outer)))


def _relative(*matrices: Matrix) -> Matrix:
    """aᵀb of two matrices, or the only one."""
    a, *b = matrices
    return matrix.multiply(matrix.transpose(a), *b) if b else a


def _outer_of(m: Matrix) -> Matrix:
    return _outer(m, matrix.axial(m))


def _outer(m: Matrix, axial: Vector) -> Matrix:
    """4qqᵀ for a rotation, given vee(m − mᵀ)."""
    x, y, z = axial
    xy, xz, yz = m[0][1] + m[1][0], m[0][2] + m[2][0], m[1][2] + m[2][1]
    plus, minus = 1 + m[0][0], 1 - m[0][0]
    both, gap = m[1][1] + m[2][2], m[1][1] - m[2][2]
    return (
        (plus + both, x, y, z),
        (x, plus - both, xy, xz),
        (y, xy, minus + gap, yz),
        (z, xz, yz, minus - gap),
    )


def _exact_tangent(q: Quaternion, primals: Any, tangents: Any) -> Quaternion:
    """The power step's. Its row is chosen from `q`, on which every fusion agrees."""
    keys = [jnp.abs(x) for x in q]
    outer, outer_rate = jax.jvp(lambda *x: _outer_of(_relative(*x)), primals, tangents)
    row, row_rate = (matrix.row_of_largest(keys, x) for x in (outer, outer_rate))
    rate = add(matrix.apply(outer_rate, row), matrix.apply(outer, row_rate))
    length = dot(q, matrix.apply(outer, row))  # negative if `q` came from a row of the other sign
    inverse_length = length * reciprocal_sqrt(length * length) ** 2
    return scale(inverse_length, subtract(rate, scale(dot(q, rate), q)))


def _quick_tangent(q: Quaternion, primals: Any, tangents: Any) -> Quaternion:
    """In float32, where models are trained, the tangent along the group.

    With it a gradient takes under half the time, and is off by about the defect of the matrix.
    """
    if not is_single(q[0]):
        return _exact_tangent(q, primals, tangents)

    def angular_velocity(rotation: Matrix, rate: Matrix) -> Vector:
        return scale(0.5, matrix.relative_axial(rotation, rate))

    if len(primals) == 1:  # the matrix is cheaper to rebuild than to read again
        return quaternion.turn(q, angular_velocity(quaternion.to_matrix(q), *tangents))
    first, second = map(angular_velocity, primals, tangents)
    return subtract(quaternion.turn(q, second), quaternion.turn_left(q, first))


def _reader(signature: str, rule: Callable[..., Vector]) -> Any:
    """A kernel whose `rule` is written in terms of either tangent of the extraction."""

    def masked(tangent: Any, found: Vector, *rest: Any) -> tuple[Vector, Array]:
        return rule(tangent, found, *rest), is_not_sentinel(found)

    exact, quick = partial(masked, _exact_tangent), partial(masked, _quick_tangent)
    return kernel(signature, checked=False, rule=exact, shortcut=quick)


@_reader("(3,3)->(4)", lambda tangent, *x: tangent(*x))
def from_matrix(m: Matrix) -> tuple[Quaternion, Array]:
    q, good = of_matrices(m)
    return flagged(good, q)


@_reader("(3,3),(3,3)->(4)", lambda tangent, *x: tangent(*x))
def separation(a: Matrix, b: Matrix) -> tuple[Quaternion, Array]:
    """The turn from `a` to `b`."""
    q, good = of_matrices(a, b)
    return flagged(good, q)


def _turn_to_rule(tangent: Any, turn: Quaternion, primals: Any, tangents: Any) -> Quaternion:
    origin, q = primals[0], quaternion.multiply(primals[0], turn)
    rate = tangent(q, primals[1:], tangents[1:])
    return add(quaternion.between(tangents[0], q), quaternion.between(origin, rate))


@_reader("(4),(3,3)->(4)", _turn_to_rule)
def turn_to(origin: Quaternion, m: Matrix) -> tuple[Quaternion, Array]:
    """The turn from a unit quaternion to a matrix."""
    q, good = of_matrices(m)
    good &= is_not_sentinel(origin)
    return flagged(good, quaternion.between(origin, q))


def _from_pose_rule(tangent: Any, found: Vector, primals: Any, tangents: Any) -> Vector:
    (rotation, _), (turning, moving) = pose.split(*primals), pose.split(*tangents)
    return tangent(found[:4], (rotation,), (turning,)) + moving


@_reader("(4,4)->(7)", _from_pose_rule)
def from_pose(homogeneous: Matrix) -> tuple[Vector, Array]:
    """The quaternion, and then the translation."""
    rotation, translation = pose.split(homogeneous)
    q, good = of_matrices(rotation)
    good &= pose.is_affine(homogeneous)
    return flagged(good, q + translation)
