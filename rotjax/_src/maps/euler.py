"""Euler angles. Inside, they are about fixed axes, which are 0, 1 and 2 for x, y and z."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import jax.numpy as jnp
from jax import Array

from ..algebra import Quaternion, Vector, quaternion, series
from ..algebra.scalar import eps
from ..algebra.sentinel import is_not_sentinel
from ..algebra.vector import dot, has_finite_square, norm, normalize, select
from ..core import layouts
from ..core.arguments import ArrayLike, batch_shape, brief, floats
from ..core.compiling import compiled
from ..core.representations import MATRICES
from ..xla import joint_barrier, kernel


@compiled(layout=layouts.batched(angles=1))
def from_euler(seq: str, angles: ArrayLike, *, degrees: bool = False) -> Array:
    """Rotations from Euler or Tait-Bryan angles, such as roll, pitch and yaw.

    With the angles (a, b, c), "xyz" gives Rz(c) Ry(b) Rx(a), and "XYZ" gives Rx(a) Ry(b) Rz(c).

    Args:
        seq: The axes, as in SciPy: lower case such as "xyz" for fixed (extrinsic) axes, and upper
            case such as "ZYX" for axes that turn along (intrinsic). There may be one to three.
        angles: The angles `(..., len(seq))`. For one axis a bare number will do too.
        degrees: Whether the angles are in degrees, and not in radians.

    Returns:
        Rotations `(..., 3, 3)`. Angles that are not finite give NaN.

    Examples:
        >>> import rotjax
        >>> rotjax.from_euler("ZYX", [90, 0, 90], degrees=True).round().astype(int).tolist()
        [[0, 0, 1], [1, 0, 0], [0, 1, 0]]
    """
    axes, order = _fixed_axes(seq, shortest=1)
    (angles,) = floats(angles=angles)
    angles = angles[None] if angles.ndim == 0 and len(axes) == 1 else angles
    batch_shape(angles, "angles", len(axes))
    radians = jnp.deg2rad(angles) if degrees else angles
    return MATRICES.from_unit(_to_quaternion(radians, axes=axes, order=order))


@compiled(layout=layouts.batched(R=2))
def to_euler(seq: str, R: ArrayLike, *, degrees: bool = False) -> Array:
    """The Euler or Tait-Bryan angles of rotations, such as roll, pitch and yaw.

    They are the (a, b, c) with R = Rz(c) Ry(b) Rx(a) for "xyz", or R = Rx(a) Ry(b) Rz(c) for "XYZ".
    At gimbal lock, where only a + c or a − c is fixed, c is 0.

    Args:
        seq: The axes, as in SciPy: lower case such as "xyz" for fixed (extrinsic) axes, and upper
            case such as "ZYX" for axes that turn along (intrinsic). There must be three.
        R: Rotations `(..., 3, 3)`.
        degrees: Whether the angles are in degrees, and not in radians.

    Returns:
        The angles `(..., 3)`. The outer ones lie in [−π, π]. The middle one lies in [0, π] if the
        first axis is also the last, and otherwise in [−π/2, π/2]. A matrix that is no rotation
        gives NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.from_euler("ZYX", [30, 20, 10], degrees=True)
        >>> print(rotjax.to_euler("xyz", R, degrees=True).round(2))
        [10. 20. 30.]

    References:
        Bernardes and Viollet, "Quaternion to Euler Angles Conversion: A Direct, General and
            Computationally Efficient Method", PLoS ONE 17(11), 2022.
    """
    axes, order = _fixed_axes(seq, shortest=3)
    radians = _from_quaternion(MATRICES.unit(MATRICES.check(R)), axes=axes, order=order)
    return jnp.rad2deg(radians) if degrees else radians


def _fixed_axes(seq: str, shortest: int) -> tuple[Sequence[int], int]:
    """The same turns about fixed axes, and -1 if that reverses their order, else 1."""
    if not isinstance(seq, str):
        raise TypeError(f"`seq` must be a string such as 'xyz', got {brief(seq)}")
    one_case = set(seq) <= set("xyz") or set(seq) <= set("XYZ")
    if not one_case or not shortest <= len(seq) <= 3 or any(a == b for a, b in pairwise(seq)):
        count = "3" if shortest == 3 else "1 to 3"
        raise ValueError(
            f"`seq` must be {count} axes from 'xyz' or from 'XYZ', none twice in a row, "
            f"got {brief(seq)}"
        )
    order = -1 if seq.isupper() else 1
    return tuple("xyz".index(axis) for axis in seq.lower()[::order]), order


@kernel("(n)->(4)")
def _to_quaternion(angles: Vector, axes: Sequence[int], order: int) -> tuple[Quaternion, Array]:
    def turn(axis: int, angle: Array) -> Quaternion:
        cos, sinc = series.half_angle(angle * angle, 0)
        return cos, *(sinc * angle if k == axis else jnp.zeros_like(cos) for k in range(3))

    product = reduce(quaternion.multiply, map(turn, axes[::-1], angles[::-order]))
    return normalize(product), has_finite_square(angles)


@kernel("(4)->(3)")
def _from_quaternion(q: Quaternion, axes: Sequence[int], order: int) -> tuple[Vector, Array]:
    """The three angles. At gimbal lock the last is 0, or the first if their `order` is reversed.

    The quaternion splits into two complex numbers. Their arguments are half the sum and half the
    difference of the outer angles, and their moduli fix the middle one. At lock one of them
    vanishes, and with it the weight of its argument, so the angles rebuild the rotation throughout.
    """
    (i, j), zero_first = axes[:2], order < 0
    parity = 1 if (j - i) % 3 == 1 else -1
    w, first, second, third = q[0], q[1 + i], q[1 + j], parity * q[4 - i - j]
    proper = axes[2] == i
    plus: Vector = (w, first) if proper else (w - second, first + third)
    minus: Vector = (second, third) if proper else (w + second, third - first)
    locked = _vanishes(plus, minus) | _vanishes(minus, plus)

    product = norm(plus, True) * norm(minus, True)
    if proper:
        middle = series.argument(dot(plus, plus) - dot(minus, minus), 2 * product)
    else:
        middle = series.argument(product, 2 * (w * second - first * third))

    def stand_in(z: Vector, other: Vector) -> Vector:
        return select(_vanishes(z, other), other if zero_first else (other[0], -other[1]), z)

    (a, b), (c, d) = stand_in(plus, minus), stand_in(minus, plus)
    # At lock two equal products cancel, which a fused multiply-add would leave inexact.
    difference = a * c + b * d, jnp.where(locked & zero_first, 0, b * c - a * d)
    total = a * c - b * d, jnp.where(locked & (not zero_first), 0, b * c + a * d)
    outer = joint_barrier(difference + total)
    start, end = (series.argument(*normalize(z)) for z in (outer[:2], outer[2:]))
    angles = start, middle, end if proper else parity * end
    return angles[::order], is_not_sentinel(q)


def _vanishes(z: Vector, other: Vector) -> Array:
    return dot(z, z) < (2 * eps(z[0])) ** 2 * dot(other, other)
