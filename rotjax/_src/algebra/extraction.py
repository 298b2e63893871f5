"""Quaternions from rotation matrices.

The symmetric 4×4 matrix 4qqᵀ is linear in the rotation's entries. Shepperd's method takes q from
its row with the largest diagonal entry. For a matrix a little off the group, the nearest rotation's
quaternion is the top eigenvector instead (Bar-Itzhack), and one power step from that row finds it.

Derivatives are those of motion along the group. They are written in terms of the result, so they
hold at every order.
"""

from functools import partial
from typing import Any

import jax
from jax import Array

from ..xla import joint_barrier, materialize_jointly, rematerialize
from . import Matrix, Quaternion, Vector, matrix, quaternion
from .masking import is_not_sentinel, or_sentinel
from .vector import finite_entries, normalize, or_zero, scale, subtract


def from_matrix(m: Matrix, for_one_number: bool = False) -> tuple[Quaternion, Array]:
    """A unit quaternion of either sign, and whether `m` is a rotation. If not, a constant.

    All four components must come from the same row, so they pass a barrier. If the quaternion only
    serves `for_one_number`, such as its angle, a single loop computes it all and needs none.
    """
    q = _from_matrix(not for_one_number, m)
    return q, is_not_sentinel(q)


def separation(a: Matrix, b: Matrix, for_one_number: bool = True) -> tuple[Quaternion, Array]:
    """`from_matrix` of aᵀb. It is accurate to its size for close rotations."""
    q = _separation(not for_one_number, a, b)
    return q, is_not_sentinel(q)


def approximate(m: Matrix) -> Quaternion:
    """The quaternion of some rotation near a matrix of about unit size. Not for differentiating."""
    return joint_barrier(_extract(m, matrix.axial(m)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _from_matrix(shared: bool, m: Matrix) -> Quaternion:
    return _flagged(shared, matrix.is_near_rotation(m), _extract(m, matrix.axial(m)))


@_from_matrix.defjvp
def _from_matrix_jvp(_: bool, primals: Any, tangents: Any) -> tuple[Quaternion, Quaternion]:
    q, valid = from_matrix(*primals)
    return q, quaternion.turn(
        q, _angular_velocity(valid, quaternion.to_matrix(rematerialize(q, q[0])), *tangents)
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _separation(shared: bool, a: Matrix, b: Matrix) -> Quaternion:
    difference = tuple(subtract(row_b, row_a) for row_a, row_b in zip(a, b))
    q = _extract(matrix.multiply(matrix.transpose(a), b), matrix.relative_axial(a, difference))
    return _flagged(shared, matrix.is_near_rotation(a) & matrix.is_near_rotation(b), q)


@_separation.defjvp
def _separation_jvp(_: bool, primals: Any, tangents: Any) -> tuple[Quaternion, Quaternion]:
    q = _separation(True, *primals)
    valid = is_not_sentinel(q)
    first, second = (
        _angular_velocity(valid, *pair) for pair in zip(finite_entries(primals), tangents)
    )
    return q, subtract(quaternion.turn(q, second), quaternion.turn_left(q, first))


def _flagged(shared: bool, valid: Array, q: Quaternion) -> Quaternion:
    q = or_sentinel(valid, q)
    return joint_barrier(q) if shared else q


def _extract(m: Matrix, axial: Vector) -> Quaternion:
    """One power step from Shepperd's row, which squares the error of rounded input."""
    outer = _outer(m, axial)
    return normalize(matrix.apply(outer, matrix.dominant_row(outer)))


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


def _angular_velocity(valid: Array, rotation: Matrix, rate: Matrix) -> Vector:
    """The angular velocity in the part of `rate` that is tangent to the group."""
    return or_zero(valid, materialize_jointly(scale(0.5, matrix.relative_axial(rotation, rate))))
