"""Euler angles, about fixed axes (0, 1, 2 for x, y, z) taken in the order given."""

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array

from ..algebra import quaternion, series
from ..algebra.quaternion import Quaternion
from ..algebra.scalar import eps
from ..algebra.vector import dot, norm, normalize, select
from ..xla.packing import Vector
from ..xla.storage import joint_barrier, materialize, materialize_jointly


def to_quaternion(axes: Sequence[int], angles: Vector) -> Quaternion:
    def turn(axis: int, angle: Array) -> Quaternion:
        cos, sinc = series.half_angle(angle * angle, 0)
        return cos, *(sinc * angle if k == axis else jnp.zeros_like(cos) for k in range(3))

    product = reduce(quaternion.multiply, map(turn, axes[::-1], angles[::-1]))
    return materialize_jointly(normalize(product))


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
    return start, materialize(middle), end if proper else parity * end


def _vanishes(z: Vector, other: Vector) -> Array:
    return dot(z, z) < (2 * eps(z[0])) ** 2 * dot(other, other)
