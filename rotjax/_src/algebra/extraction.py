"""Quaternions from rotation matrices.

The symmetric 4×4 matrix 4qqᵀ is linear in the rotation's entries. Shepperd's method takes q from
its row with the largest diagonal entry. For a matrix a little off the group, the nearest rotation's
quaternion is the top eigenvector instead (Bar-Itzhack), and one power step from that row finds it.

Derivatives are those of this power step, off the group too: a user's formula for a rotation may
leave the group at second order.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..xla import custom_jvp, joint_barrier, materialize_jointly, quotient, rematerialize, vanishing
from . import Matrix, Quaternion, Vector, matrix, quaternion
from .masking import is_not_sentinel, or_sentinel
from .scalar import is_single
from .vector import add, constant_unless, dot, finite_entries, normalize, or_zero, scale, subtract


def from_matrix(m: Matrix, shared: bool = True) -> tuple[Quaternion, Array]:
    """A unit quaternion of either sign, and whether `m` is a rotation. If not, a constant.

    All four components must come from the same row, so they pass a barrier. That is not needed
    unless they are `shared` among loops: not for one number such as the angle, nor if cheap
    arithmetic leads on to a joint barrier.
    """
    q = _from_matrix(shared, m)
    return q, is_not_sentinel(q)


def separation(a: Matrix, b: Matrix, shared: bool = True) -> tuple[Quaternion, Array]:
    """`from_matrix` of aᵀb. It is accurate to its size for close rotations."""
    q = _separation(shared, a, b)
    return q, is_not_sentinel(q)


def approximate(m: Matrix) -> Quaternion:
    """The quaternion of some rotation near a matrix of about unit size. Not for differentiating.

    Its components must go on to a joint barrier, as they all rest on the choice of one row.
    """
    return _extract(_outer_of(m))


@partial(custom_jvp, nondiff_argnums=(0,))
def _from_matrix(shared: bool, m: Matrix) -> Quaternion:
    return _flagged(shared, matrix.is_near_rotation(m), _extract(_outer_of(m)))


@partial(custom_jvp, nondiff_argnums=(0,))
def _separation(shared: bool, a: Matrix, b: Matrix) -> Quaternion:
    difference = tuple(subtract(row_b, row_a) for row_a, row_b in zip(a, b))
    q = _extract(_outer(_relative(a, b), matrix.relative_axial(a, difference)))
    return _flagged(shared, matrix.is_near_rotation(a) & matrix.is_near_rotation(b), q)


def _flagged(shared: bool, valid: Array, q: Quaternion) -> Quaternion:
    q = or_sentinel(valid, q)
    return joint_barrier(q) if shared else q


def _extract(outer: Matrix) -> Quaternion:
    """One power step from Shepperd's row, which squares the error of rounded input."""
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


def _jvp(f: Any, _: bool, primals: Any, tangents: Any) -> tuple[Quaternion, Quaternion]:
    """float64 gets the exact tangent. In float32, where models are trained, that is too slow.

    The tangent along the group takes a third of the time, and differs by about the defect of the
    matrix. That difference is 0 on the group, but its derivative is not. So it is added as a term
    that vanishes, and only those who take second derivatives pay for it.
    """
    q = f(True, *primals)
    if not is_single(q[0]):
        return q, _exact_tangent(q, primals, tangents)
    rate = _tangent_along_group(q, primals, tangents)
    return q, add(rate, tuple(vanishing(_difference, rate, q, primals, tangents)))


_from_matrix.defjvp(partial(_jvp, _from_matrix))
_separation.defjvp(partial(_jvp, _separation))


def _difference(*arguments: Any) -> Quaternion:
    return subtract(_exact_tangent(*arguments), _tangent_along_group(*arguments))


def _exact_tangent(q: Quaternion, primals: Any, tangents: Any) -> Quaternion:
    """The power step's tangent. Its row is chosen from `q`, on which every loop agrees."""
    valid, keys = is_not_sentinel(q), [jnp.abs(x) for x in q]
    primals = rematerialize(constant_unless(valid, primals), q[0])
    outer, outer_rate = jax.jvp(
        lambda *x: _outer_of(_relative(*x)), primals, or_zero(valid, tangents)
    )
    row, row_rate = (matrix.row_of_largest(keys, x) for x in (outer, outer_rate))
    rate = add(matrix.apply(outer_rate, row), matrix.apply(outer, row_rate))
    inverse_length = quotient(1, dot(q, matrix.apply(outer, row)))
    rate = scale(inverse_length, subtract(rate, scale(dot(q, rate), q)))
    return or_zero(valid, materialize_jointly(rate))


def _tangent_along_group(q: Quaternion, primals: Any, tangents: Any) -> Quaternion:
    valid = is_not_sentinel(q)

    def angular_velocity(rotation: Matrix, rate: Matrix) -> Vector:
        spin = scale(0.5, matrix.relative_axial(rotation, rate))
        return or_zero(valid, materialize_jointly(spin))

    if len(primals) == 1:  # the matrix is cheaper to rebuild than to read again
        rotation = quaternion.to_matrix(rematerialize(q, q[0]))
        return quaternion.turn(q, angular_velocity(rotation, *tangents))
    first, second = map(angular_velocity, finite_entries(primals), tangents)
    return subtract(quaternion.turn(q, second), quaternion.turn_left(q, first))
