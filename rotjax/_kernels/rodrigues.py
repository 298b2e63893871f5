"""Closed-form derivatives of the exponential map, on packed arrays.

Rodrigues' formula is R v = cos θ·v + a·w×v + b·(w·v) w, with a = sin θ/θ and b = (1 − cos θ)/θ².
For a function f of θ, ∂f/∂wₖ = f₁·wₖ with f₁ = f′/θ. So a, b, a₁, b₁, a₂ and b₂ give every first
and second derivative (Panetta, Optimizing over SO(3)), and (cos θ)₁ is −a.
"""

import jax.numpy as jnp
from jax import Array

from . import matrix, series
from .fusion import pin
from .layout import Matrix, Vector, pack, unpack
from .vector import add, cross, dot, scale


def coefficients(w: Vector, order: int) -> tuple[Array, ...]:
    """(a, b, a₁, b₁, a₂, b₂) up to `order`. Products of the half-angle series do not cancel."""
    c, *s = series.half_angle(dot(w, w), order)
    values = [2 * s[0] * c, 2 * s[0] * s[0]]
    if order >= 1:
        values += [2 * s[1] * c - s[0] * s[0], 4 * s[0] * s[1]]
    if order >= 2:
        values += [2 * s[2] * c - 3 * s[0] * s[1], 4 * (s[1] * s[1] + s[0] * s[2])]
    return tuple(values)


def _radial(w: Vector, v: Vector, cos: Array, a: Array, b: Array) -> Array:
    """Rodrigues' formula with other coefficients: the part of a derivative that comes from θ."""
    return pack(pin(add(scale(cos, v), scale(a, cross(w, v)), scale(b * dot(w, v), w))))


def _frozen(w: Vector, v: Vector, a: Array, b: Array) -> Array:
    """The Jacobian of Rodrigues' formula with its coefficients held fixed."""
    skew = matrix.hat(v)
    outer = matrix.build(lambda i, k: b * w[i] * v[k] - a * skew[i][k])
    return pack(matrix.shift(outer, b * dot(w, v)))


def rotate_jacobian(packed_w: Array, packed_v: Array) -> Array:
    w, v = unpack(packed_w), unpack(packed_v)
    a, b, a1, b1 = coefficients(w, 1)
    return _radial(w, v, -a, a1, b1)[..., None] * packed_w[..., None, :] + _frozen(w, v, a, b)


def rotate_hessian(packed_w: Array, packed_v: Array) -> Array:
    w, v = unpack(packed_w), unpack(packed_v)
    a, b, a1, b1, a2, b2 = coefficients(w, 2)
    eye = jnp.eye(3, dtype=a.dtype)
    w_k, w_l = packed_w[..., None, :, None], packed_w[..., None, None, :]
    radial = _radial(w, v, -a, a1, b1)[..., None, None] * eye + _radial(w, v, -a1, a2, b2)[
        ..., None, None
    ] * (w_k * w_l)
    scaled_v = (b[..., None] * packed_v)[..., None, None, :]
    mixed = _frozen(w, v, a1, b1)[..., None] * w_l + eye[..., None] * scaled_v
    return radial + (mixed + mixed.mT)


def _isotropic(w: Vector, diagonal: Array, skew: Array | float, outer: Array) -> Matrix:
    """diagonal·I + skew·hat(w) + outer·wwᵀ."""
    symmetric = matrix.shift(matrix.build_symmetric(lambda i, j: outer * w[i] * w[j]), diagonal)
    return tuple(add(*rows) for rows in zip(symmetric, matrix.hat(scale(skew, w))))


def left_jacobian(w: Vector) -> Matrix:
    a, b, a1, _ = coefficients(w, 1)
    return _isotropic(w, a, b, b + a1)  # b + a₁ = (θ − sin θ)/θ³


def left_jacobian_inverse(w: Vector) -> Matrix:
    c, s, s1 = series.half_angle(dot(w, w), 1)
    return _isotropic(w, 0.5 * c / s, -0.5, -s1 / s)  # −s₁/s = (1 − (θ/2) cot(θ/2))/θ²
