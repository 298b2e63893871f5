"""Radial costs: weighted means of a function of the distance to each sample.

Seen from a point, a sample has the relative quaternion (c, x). By symmetry the gradient of its term
lies along x, and the Hessian is a multiple of I plus a multiple of xxᵀ.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Quaternion, Vector, inversion, matrix, quaternion, series
from ..algebra.scalar import divide, eps, sign
from ..algebra.vector import dot, or_zero, select
from ..core.implicit import Stationarity
from ..core.samples import Samples
from ..core.terms import Max, Mean
from ..xla import barrier

NO_PATTERN = (0.1270, 0.8147, 0.4712, 0.3379)


class Hessian(NamedTuple):
    """`outer` + `isotropic`·I, as terms or once they are reduced."""

    outer: Any
    isotropic: Any

    def matrix(self) -> Matrix:
        return matrix.shift(matrix.from_upper(self.outer), self.isotropic)


class Terms(NamedTuple):
    """Each sample's negative gradient, `along`·x, and Hessian, `isotropic`·I + `outer`·xxᵀ."""

    x: Vector
    along: Array
    isotropic: Array
    outer: Array

    def neg_gradient(self) -> Mean:
        return Mean(self.along, self.x)

    def hessian(self) -> Hessian:
        upper = tuple(a * b for k, a in enumerate(self.x) for b in self.x[k:])
        return Hessian(Mean(self.outer, upper), Mean(self.isotropic))

    def mean_hessian(self, samples: Samples) -> Matrix:
        return samples.combine(self.hessian()).matrix()


def at_all_samples(formula: Callable[..., Terms]) -> Callable[[Quaternion, Samples], Terms]:
    return lambda point, samples: samples.map(formula, point)


def relative(q: Quaternion, point: Quaternion) -> Quaternion:
    return quaternion.between(point, q)


def side(q: Quaternion, point: Quaternion) -> Array:
    """The sign of c. Half turns all break one way, or their gradients could cancel at a ridge."""
    return sign(dot(tuple(x + 8 * eps(x) * k for x, k in zip(point, NO_PATTERN)), q))


def remoteness(q: Quaternion, point: Quaternion) -> Max:
    """−cos(θ/2) of the farthest sample."""
    return Max(-jnp.abs(dot(point, q)))


def is_within_quarter_turn(remoteness: Array) -> Array:
    """Whether all samples lie in the ball of radius π/2, in which distances are convex."""
    return remoteness * remoteness > 0.5 + 4 * eps(remoteness)


def at_half_turn(r: Quaternion) -> Array:
    return jnp.abs(r[0]) <= 32 * eps(r[0])


def kicked(point: Quaternion, size: Array) -> Quaternion:
    """`point`, turned by about `size` radians about an axis with no pattern."""
    return quaternion.move(point, tuple(jnp.full_like(point[0], k) * size for k in NO_PATTERN[1:]))


def squared_distance(q: Quaternion, point: Quaternion, leave_ridges: bool = False) -> Terms:
    """θ²/2, whose Hessian is 1 along the geodesic and (θ/2) cot(θ/2) across it."""
    r, toward = relative(q, point), side(q, point)
    factor = quaternion.log_factor(r, toward)
    if leave_ridges:
        # A sample at a half turn makes a ridge, which is never a minimum. If the gradient on one
        # side happens to be 0 there, a slightly shorter subgradient tips the search to the other.
        factor = jnp.where(at_half_turn(r), 0.9137 * factor, factor)
    return Terms(r[1:], factor, 0.5 * factor * r[0], -series.arc_ratio(toward * r[0], 1))


def squared_chord(q: Quaternion, point: Quaternion) -> Terms:
    """2 sin²(θ/2), the cost of the projected mean."""
    c, *x = relative(q, point)
    return Terms(tuple(x), 2 * c, c * c, jnp.full_like(c, -1))


def distance(q: Quaternion, point: Quaternion, r: Quaternion, skip: Array, chordal: bool) -> Terms:
    """θ, or 2 sin(θ/2) if `chordal`, from the `relative` r. The samples to `skip` get zeros."""
    c, x = r[0], r[1:]
    inverse = divide(1, jnp.sqrt(jnp.where(skip, 1, dot(x, x))), ~skip)
    along = inverse * (c if chordal else barrier(side(q, point)))
    across = 0.5 * along * c
    return Terms(x, along, across, -(0.5 * inverse if chordal else across) * inverse**2)


def coincide(r: Quaternion) -> Array:
    """Whether the rotation between two points is mere rounding."""
    v = lax.stop_gradient(r[1:])
    return barrier(dot(v, v) <= (4 * eps(r[0])) ** 2)


def angles(point: Quaternion, samples: Samples) -> Array:
    return quaternion.angle(samples.map(relative, point))


def chosen(samples: Samples, mask: Array) -> Quaternion:
    """The one sample of each set that a mask marks, or in a set that failed the identity."""
    return or_identity(samples.sets.sum(or_zero(mask, samples.points)))


def or_identity(q: Quaternion) -> Quaternion:
    """For the sample of a set that may have none, and gives zeros."""
    return select(dot(q, q) > 0.5, q, quaternion.identity(q[0]))


def stationarity(terms: Callable[[Quaternion, Samples], Terms]) -> Stationarity:
    def solve(point: Quaternion, samples: Samples, neg_gradient: Vector) -> Vector:
        return inversion.solve(terms(point, samples).mean_hessian(samples), neg_gradient)

    return Stationarity(
        neg_gradient=lambda point, samples: samples.combine(terms(point, samples).neg_gradient()),
        solve=solve,
        velocity=quaternion.turn,
    )


def newton_descends(length: Array, decrease: Array) -> Array:
    """Whether the predicted decrease of θ²/2 outweighs the cubic term that Newton's model omits."""
    return (length**3 <= decrease) & (length < jnp.pi)
