"""Tangent vectors on the right of a point: a quaternion, or that and a translation.

They are rotation vectors or twists. A twist (w, u) acts as the dual number w + εu, so a formula for
poses is that for rotations together with its derivative.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from ..xla import as_rows, barrier, materialize_jointly, reciprocal_sqrt
from . import Matrix, Vector, matrix, pose, quaternion, series
from .vector import add, cross, dot, scale, subtract


def log(point: Vector, sample: Vector) -> Vector:
    """log(point⁻¹·sample). It is accurate to its own size."""
    cos, *axis = quaternion.separation(point[:4], sample[:4])
    w = quaternion.log((barrier(cos), *axis))
    if len(point) == 4:
        return w
    w = materialize_jointly(w)
    offset = quaternion.rotate(quaternion.conjugate(point[:4]), subtract(sample[4:], point[4:]))
    return w + materialize_jointly(matrix.apply(_jacobian(w), offset))


def move(point: Vector, step: Vector) -> Vector:
    """point·exp(step), for a step of up to about a half turn."""
    q, w, u = point[:4], step[:3], step[3:]
    shift = quaternion.rotate(q, pose.screw_translation(w, u)) if u else ()
    return quaternion.move(q, w) + add(point[4:], shift)


def velocity(point: Vector, rate: Vector) -> Vector:
    """That of point·exp(t·rate)."""
    q, w, u = point[:4], rate[:3], rate[3:]
    return quaternion.turn(q, w) + (quaternion.rotate(q, u) if u else ())


def pullback(h: Vector) -> Callable[[Vector], Vector]:
    """The product with Jᵀ, where log(exp(−d)·exp(h)) ≈ h − J d."""
    if len(h) == 3:
        return partial(matrix.apply, matrix.transpose(_jacobian(h)))
    blocks = map(matrix.transpose, jax.jvp(_jacobian, (h[:3],), (h[3:],)))
    a, b = (as_rows(materialize_jointly(matrix.entries(x)), 3) for x in blocks)
    return lambda p: add(matrix.apply(a, p[:3]), matrix.apply(b, p[3:])) + matrix.apply(a, p[3:])


def curvature(h: Vector, p: Vector) -> Matrix:
    """The Hessian of p·log(exp(−d)·exp(h)) at d = 0."""
    if len(h) == 3:
        return _curvature(h, p)
    mixed, top = jax.jvp(_curvature, (h[:3], p[3:]), (h[3:], p[:3]))
    zeros = (jnp.zeros_like(h[0]),) * 3
    return *(a + b for a, b in zip(top, mixed)), *(row + zeros for row in mixed)


def _coefficients(w: Vector) -> tuple[Array, Array, Array]:
    """a = (θ/2) cot(θ/2), b = (1 − a)/θ² and b′/θ, up to a half turn and with no division."""
    t = dot(w, w)
    inverse = reciprocal_sqrt(series.sinc_half(t)) ** 2
    b = -series.sinc_half(t, 1) * inverse
    return 1 - b * t, b, b * b - series.sinc_half(t, 2) * inverse


def _jacobian(w: Vector) -> Matrix:
    (a, b, _), skew = _coefficients(w), matrix.hat(scale(0.5, w))
    return matrix.build(lambda i, j: b * w[i] * w[j] + (a if i == j else -skew[i][j]))


def _curvature(w: Vector, p: Vector) -> Matrix:
    (a, b, slope), along = _coefficients(w), dot(w, p)
    v = add(scale(a * b, p), scale(0.5 * b, cross(w, p)), scale((0.5 * slope + b * b) * along, w))
    outer = matrix.build_symmetric(lambda i, j: v[i] * w[j] + v[j] * w[i])
    return matrix.shift(outer, (a * b - 0.25) * along)
