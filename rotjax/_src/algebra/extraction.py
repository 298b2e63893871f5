"""Quaternions from rotation matrices.

A matrix that is a little off the group stands for the rotation nearest to it, whose quaternion is
the top eigenvector of a 4×4 matrix. Derivatives are those of motion along the group. They are
written in terms of the result, so they hold at every order.
"""

from functools import partial
from typing import Any

import jax
from jax import Array

from ..xla.packing import Matrix, Vector
from ..xla.storage import afresh, once_together, stored_together
from . import matrix, quaternion
from .quaternion import Quaternion
from .vector import finite_entries, normalize, or_zero, scale, select, subtract


def from_matrix(m: Matrix, for_one_number: bool = False) -> tuple[Quaternion, Array]:
    """A unit quaternion of either sign, and whether `m` is a rotation. If not, a constant.

    The choice of a row has to be made `once`. If the quaternion only serves `for_one_number`, such
    as its angle, a single loop computes it all, and only a derivative needs the hint.
    """
    q = _from_matrix(not for_one_number, m)
    return q, _is_valid(q)


def separation(a: Matrix, b: Matrix, for_one_number: bool = True) -> tuple[Quaternion, Array]:
    """`from_matrix` of aᵀb. It is accurate to its size for close rotations."""
    q = _separation(not for_one_number, a, b)
    return q, _is_valid(q)


def roughly(m: Matrix) -> Quaternion:
    """That of some rotation near any matrix of about unit size. Not for differentiating."""
    return once_together(_extract(m, matrix.axial(m)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _from_matrix(shared: bool, m: Matrix) -> Quaternion:
    return _marked(shared, matrix.is_near_rotation(m), _extract(m, matrix.axial(m)))


@_from_matrix.defjvp
def _from_matrix_jvp(_: bool, primals: Any, tangents: Any) -> tuple[Quaternion, Quaternion]:
    q, valid = from_matrix(*primals)
    return q, quaternion.turn(q, _spin(valid, quaternion.to_matrix(afresh(q, q[0])), *tangents))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _separation(shared: bool, a: Matrix, b: Matrix) -> Quaternion:
    difference = tuple(subtract(row_b, row_a) for row_a, row_b in zip(a, b))
    q = _extract(matrix.multiply(matrix.transpose(a), b), matrix.relative_axial(a, difference))
    return _marked(shared, matrix.is_near_rotation(a) & matrix.is_near_rotation(b), q)


@_separation.defjvp
def _separation_jvp(_: bool, primals: Any, tangents: Any) -> tuple[Quaternion, Quaternion]:
    q = _separation(True, *primals)
    valid = _is_valid(q)
    first, second = (_spin(valid, *pair) for pair in zip(finite_entries(primals), tangents))
    return q, subtract(quaternion.turn(q, second), quaternion.turn_left(q, first))


def _marked(shared: bool, valid: Array, q: Quaternion) -> Quaternion:
    """Twice the identity stands for no rotation, so the flag needs no array of its own."""
    q = select(valid, q, scale(2, quaternion.identity(q[0])))
    return once_together(q) if shared else q


def _is_valid(q: Quaternion) -> Array:
    return q[0] < 1.5


def _extract(m: Matrix, axial: Vector) -> Quaternion:
    """The dominant row is a multiple of q already. A product squares the error of rounded input."""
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


def _spin(valid: Array, rotation: Matrix, rate: Matrix) -> Vector:
    """The angular velocity in the part of `rate` that is tangent to the group."""
    return or_zero(valid, stored_together(scale(0.5, matrix.relative_axial(rotation, rate))))
