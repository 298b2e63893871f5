"""Quaternion algebra on components (w, x, y, z)."""

from functools import reduce

import jax.numpy as jnp
from jax import Array, lax

from ..xla import barrier, custom_jvp, in_one_loop, joint_barrier
from . import Matrix, Quaternion, Vector, series
from .scalar import eps, sign
from .vector import add, basis, cross, direction, dot, norm, normalize, scale, subtract


def identity(like: Array) -> Quaternion:
    return basis(0, like, size=4)


def conjugate(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    u, v = a[1:], b[1:]
    return a[0] * b[0] - dot(u, v), *add(scale(a[0], v), scale(b[0], u), cross(u, v))


def between(a: Quaternion, b: Quaternion) -> Quaternion:
    """The rotation from `a` to `b`, on the right."""
    return multiply(conjugate(a), b)


def separation(a: Quaternion, b: Quaternion, in_kernel: bool = False) -> Quaternion:
    """`between`, exact for equal rotations and accurate to its own size for close ones.

    Its components must agree on the hemisphere of `b`, also `in_kernel`, where that costs less.
    """
    cos = dot(a, b)
    (side,) = (in_one_loop if in_kernel else barrier)((sign(lax.stop_gradient(cos)),))
    return cos, *between(a, subtract(b, scale(side, a)))[1:]


def canonical(q: Quaternion) -> Quaternion:
    """The sign whose first non-zero component is positive. `q` must have passed a barrier."""
    leading = reduce(lambda later, x: jnp.where(x == 0, later, x), q[::-1])
    return scale(sign(leading), q)


def without_leading_noise(q: Quaternion) -> Quaternion:
    """0 for leading components that are mere rounding, which should not decide the sign."""
    noise, cleaned = jnp.array(True), []
    for x in q:
        noise &= jnp.abs(x) <= 3 * eps(x)
        cleaned.append(x - lax.stop_gradient(jnp.where(noise, x, 0)))
    return barrier(tuple(cleaned))


def rotate(q: Quaternion, v: Vector) -> Vector:
    """A vector turned by a unit quaternion."""
    twice = scale(2, cross(q[1:], v))
    return add(v, scale(q[0], twice), cross(q[1:], twice))


def turn(q: Quaternion, w: Vector) -> Quaternion:
    """The velocity of q·exp(tw)."""
    v, half = q[1:], scale(0.5, w)
    return -dot(v, half), *add(scale(q[0], half), cross(v, half))


def turn_left(q: Quaternion, w: Vector) -> Quaternion:
    """The velocity of exp(tw)·q."""
    return conjugate(turn(conjugate(q), scale(-1, w)))


@custom_jvp
def exp(w: Vector) -> Quaternion:
    """The quaternion of a rotation vector. It is NaN unless the square of `w` is finite."""
    cos, sinc = series.half_angle(dot(w, w), 0)
    return cos, *scale(sinc, w)


@exp.defjvp
def _exp_jvp(primals: tuple[Vector], tangents: tuple[Vector]) -> tuple[Quaternion, Quaternion]:
    """It has fewer terms than autodiff's, for which a GPU would store another array."""
    (w,), (rate,) = primals, tangents
    cos, sinc, slope = series.half_angle(dot(w, w), 1)
    along = dot(w, rate)
    q = cos, *scale(sinc, w)
    return q, (-0.5 * sinc * along, *add(scale(sinc, rate), scale(slope * along, w)))


def sine(v: Vector) -> Array:
    """sin(θ/2), from the vector part of a unit quaternion."""
    return norm(v, True)


def log_factor(q: Quaternion, side: Array | None = None) -> Array:
    """What turns the vector part of a unit quaternion, of either sign, into its logarithm.

    `side` replaces the sign of w, to choose between the two logarithms of a half turn.
    """
    side = sign(q[0]) if side is None else side
    return 2 * side * series.arc_ratio(side * q[0])


def log(q: Quaternion) -> Vector:
    """The rotation vector of a unit quaternion, whose sign must have passed a barrier."""
    return scale(log_factor(q), q[1:])


@custom_jvp
def angle(q: Quaternion) -> Array:
    """The angle of a unit quaternion, never past π."""
    return 2 * series.argument(jnp.abs(q[0]), sine(q[1:]))


@angle.defjvp
def _angle_jvp(primals: tuple[Quaternion], tangents: tuple[Quaternion]) -> tuple[Array, Array]:
    (q,), (rate,) = primals, tangents
    axis = direction(q[1:])
    return angle(q), 2 * sign(q[0]) * (q[0] * dot(axis, rate[1:]) - dot(axis, q[1:]) * rate[0])


def power(q: Quaternion, s: Array) -> Quaternion:
    return exp(scale(s, log(q)))


def slerp(a: Quaternion, b: Quaternion, t: Array) -> Quaternion:
    return part_way(a, joint_barrier(between(a, b)), t)


def part_way(start: Quaternion, turn: Quaternion, t: Array) -> Quaternion:
    """The share `t` of a turn from `start`. The turn's sign must have passed a barrier."""
    return multiply(start, power(turn, t))


def move(q: Quaternion, w: Vector) -> Quaternion:
    """q·exp(w) for a step of up to about a half turn, renormalised so that steps do not drift."""
    t = dot(w, w)
    return normalize(multiply(q, (series.cos_half(t), *scale(series.sinc_half(t), w))))


def to_matrix(q: Quaternion) -> Matrix:
    """The matrix of a unit quaternion."""
    return matrix_of_products(products(q))


def products(q: Quaternion) -> Vector:
    """The ten products in which the matrix is linear. They ignore the sign of `q`."""
    w, x, y, z = q
    return w * w, x * x, y * y, z * z, x * y, x * z, y * z, w * x, w * y, w * z


def matrix_of_products(products: Vector) -> Matrix:
    ww, xx, yy, zz, xy, xz, yz, wx, wy, wz = products
    # A diagonal of 1 − 2(yy + zz) would double the effect of rounding in the norm.
    return (
        ((ww + xx) - (yy + zz), 2 * (xy - wz), 2 * (xz + wy)),
        (2 * (xy + wz), (ww - xx) + (yy - zz), 2 * (yz - wx)),
        (2 * (xz - wy), 2 * (yz + wx), (ww - xx) - (yy - zz)),
    )
