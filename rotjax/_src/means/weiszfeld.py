"""The search for a median: Weiszfeld's algorithm, sped up by damped Newton steps.

The cost has a cone at every sample, and the median often sits on one, where the plain algorithm
crawls or divides by 0. So, much as Vardi and Zhang do, each step keeps the nearest sample's cone
exactly and models only the rest as a quadratic. With Weiszfeld's curvature that model lies above
the cost, so its minimum is a safe step. With the true Hessian, damped as by Levenberg and
Marquardt, it gives a fast step, which is undone if the cost rises.

A step reads the samples once. So its cone is that of the sample that the step before found nearest.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..algebra import Matrix, Quaternion, Vector, inversion, matrix, quaternion
from ..algebra.scalar import divide, eps, max_abs
from ..algebra.vector import add, dot, scale, select, subtract
from ..core.iteration import Stopping, iterate_stacked
from ..core.restarts import Attempt
from ..core.samples import Samples
from ..core.terms import Best, Mean
from ..xla import barrier, joint_barrier, materialize, materialize_jointly
from . import radial

_LARGE = 8.0  # above any cost or step


class Model(NamedTuple):
    """The cost round a point: one cone, and a quadratic for the other samples."""

    cost: Any
    weight: Any  # the slope of the cone
    neg_gradient: Any
    hessian: radial.Hessian
    majorant: Any  # Weiszfeld's curvature, above any of the Hessian's
    on_ridge: Any  # the share of the weight that is at a half turn
    nearest: Best


class _Search(NamedTuple):
    point: Quaternion
    vertex: Quaternion  # of the cone
    fallback: Quaternion  # the point before, to return to if the cost has risen
    cost: Array  # there
    residual: Array  # Newton's step must halve it. It is `_LARGE` after a step that needs no test
    damping: Array  # the share of Weiszfeld's curvature that is added to the Hessian
    doubtful: Array


def search(
    samples: Samples, start: Quaternion, active: Array, chordal: bool, stopping: Stopping
) -> tuple[Attempt, Array]:
    """Where the search stopped, and whether that may be no minimum."""
    zero = jnp.zeros_like(start[0])
    tol = stopping.tolerance(zero, default_in_eps=8)

    def step(old: _Search) -> tuple[_Search, Array, Array]:
        model = samples.reduce(partial(_terms, chordal=chordal), old.point, old.vertex)
        return _step(old, model, tol, chordal)

    first = _Search(start, start, start, zero + _LARGE, zero + _LARGE, zero + 1 / 64, zero > 0)
    found = iterate_stacked(step, first, active, stopping, samples.schedule)
    last = found.state
    return Attempt(found._replace(state=last.point), last.cost), last.doubtful


def _terms(q: Quaternion, point: Quaternion, vertex: Quaternion, chordal: bool) -> Model:
    """As `radial.distance`, from fewer stored arrays, and finite for a sample at the point."""
    r = barrier(radial.relative(q, point))
    c, x = r[0], r[1:]
    key = barrier(-jnp.sqrt(dot(x, x)))
    in_cone = radial.coincide(radial.relative(q, vertex))
    inverse = jnp.where(in_cone, 0, 1 / jnp.maximum(-key, eps(c)))
    if chordal:
        inverse = materialize(inverse)
        along, outer, length, slope = c * inverse, -0.5 * inverse**3, -2 * key, jnp.abs(c)
    else:
        along = barrier(radial.side(q, point) * inverse)
        outer, slope = -0.5 * c * along**3, jnp.ones_like(c)
        length = -key * jnp.abs(quaternion.log_factor(r))
    others = radial.Terms(x, along, 0.5 * along * c, outer)
    return Model(
        cost=Mean(length),
        weight=Mean(values=jnp.where(in_cone, slope, 0)),
        neg_gradient=others.neg_gradient(),
        hessian=others.hessian() if chordal else others.hessian()._replace(isotropic=None),
        majorant=Mean(values=0.5 * jnp.abs(along)),
        on_ridge=None if chordal else Mean(values=radial.at_half_turn(r).astype(c.dtype)),
        nearest=Best(key, q),
    )


@partial(jax.jit, static_argnums=3, inline=True)  # for files, whose loop runs in Python
def _step(old: _Search, model: Model, tol: Array, chordal: bool) -> tuple[_Search, Array, Array]:
    if not chordal:  # an angle has no curvature along its geodesic, which spares a sum
        xx, _, _, yy, _, zz = model.hessian.outer
        model = model._replace(hessian=model.hessian._replace(isotropic=-(xx + yy + zz)))
    apex = joint_barrier(quaternion.log(quaternion.separation(old.point, old.vertex)))
    weiszfeld = safe_step(model, apex)
    residual = jnp.sqrt(dot(weiszfeld, weiszfeld))
    rounding = eps(residual)
    accepted = (old.residual == _LARGE) | (model.cost <= old.cost + 4 * rounding * (1 + model.cost))
    # A sample that is much nearer than the vertex shortens the step, whatever the gradient.
    is_apt = (model.weight > 0) & (dot(apex, apex) <= 16 * (4 * rounding - model.nearest.key) ** 2)
    converged = accepted & is_apt & (residual <= tol)
    # Along a flat valley Newton's step is mostly rounding, and Weiszfeld's settles it.
    use_weiszfeld = (residual <= tol) | (residual > 0.5 * old.residual)
    accepted, converged, use_weiszfeld = joint_barrier((accepted, converged, use_weiszfeld))
    newton, is_convex = newton_step(model, apex, old.damping, chordal)
    step = joint_barrier(select(use_weiszfeld, weiszfeld, newton))
    moved = materialize_jointly(quaternion.move(old.point, step))
    arrives = max_abs(subtract(step, apex)) == 0

    if chordal:
        doubtful = ~is_convex
    else:
        # Samples at a half turn make a ridge, and across it the cost is lower by about
        # 2·share²/curvature. A large set always has some, whose share is too small to show.
        least = (16 * model.on_ridge) ** 2 / rounding
        doubtful = (least > 0) & ~inversion.is_definite(
            matrix.shift(model.hessian.matrix(), -least)
        )
    # Among samples that nearly coincide, Weiszfeld's step is short whatever the gradient.
    doubtful |= model.majorant * rounding > 1e-4
    onward = _Search(
        point=select(arrives, old.vertex, moved),
        vertex=select(arrives & (model.weight > 0), old.vertex, model.nearest.values),
        fallback=old.point,
        cost=model.cost,
        residual=jnp.where(use_weiszfeld, _LARGE, residual),
        damping=jnp.where(use_weiszfeld, old.damping, jnp.maximum(old.damping / 8, 16 * rounding)),
        doubtful=doubtful,
    )
    back = old._replace(
        point=old.fallback,
        residual=jnp.zeros_like(residual),
        damping=jnp.minimum(64 * old.damping, 8),
    )
    return select(accepted, onward, back), residual, converged


def _lift(m: Matrix, most: Array) -> Array:
    """A shift that makes `m` definite. One that is far too large would crawl off a plateau.

    If one eigenvalue is negative, a Newton step on the characteristic polynomial bounds it.
    """
    cofactors = matrix.cofactors(m)
    slope, determinant = matrix.trace(cofactors), dot(m[0], cofactors[0])
    is_bounded = (matrix.trace(m) > 0) & (slope * most > 2 * jnp.abs(determinant))
    return jnp.where(is_bounded, divide(2 * jnp.abs(determinant), slope, is_bounded), most)


def safe_step(model: Model, apex: Vector) -> Vector:
    """The minimum of the cone plus the majorising quadratic, by soft thresholding."""
    rhs = subtract(model.neg_gradient, scale(model.majorant, apex))
    rhs_norm = jnp.sqrt(dot(rhs, rhs))
    excess = rhs_norm - model.weight
    step_length = divide(excess, rhs_norm * model.majorant, excess > 0)
    return joint_barrier(add(apex, scale(step_length, rhs)))


def newton_step(model: Model, apex: Vector, damping: Array, chordal: bool) -> tuple[Vector, Array]:
    """The step toward the minimum of the damped model, and whether the model is convex.

    Measured from the apex, the minimum y is 0 or solves (curvature + λ) y = rhs with
    λ = weight/|y|. That is the secular equation of a trust region. As 1/|y| is concave and nearly
    linear in λ, one Newton step will do from the current point's λ, which in the end is exact.
    """
    weight, distance = model.weight, jnp.sqrt(dot(apex, apex))
    current = weight / jnp.maximum(distance, eps(distance))
    hessian, added, is_convex = model.hessian.matrix(), damping * model.majorant, jnp.array(True)
    if chordal:
        # Each chord is concave along its geodesic, all together by at most a quarter of the cost.
        def bent(m: Matrix, amount: Array) -> Matrix:
            return matrix.build_symmetric(lambda i, j: m[i][j] - amount * apex[i] * apex[j])

        hessian = bent(hessian, 0.25 * current)
        whole = bent(matrix.shift(hessian, current), divide(current, distance**2, distance > 0))
        is_convex = barrier(inversion.is_definite(whole))
        added = barrier(added + jnp.where(is_convex, 0, _lift(whole, 0.25 * model.cost)))
    curvature = matrix.shift(hessian, added)
    rhs = joint_barrier(subtract(model.neg_gradient, matrix.apply(curvature, apex)))
    excess = jnp.sqrt(dot(rhs, rhs)) - weight
    upper = divide(weight * (model.majorant + added), excess, excess > 0)

    shift = jnp.minimum(current, upper)
    inverse = inversion.definite_inverse(matrix.shift(curvature, shift))[0]
    y = matrix.apply(inverse, rhs)
    size = dot(y, y)
    secular = divide(weight, jnp.sqrt(size), size > 0)
    slope = divide(secular * dot(y, matrix.apply(inverse, y)), size, size > 0)
    newton = shift + divide(secular - shift, 1 - slope, slope < 1)
    shift = barrier(jnp.where(slope < 1, jnp.clip(newton, shift / 1024, upper), upper))
    y = matrix.apply(inversion.definite_inverse(matrix.shift(curvature, shift))[0], rhs)
    # The model holds for about a radian.
    step_length = divide(1, jnp.maximum(1, jnp.sqrt(dot(y, y)) / (1 + distance)), excess > 0)
    return add(apex, scale(step_length, y)), is_convex
