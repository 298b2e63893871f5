"""Huynh's distances, from the relative unit quaternion (w, v).

Each is a smooth factor times |v| or |v|², so it keeps its relative accuracy down to 0 and its
square is smooth there.
"""

import math
from typing import Literal

from jax import Array

from ..xla import reciprocal_sqrt
from . import Quaternion, quaternion
from .scalar import at_most, sign
from .vector import dot

Metric = Literal[
    "geodesic", "chordal", "spectral", "quaternion", "quaternion_angle", "quaternion_dot"
]
_SQUARE_AT_HALF_TURN = {"chordal": 8.0, "spectral": 4.0, "quaternion": 2.0, "geodesic": math.pi**2}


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
    value = factor * factor * dot(v, v) if squared else factor * quaternion.sine(v)
    return within_range(value, metric, squared)


def within_range(value: Array, metric: str, squared: bool) -> Array:
    """Rounding never takes a distance past that of a half turn."""
    return at_most(value, _SQUARE_AT_HALF_TURN[metric] ** (1 if squared else 0.5))


def _factor(q: Quaternion, metric: str) -> Array | float:
    if metric == "geodesic":
        return quaternion.log_factor(q)
    if metric == "quaternion":
        return reciprocal_sqrt(0.5 + 0.5 * sign(q[0]) * q[0])
    return 8**0.5 if metric == "chordal" else 2.0
