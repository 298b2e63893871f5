"""Medians: the rotation with the least mean distance to the samples, geodesic or chordal.

The cost has a cone at every sample, and the median often sits on one, where Weiszfeld's iteration
crawls or divides by 0. So each step keeps the nearest sample's cone exactly and models only the
rest as a quadratic. With Weiszfeld's curvature that model lies above the cost, and its minimum is a
safe step. With the true Hessian it gives a fast step, which is undone if the cost rises.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._kernels import matrix, quaternion, symmetric
from .._kernels.layout import Matrix, Vector
from .._kernels.quaternion import Quaternion
from .._kernels.scalar import divide, eps, pin, pin_flag
from .._kernels.vector import add, dot, scale, select, subtract
from . import closed_form, radial
from .driver import Limits, iterate
from .implicit import differentiable
from .info import Estimate
from .samples import Samples

DEFAULT_LIMITS = Limits(tol=None, max_iter=200)


def median(samples: Samples, chordal: bool, limits: Limits = DEFAULT_LIMITS) -> Estimate:
    fixed = lax.stop_gradient(samples)
    start = closed_form.mean(fixed).point
    zero = jnp.zeros_like(start[0])
    first = _Search(start, start, cost=zero + 4, damping=zero + 1 / 64, probed=zero > 0)
    step = partial(_step, fixed, chordal, limits.tolerance(zero, default_in_eps=8))
    found = iterate(step, first, fixed.usable(), limits)
    return Estimate(
        point=differentiable(_STATIONARITY[chordal], found.state.point, samples),
        residual=found.residual,
        unique=_is_unique(found.state.point, fixed, chordal),
        iterations=found.iterations,
        converged=found.converged,
    )


def _coincide(r: Quaternion) -> Array:
    """Whether the rotation between two points is mere rounding."""
    r = lax.stop_gradient(r)
    return pin_flag(dot(r[1:], r[1:]) <= (4 * eps(r[0])) ** 2)


def _distance_terms(r: Quaternion, skip: Array, chordal: bool) -> radial.Terms:
    """The terms of θ, or of 2 sin(θ/2) if `chordal`, and zeros for the samples to `skip`."""
    c, x = r[0], r[1:]
    inverse = pin(divide(1, jnp.sqrt(jnp.where(skip, 1, dot(x, x))), ~skip))
    along = inverse * (c if chordal else pin(radial.side(r)))
    across = 0.5 * along * c
    return radial.Terms(x, along, across, -(0.5 * inverse if chordal else across) * inverse**2)


class _Search(NamedTuple):
    point: Quaternion
    fallback: Quaternion  # the safe step from the last accepted point
    cost: Array  # at that point
    damping: Array  # the share of Weiszfeld's curvature that is added to the Hessian
    probed: Array


def _step(
    samples: Samples, chordal: bool, tol: Array, old: _Search
) -> tuple[_Search, Array, Array]:
    r = pin(radial.relative(old.point, samples))
    sine = pin(jnp.sqrt(dot(r[1:], r[1:])))
    length = 2 * sine if chordal else pin(jnp.abs(quaternion.log_factor(r)) * sine)
    vertex = _nearest_sample(samples, sine)
    in_cone = _coincide(radial.relative(vertex, samples))
    skip = in_cone | (sine <= eps(sine))
    terms = _distance_terms(r, skip, chordal)
    pull, hessian = terms.pull(samples), terms.hessian(samples)
    slope = jnp.abs(r[0]) if chordal else 1.0
    cost, weight, stiffness = samples.average(
        (length, in_cone * slope, divide(jnp.abs(terms.along) * sine, length, ~skip))
    )
    apex = pin(quaternion.log(quaternion.separation(old.point, vertex)))

    # Both steps are measured from the apex of the cone.
    drive = subtract(pull, scale(stiffness, apex))
    strength = jnp.sqrt(dot(drive, drive))
    safe = pin(scale(divide(strength - weight, strength * stiffness, strength > weight), drive))
    residual = jnp.sqrt(dot(add(apex, safe), add(apex, safe)))

    if chordal:  # concave along each geodesic, by at most a quarter of the cost
        _, det = symmetric.definite_inverse(hessian)
        hessian = matrix.shift(hessian, jnp.where(det > 0, 0, 0.25 * cost))
    curvature = pin(matrix.shift(hessian, old.damping * stiffness))
    fast = _cone_minimum(curvature, subtract(pull, matrix.apply(curvature, apex)), weight)

    accepted = pin_flag(cost <= old.cost + 4 * eps(cost) * (1 + cost))
    converged = pin_flag(accepted & (residual <= tol))
    safe_point, fast_point = (
        select(dot(y, y) == 0, vertex, quaternion.move(old.point, add(apex, y)))
        for y in (safe, fast)
    )
    point = select(accepted, select(converged, safe_point, fast_point), old.fallback)
    probed = old.probed
    if chordal:  # a stationary point may be a ridge between samples: try the nearest one, once
        probe = converged & ~probed & (dot(safe, safe) > 0)
        point, converged, probed = select(probe, vertex, point), converged & ~probe, probed | probe
    new = _Search(
        point=point,
        fallback=select(accepted, safe_point, old.fallback),
        # After a rejection comes the safe step, which needs no test.
        cost=jnp.where(accepted, cost, 4),
        damping=jnp.clip(old.damping * jnp.where(accepted, 1 / 8, 64), 16 * eps(cost), 8),
        probed=probed,
    )
    return new, residual, converged


def _nearest_sample(samples: Samples, sine: Array) -> Quaternion:
    groups = samples.groups
    closeness = jnp.where(samples.counts(), -sine, -2)
    index = lax.broadcasted_iota(jnp.int32, sine.shape, groups.axis)
    tied = jnp.where(closeness == groups.spread(groups.max(closeness)), index, -1)
    chosen = index == groups.spread(groups.max(tied))
    w, *v = groups.sum(tuple(jnp.where(chosen, x, 0) for x in samples.points))
    return jnp.where(samples.usable(), w, 1), *v


def _cone_minimum(curvature: Matrix, drive: Vector, weight: Array) -> Vector:
    """The y that minimises yᵀ·curvature·y/2 − drive·y + weight·|y|, at most 1 long.

    It is 0, or else solves (curvature + λ) y = drive with λ = weight/|y|. As 1/|y| is concave and
    nearly linear in λ, Newton's method comes down to λ quickly from an upper bound.
    """
    excess = pin(jnp.sqrt(dot(drive, drive)) - weight)
    leaves = excess > 0

    def refine(_: int, carry: tuple[Array, Vector]) -> tuple[Array, Vector]:
        shift = carry[0]
        inverse = symmetric.definite_inverse(matrix.shift(curvature, shift))[0]
        y = matrix.apply(inverse, drive)
        size = dot(y, y)
        slope = divide(weight * dot(y, matrix.apply(inverse, y)), size * jnp.sqrt(size), size > 0)
        gap = divide(weight, jnp.sqrt(size), size > 0) - shift
        return jnp.maximum(shift + divide(gap, 1 - slope, slope < 1), shift / 1024), y

    upper = divide(weight * matrix.trace(curvature), excess, leaves)
    _, y = lax.fori_loop(0, 6, refine, (upper, drive))
    return pin(scale(divide(1, jnp.maximum(1, jnp.sqrt(dot(y, y))), leaves), y))


def _split(point: Quaternion, samples: Samples, chordal: bool) -> tuple[radial.Terms, Array, Array]:
    """The terms of the samples away from `point`, which are at it, and their share of weight."""
    r = radial.relative(point, samples)
    here = _coincide(r)
    share = lax.stop_gradient(samples).average(here.astype(r[0].dtype))
    return _distance_terms(r, here, chordal), here, share


def _terms(point: Quaternion, samples: Samples, chordal: bool) -> radial.Terms:
    """A median that sits on samples moves with their mean, and the rest have no say."""
    away, here, share = _split(point, samples, chordal)
    r = radial.relative(point, samples)
    stuck = radial.Terms(
        away.x, 2 * r[0] * here, r[0] * r[0] * here, -1.0 * here.astype(r[0].dtype)
    )
    return radial.Terms(away.x, *select(samples.groups.spread(share > 0), stuck[1:], away[1:]))


_STATIONARITY = {
    chordal: radial.stationarity(partial(_terms, chordal=chordal)) for chordal in (False, True)
}


def _is_unique(point: Quaternion, samples: Samples, chordal: bool) -> Array:
    """A majority at one rotation proves it. So does a strict minimum of a convex cost."""
    away, _, share = _split(point, samples, chordal)
    margin = 16 * eps(share)
    majority = share > 0.5 + margin
    if chordal:
        return majority
    pull = away.pull(samples)
    # A sample's direction, and so its Hessian, is uncertain by rounding over its distance.
    noise = samples.average(away.isotropic * (margin + (margin * away.along) ** 2))
    _, curved = symmetric.pseudo_inverse(away.hessian(samples), noise)
    slack = margin * (1 + samples.average(away.isotropic) * (dot(pull, pull) > 0))
    strict = curved | (jnp.sqrt(dot(pull, pull)) < share - slack)
    return majority | (strict & radial.within_quarter_turn(point, samples))
