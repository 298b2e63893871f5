"""The spatial median of translations: the point with the least mean distance to them.

The steps are those of `weiszfeld`, in flat space. Their tolerances are absolute, so the samples are
first standardised.
"""

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Vector, inversion
from ..algebra.scalar import divide, eps, max_abs, unit_scale
from ..algebra.vector import add, dot, or_zero, scale, select, subtract
from ..core.compaction import with_compaction
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Progress, Stopping, iterate_stacked
from ..core.samples import Samples
from ..core.sets import axis_names
from ..core.status import Estimate
from ..core.terms import Best, Mean
from ..xla import barrier, joint_barrier
from . import cauchy, radial, weiszfeld

_STOPPING = Stopping(None, 200)


def median(samples: Samples) -> Estimate:
    origin, width, _ = cauchy.fit(samples)
    factor = unit_scale(width)
    samples = samples._replace(points=cauchy.standardised(samples, origin, factor))
    fixed = lax.stop_gradient(samples)
    found = with_compaction(_search, fixed)
    point = differentiable(_STATIONARITY, found.state, samples, axis_names(samples.sets))
    point = add(origin, scale(1 / factor, point))
    return found.estimate(point, samples.status, _is_strict(found.state, fixed))


def _rounding(point: Vector) -> Array:
    return eps(point[0]) * (1 + max_abs(point))


def _coincide(t: Vector, point: Vector) -> Array:
    return barrier(max_abs(subtract(t, point)) <= 16 * _rounding(point))


def _distance(t: Vector, point: Vector, skip: Array) -> radial.Terms:
    x = subtract(t, point)
    square = jnp.maximum(dot(x, x), eps(x[0]) ** 2)  # a masked sample may lie at the point
    inverse = barrier(divide(1, jnp.sqrt(square), ~skip))
    return radial.Terms(x, inverse, inverse, -(inverse**3))


def _model(t: Vector, point: Vector, vertex: Vector) -> weiszfeld.Model:
    in_cone = _coincide(t, vertex)
    others = _distance(t, point, in_cone)
    return weiszfeld.Model(
        cost=None,
        weight=Mean(values=in_cone.astype(t[0].dtype)),
        neg_gradient=others.neg_gradient(),
        hessian=others.hessian(),
        majorant=Mean(others.along),
        on_ridge=None,
        nearest=_nearest(t, point),
    )


def _nearest(t: Vector, point: Vector) -> Best:
    return Best(-max_abs(subtract(t, point)), t)


def _rise(t: Vector, point: Vector, step: Vector) -> Mean:
    """The change of a distance by a step, which a far sample must not drown in rounding."""
    before = subtract(t, point)
    after = subtract(before, step)
    lengths = jnp.sqrt(dot(before, before)) + jnp.sqrt(dot(after, after))
    return Mean(divide(-dot(step, add(before, after)), lengths, lengths > 0))


def _search(samples: Samples, _: None) -> Progress:
    def step(state: tuple[Vector, Array]) -> tuple[tuple[Vector, Array], Array, Array]:
        point, damping = state
        vertex = samples.reduce(_nearest, point).values
        model, apex = samples.reduce(_model, point, vertex), subtract(vertex, point)
        safe = weiszfeld.safe_step(model, apex)
        fast = joint_barrier(weiszfeld.newton_step(model, apex, damping, chordal=False)[0])
        residual = max_abs(safe)
        converged = residual <= 4 * _rounding(point)
        rise = samples.reduce(_rise, point, fast)
        is_fast = barrier(~converged & (rise < 4 * _rounding(point) * max_abs(fast)))
        damping = jnp.clip(jnp.where(is_fast, damping / 8, damping * 16), 16 * eps(rise), 8)
        moved = add(point, select(is_fast, fast, safe))
        return (moved, damping), residual, converged

    zero = jnp.zeros_like(samples.total)
    first = (zero, zero, zero), zero + 1 / 64
    found = iterate_stacked(step, first, samples.is_ok(), _STOPPING, samples.schedule)
    return found._replace(state=found.state[0])


def _terms(point: Vector, samples: Samples) -> radial.Terms:
    """A median that sits on samples moves with their mean, and the rest have no say."""
    here = samples.map(_coincide, point)
    away = _distance(samples.points, samples.sets.to_samples(point), here)
    one = jnp.ones_like(away.along)
    is_on_sample = samples.sets.to_samples(~samples.all(~here))
    on_sample = or_zero(here, (one, one, jnp.zeros_like(one)))
    return radial.Terms(away.x, *select(is_on_sample, on_sample, away[1:]))


_STATIONARITY: Stationarity = radial.stationarity(_terms)._replace(velocity=lambda _, rate: rate)


def _is_strict(point: Vector, samples: Samples) -> Array:
    """The cost is convex, so a minimum is unique if it rises every way, by curvature or a cone."""
    model, margin = samples.reduce(_model, point, point), 64 * eps(point[0])
    _, curved = inversion.pseudo_inverse(model.hessian.matrix(), margin * model.majorant)
    return curved | (jnp.sqrt(dot(model.neg_gradient, model.neg_gradient)) < model.weight - margin)
