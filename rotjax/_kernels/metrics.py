"""Huynh's distances, from the relative quaternion (w, v) at any moderate norm.

Each is a smooth factor times |v| or |v|², so it keeps its relative accuracy down to 0 and its
square is smooth there.
"""

import jax.numpy as jnp
from jax import Array

from . import quaternion
from .quaternion import Quaternion
from .scalar import reciprocal_sqrt, sign
from .vector import dot, norm

NAMES = ("geodesic", "chordal", "spectral", "quaternion", "quaternion_angle", "quaternion_dot")


def distance(q: Quaternion, metric: str, squared: bool) -> Array:
    v = q[1:]
    if metric == "quaternion_dot":
        value = 0.5 * distance(q, "quaternion", squared=True)
        return value * value if squared else value
    factor = _factor(q, metric)
    return factor * factor * dot(v, v) if squared else factor * norm(v)


def _factor(q: Quaternion, metric: str) -> Array:
    if metric in ("geodesic", "quaternion_angle"):
        return jnp.abs(quaternion.log_factor(q)) * (1.0 if metric == "geodesic" else 0.5)
    size = dot(q, q)
    if metric == "quaternion":
        return reciprocal_sqrt(0.5 * (size + sign(q[0]) * q[0] * jnp.sqrt(size)))
    return reciprocal_sqrt(size * (0.125 if metric == "chordal" else 0.25))
