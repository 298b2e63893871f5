"""The bodies of the maps that matrices and quaternions share."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import matrix, quaternion, square
from ..algebra.masking import all_or_nan, masked_jvp
from ..algebra.scalar import nan_unless
from ..algebra.vector import has_finite_square, scale, select
from ..core.arguments import (
    ArrayLike,
    float_array,
    floats,
    real,
    same_rank,
    square_matrices,
    with_vector,
)
from ..core.representations import (
    MATRICES,
    AnySize,
    Representation,
    pack_valid,
    read_multiple,
    read_rotation_vector,
)
from ..xla.packing import Matrix, Vector, pack, unpack, unpack_matrix
from ..xla.storage import materialize_jointly
from . import skew, so_n


def exp(rep: Representation, w: ArrayLike) -> Array:
    return rep.write(quaternion.exp(unpack(float_array(w, "w", 3))))


def log(rep: Representation, x: ArrayLike) -> Array:
    q, valid = rep.read(rep.check(x))
    return pack_valid(quaternion.log(q), valid)


def expm(W: ArrayLike) -> Array:
    (W,) = square_matrices(W=W)
    if W.shape[-1] == 3:
        return exp(MATRICES, vee(W))
    valid = skew.length(skew.part(lax.stop_gradient(W)))[..., 0, 0] <= skew.LONGEST
    return nan_unless(valid, skew.exp(skew.part(square.or_zero(valid, W))))


def logm(R: ArrayLike) -> Array:
    (R,) = square_matrices(R=R)
    if R.shape[-1] == 3:
        q, valid = MATRICES.read(R)
        return pack_valid(matrix.hat(materialize_jointly(quaternion.log(q))), valid)
    rotation, valid = AnySize(R.shape[-1]).read(R)
    return nan_unless(valid, so_n.log(rotation))


def power(rep: Representation, x: ArrayLike, s: ArrayLike) -> Array:
    q, s, valid = read_with_multiple(rep, x, s)
    return rep.write(quaternion.power(q, s), valid)


def read_with_multiple(
    rep: Representation, x: ArrayLike, s: ArrayLike
) -> tuple[Vector, Array, Array]:
    """The components of `x`, the multiple `s`, and where both are valid."""
    x = rep.check(x)
    x, s = same_rank(**{rep.name: (x, rep.trailing), "s": (real(s, "s").astype(x.dtype), ())})
    (parts, valid), (s, s_valid) = rep.read(x), read_multiple(s)
    return parts, s, valid & s_valid


def slerp(rep: Representation, a: ArrayLike, b: ArrayLike, t: ArrayLike) -> Array:
    a, b = floats(a=a, b=b)
    t = real(t, "t").astype(a.dtype)
    a, b, t = same_rank(a=(a, rep.trailing), b=(b, rep.trailing), t=(t, ()))
    (start, start_valid), (end, end_valid) = rep.read(a), rep.read(b)
    t, t_valid = read_multiple(t)
    return rep.write(quaternion.slerp(start, end, t), start_valid & end_valid & t_valid)


def of_rotation_vector(kernel: Callable[[Vector], Any], w: ArrayLike) -> Array:
    """For a kernel that makes NaN of a bad vector by itself, so only the gradient needs a mask."""
    components = unpack(float_array(w, "w", 3))
    valid = has_finite_square(components)
    return pack(kernel(select(valid, components, lax.stop_gradient(components))))


def of_turned_vector(kernel: Callable[[Vector, Vector], Any], w: ArrayLike, v: ArrayLike) -> Array:
    """For a kernel that is linear in `v`."""
    w, v = with_vector(w, "w", (3,), v)
    turn, valid = read_rotation_vector(w)
    return pack_valid(masked_jvp(lambda w, v: kernel(w, all_or_nan(v)), turn, unpack(v)), valid)


def hat(w: ArrayLike) -> Array:
    def entries(w: Vector) -> Matrix:
        x, y, z, zero = all_or_nan((*w, jnp.zeros_like(w[0])))
        return matrix.shift(matrix.hat((x, y, z)), zero)

    return pack(masked_jvp(entries, unpack(float_array(w, "w", 3))))


def vee(W: ArrayLike) -> Array:
    def skew_part(m: Matrix) -> Vector:
        return all_or_nan((*scale(0.5, matrix.axial(m)), *(m[k][k] for k in range(3))))[:3]

    return pack(masked_jvp(skew_part, unpack_matrix(float_array(W, "W", 3, 3))))
