"""The cheapest sample of a small set, from which a median's search can leave a local minimum.

Few samples need trying. From a stationary point, the cost rises by at least a quadratic form in
the way to any rotation within reach, and in most sets that form is positive. Angles here are those
between quaternions: half those of the rotations.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..algebra import Matrix, Quaternion, inversion, matrix, metrics
from ..algebra.scalar import divide, eps
from ..algebra.vector import dot, select
from ..core.iteration import Attempt, Progress, Stopping, continue_for, iterate
from ..core.samples import Samples, WithShare
from ..core.terms import Best, Mean
from . import radial

SMALL = 64  # samples that count


def cheaper(samples: Samples, end: Attempt, active: Array, chordal: bool) -> Progress:
    """The cheapest sample, which has `converged` only if it costs less than the search's `end`."""
    point, cost = end.found.state, end.cost
    count, share, spread = samples.reduce(_CROWDS[chordal], point, cost)
    # By the triangle inequality for the samples that are near, and for all.
    reach = jnp.where(
        share > 0.5, jnp.minimum(divide(spread, 2 * share - 1, share > 0.5), cost), cost
    )
    needed = active & end.found.converged & (count < SMALL + 0.5) & (reach > eps(cost))
    rise = samples.reduce(partial(_rise, chordal=chordal), point, reach)
    form = matrix.shift(rise.matrix(), 16 * eps(cost) * (1 + jnp.abs(rise.isotropic)))
    needed &= inversion.definite_inverse(form)[1] <= 0

    def step(state: Any) -> tuple[Any, Array, Array]:
        best, least, tried, key = state
        formula = partial(_cost_and_next, chordal=chordal)
        cost, following = samples.reduce(formula, tried, key, point, reach, form)
        best, least = select(cost < least, (tried, cost), (best, least))
        return (best, least, following.values, following.key), least, following.key < 0

    def search() -> Progress:
        bar = cost - 4 * eps(cost) * (1 + cost)
        first = point, bar, point, jnp.full_like(cost, 2)
        found = iterate(step, first, needed, Stopping(None, SMALL), samples.load)
        return found._replace(state=found.state[0], converged=found.state[1] < bar)

    return continue_for(needed, search, Progress.initial(point, needed & False), samples.load)


def _distance(q: Quaternion, point: Quaternion, chordal: bool) -> Array:
    r = radial.relative(q, point)
    return metrics.distance(r, "spectral" if chordal else "geodesic", squared=False)


def _crowd(q: Quaternion, share: Array, point: Quaternion, cost: Array, chordal: bool) -> Any:
    """How many samples count; and of those nearer than most, the share and the part of the cost."""
    length = _distance(q, point, chordal)
    near = (length <= cost).astype(length.dtype)
    return Mean(divide(1, share + 0 * near, share > 0)), Mean(near), Mean(near * length)


_CROWDS = {chordal: WithShare(partial(_crowd, chordal=chordal)) for chordal in (False, True)}


def _rise(q: Quaternion, point: Quaternion, reach: Array, chordal: bool) -> radial.Hessian:
    """The curvature of a parabola that lies below the sample's distance as far as `reach`.

    Across the way to the sample it is about 1/(sine + reach), as in a flat space. A chord loses
    some of that to its own bend. An angle whose ridge is within reach has a kink there instead.
    """
    c, *x = radial.relative(q, point)
    c, square = jnp.abs(c), dot(x, x)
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
    return radial.Terms(tuple(x), c, isotropic, -divide(along, square, away)).hessian()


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
    x, key = radial.relative(q, point)[1:], jnp.abs(dot(q, radial.NO_PATTERN))
    may_win = (dot(x, x) <= reach * reach) & (dot(x, matrix.apply(form, x)) <= 0)
    return Mean(_distance(q, tried, chordal)), Best(jnp.where(may_win & (key < last), key, -1), q)
