"""Euler angles, about fixed axes (0, 1, 2 for x, y, z) taken in the order given."""

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array

from . import quaternion, series
from .fusion import pin
from .layout import Vector
from .quaternion import Quaternion
from .scalar import eps
from .vector import dot, norm, normalize, select


def to_quaternion(axes: Sequence[int], angles: Vector) -> Quaternion:
    def turn(axis: int, angle: Array) -> Quaternion:
        cos, sinc = series.half_angle(angle * angle, 0)
        return cos, *(sinc * angle if k == axis else jnp.zeros_like(cos) for k in range(3))

    return normalize(reduce(quaternion.multiply, map(turn, axes[::-1], angles[::-1])))


def from_quaternion(axes: Sequence[int], q: Quaternion, zero_first: bool) -> Vector:
    """The three angles. At gimbal lock the last is 0, or the first if `zero_first`.

    The quaternion splits into two complex numbers. Their arguments are half the sum and half the
    difference of the outer angles, and their moduli fix the middle one. At lock one of them
    vanishes, and with it the weight of its argument, so the angles rebuild the rotation throughout.
    """
    i, j = axes[:2]
    parity = 1 if (j - i) % 3 == 1 else -1
    w, first, second, third = q[0], q[1 + i], q[1 + j], parity * q[4 - i - j]
    proper = axes[2] == i
    plus: Vector = (w, first) if proper else (w - second, first + third)
    minus: Vector = (second, third) if proper else (w + second, third - first)
    plus, minus = pin((plus, minus))

    if proper:
        middle = 2 * jnp.arctan2(norm(minus), norm(plus))
    else:
        middle = jnp.arctan2(2 * (w * second - first * third), norm(minus) * norm(plus))

    def stand_in(z: Vector, other: Vector) -> Vector:
        locked = dot(z, z) < (2 * eps(w)) ** 2 * dot(other, other)
        return select(locked, other if zero_first else (other[0], -other[1]), z)

    (a, b), (c, d) = pin((stand_in(plus, minus), stand_in(minus, plus)))
    # Rounded alike, equal products cancel exactly at lock.
    bc, ad = pin((b * c, a * d))
    last = _argument(a * c - b * d, bc + ad)
    return _argument(a * c + b * d, bc - ad), middle, last if proper else parity * last


def _argument(real: Array, imaginary: Array) -> Array:
    # The derivative of arctan2 squares its arguments, which near lock are small.
    size = norm((real, imaginary))
    return jnp.arctan2(imaginary / size, real / size)
