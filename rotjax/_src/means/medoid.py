"""The cheapest sample of a small set, from which a median's search can leave a local minimum.

Few samples need trying. From a stationary point, the cost rises by at least a quadratic form in
the way to any rotation within reach, and in most sets that form is positive. Angles here are those
between quaternions: half those of the rotations.
"""

import operator
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..algebra import Matrix, Quaternion, inversion, matrix, metrics
from ..algebra.scalar import divide, eps
from ..algebra.vector import dot, select
from ..core.iteration import Progress, Stopping, continue_for, iterate_stacked
from ..core.restarts import Attempt
from ..core.samples import Samples, WithShare
from ..core.terms import Best, Mean
from ..xla import barrier, materialize
from . import radial

SMALL = 64  # samples that count


def cheaper(samples: Samples, end: Attempt, active: Array, chordal: bool) -> Progress:
    """The cheapest sample, which has `converged` only if it costs less than the search's `end`."""
    point, cost = end.found.state, end.cost
    reach = cost  # by the triangle inequality, whatever is farther away costs more
    count, rise = samples.reduce(_COUNT_AND_RISE[chordal], point, reach)
    form = matrix.shift(rise.matrix(), 16 * eps(cost) * (1 + jnp.abs(rise.isotropic)))
    needed = active & end.found.converged & (count < SMALL + 0.5)
    needed = barrier(needed & ~inversion.is_definite(form))
    formula = partial(_cost_and_next, chordal=chordal)

    def step(state: tuple[Array, Quaternion, Best]) -> tuple[Any, Array, Array]:
        least, best, trial = state
        cost, following = samples.reduce(formula, trial.values, trial.key, point, reach, form)
        least, best = select(cost < least, (cost, trial.values), (least, best))
        return (least, best, following), cost, following.key < 0

    def search() -> Progress:
        bar = cost - 4 * eps(cost) * (1 + cost)
        first = bar, point, Best(jnp.full_like(cost, 2), point)  # a key above any sample's
        found = iterate_stacked(step, first, needed, Stopping(None, SMALL), samples.schedule)
        least, best, _ = found.state
        return found._replace(state=best, converged=least < bar)

    none = Progress.initial(point, jnp.zeros_like(needed))
    return continue_for(needed, search, none, samples.schedule)


def _count_and_rise(
    q: Quaternion, share: Array, at: Quaternion, reach: Array, chordal: bool
) -> Any:
    share = share + jnp.zeros_like(q[0])
    return Mean(divide(1, share, share > 0)), _rise(q, at, reach, chordal)


_COUNT_AND_RISE = {x: WithShare(partial(_count_and_rise, chordal=x)) for x in (False, True)}


def _rise(q: Quaternion, point: Quaternion, reach: Array, chordal: bool) -> radial.Hessian:
    """The curvature of a parabola that lies below the sample's distance as far as `reach`.

    Across the way to the sample it is about 1/(sine + reach), as in a flat space. A chord loses
    some of that to its own bend. An angle whose ridge is within reach has a kink there instead.
    """
    r = materialize(radial.relative(q, point))
    c, square = jnp.abs(r[0]), dot(r[1:], r[1:])
    sine = jnp.sqrt(square)
    away = square > eps(c)  # a sample at the point balances the others' gradient, and no more
    across = divide(1, sine + reach, away)
    if chordal:
        across = across * (1 - square / 4)
        isotropic, along = across - sine, across + sine
    else:
        clearance = c * (1 - reach * reach / 2) - sine * reach  # below the least cosine in reach
        isotropic = jnp.where(clearance > 0, across * clearance, -c)
        along = jnp.where(clearance > 0, isotropic, square / jnp.maximum(c, eps(c)))
    return radial.Terms(r[1:], c, isotropic, -divide(along, square, away)).hessian()


def _cost_and_next(
    q: Quaternion,
    tried: Quaternion,
    last: Array,
    point: Quaternion,
    reach: Array,
    form: Matrix,
    chordal: bool,
) -> tuple[Mean, Best]:
    """The samples take turns by a key with no pattern, so copies of one are tried once."""
    metric: metrics.Metric = "spectral" if chordal else "geodesic"
    length = metrics.distance(radial.relative(q, tried), metric, squared=False)
    x, key = radial.relative(q, point)[1:], jnp.abs(sum(map(operator.mul, q, radial.NO_PATTERN)))
    may_win = (dot(x, x) <= reach * reach) & (dot(x, matrix.apply(form, x)) <= 0)
    return Mean(length), Best(jnp.where(may_win & (key < last), key, -1), q)
