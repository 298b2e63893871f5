"""Closed-form derivatives of the exponential map.

Rodrigues' formula is R v = cos θ·v + a·w×v + b·(w·v) w, with a = sin θ/θ and b = (1 − cos θ)/θ².
For a function f of θ, ∂f/∂wₖ = f₁·wₖ with f₁ = f′/θ. So a, b, a₁, b₁, a₂ and b₂ give every first
and second derivative (Panetta, Optimizing over SO(3)), and (cos θ)₁ is −a.
"""

from functools import partial
from typing import Any

from jax import Array

from ..xla import materialize_jointly
from . import Matrix, Vector, matrix, series
from .vector import add, basis, cross, dot, scale, total


def coefficients(w: Vector, order: int) -> tuple[Array, ...]:
    """(a, b, a₁, b₁, a₂, b₂) up to `order`. Products of the half-angle series do not cancel."""
    c, *s = series.half_angle(dot(w, w), order)
    values = [2 * s[0] * c, 2 * s[0] * s[0]]
    if order >= 1:
        values += [2 * s[1] * c - s[0] * s[0], 4 * s[0] * s[1]]
    if order >= 2:
        values += [2 * s[2] * c - 3 * s[0] * s[1], 4 * (s[1] * s[1] + s[0] * s[2])]
    # Otherwise each fusion of exp_hessian would compute all six again.
    return materialize_jointly(tuple(values)) if order == 2 else tuple(values)


def _radial(w: Vector, v: Vector, cos: Array, a: Array, b: Array) -> Vector:
    """Rodrigues' formula with other coefficients: the part of a derivative that comes from θ."""
    return add(scale(cos, v), scale(a, cross(w, v)), scale(b * dot(w, v), w))


def _frozen(w: Vector, v: Vector, a: Array, b: Array) -> Matrix:
    """The Jacobian of Rodrigues' formula with its coefficients held fixed."""
    skew = matrix.hat(v)
    outer = matrix.build(lambda i, k: b * w[i] * v[k] - a * skew[i][k])
    return matrix.shift(outer, b * dot(w, v))


def rotate_jacobian(w: Vector, v: Vector) -> Matrix:
    a, b, a1, b1 = coefficients(w, 1)
    radial, frozen = _radial(w, v, -a, a1, b1), _frozen(w, v, a, b)
    return matrix.build(lambda i, k: radial[i] * w[k] + frozen[i][k])


def rotate_hessian(w: Vector, v: Vector) -> tuple[Matrix, ...]:
    a, b, a1, b1, a2, b2 = coefficients(w, 2)
    first, second = _radial(w, v, -a, a1, b1), _radial(w, v, -a1, a2, b2)
    frozen = _frozen(w, v, a1, b1)

    def entry(i: int, k: int, m: int) -> Array:
        terms = [second[i] * (w[k] * w[m]), frozen[i][k] * w[m] + frozen[i][m] * w[k]]
        deltas = ((k == m, first[i]), (i == k, b * v[m]), (i == m, b * v[k]))
        return total(terms + [term for equal, term in deltas if equal])

    return tuple(matrix.build_symmetric(partial(entry, i)) for i in range(3))


def exp_jacobian(w: Vector) -> tuple[Any, ...]:
    return tuple(zip(*(rotate_jacobian(w, basis(j, w[0])) for j in range(3))))


def exp_hessian(w: Vector) -> tuple[Any, ...]:
    return tuple(zip(*(rotate_hessian(w, basis(j, w[0])) for j in range(3))))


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


def right_jacobian(w: Vector) -> Matrix:
    return matrix.transpose(left_jacobian(w))


def right_jacobian_inverse(w: Vector) -> Matrix:
    return matrix.transpose(left_jacobian_inverse(w))
