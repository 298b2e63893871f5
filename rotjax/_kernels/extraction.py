"""Quaternions from rotation matrices."""

import jax.numpy as jnp
from jax import Array, lax

from . import matrix
from .fusion import pin, pin_flag, pin_together, recomputed, shortcut
from .layout import Matrix, Vector
from .quaternion import Quaternion, identity
from .scalar import largest
from .vector import normalize, select, subtract


def from_matrix(m: Matrix) -> Quaternion:
    """A quaternion of the rotation nearest to `m`, of either sign and with norm in [8, 16]."""
    return _from_matrix(m, _pivot(m))


def _from_matrix_in_one_pass(m: Matrix) -> Quaternion:
    """All four components in one loop, which therefore needs no pinned pivot."""
    outer = _outer(m, matrix.axial(m))
    return pin_together(_or_zero(m, _power_step(outer, matrix.pivot(outer))))


@shortcut(_from_matrix_in_one_pass)
def from_matrix_or_zero(m: Matrix) -> Quaternion:
    """`from_matrix`, or 0 for a matrix that is no rotation."""
    return _or_zero(m, from_matrix(m))


def _unit_in_one_pass(m: Matrix) -> tuple[Quaternion, Array]:
    q = _from_matrix_in_one_pass(m)
    valid = largest(q) > 0
    return pin(normalize((jnp.where(valid, q[0], 1), *q[1:]))), valid


@shortcut(_unit_in_one_pass)
def unit_from_matrix(m: Matrix) -> tuple[Quaternion, Array]:
    """The unit quaternion, and whether `m` is a rotation. If not, the identity, to autodiff too."""
    valid = pin_flag(matrix.is_near_rotation(m))
    # Stopping derivatives here and replacing values below beats cleaning nine entries.
    q = normalize(from_matrix(select(valid, m, lax.stop_gradient(m))))
    return pin(select(valid, q, identity(q[0]))), valid


def _or_zero(m: Matrix, q: Quaternion) -> Quaternion:
    valid = matrix.is_near_rotation(m)
    return tuple(jnp.where(valid, x, 0) for x in q)


def matrix_separation(a: Matrix, b: Matrix) -> Quaternion:
    """`separation` for matrices, at the norm of `from_matrix`."""
    return _matrix_separation(a, b, _pivot(matrix.multiply(matrix.transpose(a), b)))


@recomputed
def _from_matrix(m: Matrix, pivot: Array) -> Quaternion:
    return _power_step(_outer(m, matrix.axial(m)), pivot)


@recomputed
def _matrix_separation(a: Matrix, b: Matrix, pivot: Array) -> Quaternion:
    difference = tuple(subtract(row_b, row_a) for row_a, row_b in zip(a, b))
    product = matrix.multiply(matrix.transpose(a), b)
    return _power_step(_outer(product, matrix.relative_axial(a, difference)), pivot)


def _outer(m: Matrix, axial: Vector) -> Matrix:
    """4qqᵀ for a rotation, given vee(m − mᵀ). Its top eigenvector is the nearest rotation's q."""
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


def _pivot(m: Matrix) -> Array:
    return pin(matrix.pivot(_outer(m, matrix.axial(m))))


def _power_step(outer: Matrix, pivot: Array) -> Quaternion:
    """The pivot's row is a multiple of q already.

    One more product squares the error of rounded input, and makes the gradient tangent to the
    group whichever row was taken.
    """
    return matrix.apply(outer, matrix.row(outer, pivot))
