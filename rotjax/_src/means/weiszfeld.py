"""The search for a median: Weiszfeld's algorithm, sped up by damped Newton steps.

The cost has a cone at every sample, and the median often sits on one, where the plain algorithm
crawls or divides by 0. So, much as Vardi and Zhang do, each step keeps the nearest sample's cone
exactly and models only the rest as a quadratic. With Weiszfeld's curvature that model lies above
the cost, so its minimum is a safe step. With the true Hessian, damped as by Levenberg and
Marquardt, it gives a fast step, which is undone if the cost rises.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Quaternion, Vector, inversion, matrix, quaternion
from ..algebra.scalar import divide, eps, max_abs
from ..algebra.vector import add, dot, scale, select, subtract
from ..core.iteration import Progress, Stopping, iterate
from ..core.samples import Samples
from ..core.terms import Best, Mean
from ..xla import barrier, joint_barrier
from . import radial

_LARGE = 8.0  # above any cost or step


class _Model(NamedTuple):
    """The cost round a point: one cone, and a quadratic for the other samples."""

    cost: Array
    vertex: Quaternion  # the nearest sample
    apex: Vector  # the step to it
    weight: Array  # the slope of its cone
    neg_gradient: Vector
    hessian: Matrix
    majorant: Array  # Weiszfeld's curvature, above any of the Hessian's


class Curvature(NamedTuple):
    """Bounds on the eigenvalues of a model's Hessian. The loop carries these, not the matrix."""

    least: Array  # 0 if the Hessian is not positive definite
    majorant: Array


class _Search(NamedTuple):
    point: Quaternion
    curvature: Curvature  # of the last model
    fallback: Quaternion  # the point before, to return to if the cost has risen
    cost: Array  # to stay below; large after a step that needs no test
    residual: Array  # a Newton step follows only if the residual falls to half of this
    damping: Array  # the share of Weiszfeld's curvature that is added to the Hessian
    probed: Array


def search(
    samples: Samples, start: Quaternion, active: Array, chordal: bool, stopping: Stopping
) -> tuple[Progress, Curvature]:
    """Where the search stopped, and how the cost curves there but for the nearest sample's cone."""
    zero = jnp.zeros_like(start[0])
    large = zero + _LARGE
    first = _Search(start, Curvature(zero, zero), start, large, large, zero + 1 / 64, zero > 0)
    step = partial(_step, samples, chordal, stopping.tolerance(zero, default_in_eps=8))
    found = iterate(step, first, active, stopping, samples.load)
    return found._replace(state=found.state.point), found.state.curvature


def _step(
    samples: Samples, chordal: bool, tol: Array, old: _Search
) -> tuple[_Search, Array, Array]:
    model = _model(old.point, samples, chordal)
    weiszfeld = _weiszfeld_step(model)
    residual = jnp.sqrt(dot(weiszfeld, weiszfeld))
    accepted = barrier(model.cost <= old.cost + 4 * eps(tol) * (1 + model.cost))
    converged = barrier(accepted & (residual <= tol))
    # Along a flat valley Newton's step is mostly rounding, and Weiszfeld's settles it.
    use_weiszfeld = barrier(converged | (residual > 0.5 * old.residual))
    step = select(use_weiszfeld, weiszfeld, _newton_step(model, old.damping, chordal))
    moved = select(_is_apex(step, model), model.vertex, quaternion.move(old.point, step))
    point = select(accepted, moved, old.fallback)

    probe = jnp.zeros_like(converged)
    if chordal:  # a stationary point may be a ridge between samples: try the nearest one, once
        probe = converged & ~old.probed & ~_is_apex(weiszfeld, model)
        point = select(probe, model.vertex, point)
        converged &= ~probe
    damping = select(
        accepted, select(use_weiszfeld, old.damping, old.damping / 8), 64 * old.damping
    )
    new = _Search(
        point=point,
        curvature=_curvature(model),
        fallback=old.point,
        cost=jnp.where(accepted & (probe | ~use_weiszfeld), model.cost, _LARGE),
        residual=jnp.where(accepted, jnp.where(use_weiszfeld, _LARGE, residual), 0),
        damping=jnp.clip(damping, 16 * eps(tol), 8),
        probed=old.probed | probe,
    )
    return new, residual, converged


def _curvature(model: _Model) -> Curvature:
    determinant = inversion.definite_inverse(model.hessian)[1]
    # The product of the two larger eigenvalues is at most the square of half the trace.
    least = divide(determinant, 0.25 * matrix.trace(model.hessian) ** 2, determinant > 0)
    return Curvature(least, model.majorant)


def _is_apex(step: Vector, model: _Model) -> Array:
    return max_abs(subtract(step, model.apex)) == 0


def _model(point: Quaternion, samples: Samples, chordal: bool) -> _Model:
    vertex = radial.or_identity(samples.reduce(_nearest, point).values)
    cost, weight, majorant, neg_gradient, hessian = samples.reduce(
        partial(_terms, chordal=chordal), point, vertex
    )
    apex = joint_barrier(quaternion.log(quaternion.separation(point, vertex)))
    return _Model(cost, vertex, apex, weight, neg_gradient, hessian.matrix(), majorant)


def _nearest(q: Quaternion, point: Quaternion) -> Best:
    x = radial.relative(q, point)[1:]
    return Best(-dot(x, x), q)


def _terms(q: Quaternion, point: Quaternion, vertex: Quaternion, chordal: bool) -> Any:
    r = barrier(radial.relative(q, point))
    sine = barrier(jnp.sqrt(dot(r[1:], r[1:])))
    length = 2 * sine if chordal else jnp.abs(quaternion.log_factor(r)) * sine
    in_cone = radial.coincide(radial.relative(q, vertex))
    skip = in_cone | (sine <= eps(sine))
    others = radial.distance(q, point, r, skip, chordal)
    slope = jnp.abs(r[0]) if chordal else jnp.ones_like(sine)
    scalars = length, jnp.where(in_cone, slope, 0), divide(slope, length, ~skip)
    return *map(Mean, scalars), others.neg_gradient(), others.hessian()


def _weiszfeld_step(model: _Model) -> Vector:
    """The minimum of the cone plus the majorising quadratic, by soft thresholding."""
    rhs = subtract(model.neg_gradient, scale(model.majorant, model.apex))
    rhs_norm = jnp.sqrt(dot(rhs, rhs))
    excess = rhs_norm - model.weight
    step_length = divide(excess, rhs_norm * model.majorant, excess > 0)
    return joint_barrier(add(model.apex, scale(step_length, rhs)))


@partial(jax.jit, static_argnums=2, inline=True)  # or a file's steps would each compile its loop
def _newton_step(model: _Model, damping: Array, chordal: bool) -> Vector:
    """The step to the minimum of the damped model, or a radian from the apex toward it.

    Measured from the apex, the minimum y is 0 or solves (curvature + λ) y = rhs with
    λ = weight/|y|. That is the secular equation of a trust region. As 1/|y| is concave and nearly
    linear in λ, Newton's method finds λ quickly.
    """
    weight, apex = model.weight, model.apex
    distance = jnp.sqrt(dot(apex, apex))
    current = weight / jnp.maximum(distance, eps(distance))
    hessian, added = model.hessian, damping * model.majorant
    if chordal:
        # Each chord is concave along its geodesic, all together by at most a quarter of the cost.
        def bent(m: Matrix, amount: Array) -> Matrix:
            return matrix.build_symmetric(lambda i, j: m[i][j] - amount * apex[i] * apex[j])

        hessian = bent(hessian, 0.25 * current)
        whole = bent(matrix.shift(hessian, current), divide(current, distance**2, distance > 0))
        added += jnp.where(inversion.definite_inverse(whole)[1] > 0, 0, 0.25 * model.cost)
    curvature = matrix.shift(hessian, added)
    rhs = barrier(subtract(model.neg_gradient, matrix.apply(curvature, apex)))
    excess = jnp.sqrt(dot(rhs, rhs)) - weight
    upper = divide(weight * (model.majorant + added), excess, excess > 0)

    def refine(_: int, carry: tuple[Array, Vector]) -> tuple[Array, Vector]:
        shift = carry[0]
        inverse = inversion.definite_inverse(matrix.shift(curvature, shift))[0]
        y = matrix.apply(inverse, rhs)
        size = dot(y, y)
        secular = divide(weight, jnp.sqrt(size), size > 0)
        slope = divide(secular * dot(y, matrix.apply(inverse, y)), size, size > 0)
        newton = shift + divide(secular - shift, 1 - slope, slope < 1)
        return jnp.where(slope < 1, jnp.clip(newton, shift / 1024, upper), upper), y

    # The λ of the current point is exact once the search has converged.
    _, y = lax.fori_loop(0, 6, refine, (jnp.minimum(current, upper), rhs))
    step_length = divide(1, jnp.maximum(1, jnp.sqrt(dot(y, y))), excess > 0)
    return joint_barrier(add(apex, scale(step_length, y)))
