"""From the parameter F of a matrix Fisher distribution to a Bingham distribution, and back.

For F = U S Vᵀ and the quaternion q of Q = UᵀRV, the exponent is ⟨F, R⟩ = tr S + ⟨S, Q − I⟩, and
Q − I is linear in the products of q. When F moves, U and V stay, and S becomes a full matrix.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Quaternion, Vector, matrix, quaternion
from ..algebra.scalar import max_abs
from ..algebra.vector import or_zero, scale
from ..maps.svd import SVD, proper_svd
from ..xla import custom_jvp, materialize, unpack_matrix


class Bingham(NamedTuple):
    """⟨F, R⟩ = peak − Σ coefficientsₖ productsₖ(q), where q is R in the principal axes."""

    axes: SVD  # constant to autodiff
    peak: Array
    coefficients: Vector  # in the order of `bingham.PRODUCTS`


def read(F: Array) -> tuple[Bingham, Array]:
    """The distribution, and where F is valid. Elsewhere it is the uniform one."""
    m = unpack_matrix(F)
    limit = float(jnp.finfo(F.dtype).max) / 64
    valid = materialize(max_abs(matrix.entries(m)) < limit)
    m = or_zero(valid, m)
    axes = proper_svd(lax.stop_gradient(m))
    return Bingham(axes, *_exponent(m, axes)), valid


def to_principal(axes: SVD) -> Matrix:
    """The 4×4 matrix from a rotation's quaternion to its turn from the mode, in these axes."""
    zero = jnp.zeros_like(axes.rotation[0])
    return axes.rotation, *(quaternion.multiply(axes.rotation, (zero, *v)) for v in axes.right)


def from_principal(axes: SVD, q: Quaternion) -> Quaternion:
    """The rotation for which `q` is the turn from the mode, in the principal axes."""
    return matrix.apply(matrix.transpose(to_principal(axes)), q)


def parameter(axes: SVD, coefficients: Vector) -> Matrix:
    """The F with these coefficients in these axes."""
    xx, yy, zz, xy, xz, yz, wx, wy, wz = scale(0.25, coefficients)
    s = (
        (yy + zz - xx, wz - xy, -wy - xz),
        (-wz - xy, xx + zz - yy, wx - yz),
        (wy - xz, -wx - yz, xx + yy - zz),
    )
    return matrix.multiply(matrix.transpose(axes.left), matrix.multiply(s, axes.right))


def _of_matrix(s: Matrix) -> tuple[Array, Vector]:
    """The peak and the coefficients, for S = UᵀFV."""
    squares = s[1][1] + s[2][2], s[0][0] + s[2][2], s[0][0] + s[1][1]
    mixed = s[0][1] + s[1][0], s[0][2] + s[2][0], s[1][2] + s[2][1], *matrix.axial(s)
    return matrix.trace(s), scale(2, squares) + scale(-2, mixed)


@custom_jvp
def _exponent(m: Matrix, axes: SVD) -> tuple[Array, Vector]:
    """`_of_matrix` of UᵀmV, which is diagonal but for rounding."""
    zero = jnp.zeros_like(m[0][0])
    return _of_matrix(matrix.build(lambda i, j: axes.values[i] if i == j else zero))


@_exponent.defjvp
def _exponent_jvp(primals: Any, tangents: Any) -> Any:
    (m, axes), rate = primals, tangents[0]
    turned = matrix.multiply(axes.left, matrix.multiply(rate, matrix.transpose(axes.right)))
    return _exponent(m, axes), _of_matrix(turned)
