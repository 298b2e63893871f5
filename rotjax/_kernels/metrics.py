"""Huynh's distances, from the relative unit quaternion (w, v).

Each is a smooth factor times |v| or |v|², so it keeps its relative accuracy down to 0 and its
square is smooth there.
"""

from jax import Array

from .._hints.arithmetic import reciprocal_sqrt
from . import quaternion
from .quaternion import Quaternion
from .scalar import sign
from .vector import dot

NAMES = ("geodesic", "chordal", "spectral", "quaternion", "quaternion_angle", "quaternion_dot")


def distance(q: Quaternion, metric: str, squared: bool) -> Array:
    v = q[1:]
    if metric == "quaternion_dot":
        value = 0.5 * distance(q, "quaternion", squared=True)
        return value * value if squared else value
    if metric == "quaternion_angle":
        return distance(q, "geodesic", squared) * (0.25 if squared else 0.5)
    if metric == "geodesic" and not squared:
        return quaternion.angle(q)
    factor = _factor(q, metric)
    return factor * factor * dot(v, v) if squared else factor * quaternion.sine(v)


def _factor(q: Quaternion, metric: str) -> Array | float:
    if metric == "geodesic":
        return quaternion.log_factor(q)
    if metric == "quaternion":
        return reciprocal_sqrt(0.5 + 0.5 * sign(q[0]) * q[0])
    return 8**0.5 if metric == "chordal" else 2.0
