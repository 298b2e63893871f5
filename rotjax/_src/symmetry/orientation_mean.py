"""Means of rotations that are defined up to a symmetry.

From a start, take each sample's nearest equivalent and their mean, in turn. The starts are samples,
so nothing depends on which equivalents were given.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import inversion, matrix, quaternion
from ..algebra.quaternion import Quaternion
from ..algebra.scalar import divide, eps
from ..algebra.vector import dot
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Attempt
from ..core.samples import Samples
from ..core.status import Estimate, Status
from ..means import radial
from ..means.estimators import Estimator
from ..xla.packing import Vector
from ..xla.storage import barrier, materialize
from . import equivalents
from .equivalents import Revolution, Symmetry

STARTS = 8
_State = tuple[Attempt, Array, Array]


def mean(samples: Samples, symmetry: Symmetry, estimator: Estimator, starts: int) -> Estimate:
    fixed, fixed_symmetry = lax.stop_gradient((samples, symmetry))
    best, unique = _best_attempt(fixed, fixed_symmetry, estimator, starts)
    point = differentiable(_stationarity(estimator), best.found.state, (samples, symmetry))
    first = radial.chosen(samples, samples.argmax_mask(-samples.positions().astype(jnp.float32)))
    point = equivalents.nearest(symmetry, point, first)
    return best.found.estimate(point, samples.status, unique)


def _aligned(samples: Samples, symmetry: Symmetry, point: Quaternion) -> Samples:
    near = equivalents.nearest(symmetry, samples.points, samples.groups.to_samples(point))
    return samples._replace(points=barrier(near))


def _best_attempt(
    samples: Samples, symmetry: Symmetry, estimator: Estimator, starts: int
) -> tuple[Attempt, Array]:
    """And whether it is proven, after which a set needs no further start."""

    def attempt(state: _State) -> _State:
        best, proven, untried = state
        waiting = samples.fail_where(proven, Status.NO_SAMPLES)
        chosen = samples.argmax_mask(untried)
        start = radial.chosen(samples, chosen)
        found = estimator.alternate(partial(_aligned, waiting, symmetry), start, waiting.is_ok())
        aligned = _aligned(samples, symmetry, found.state)
        cost = samples.average(estimator.loss(radial.relative(found.state, aligned)))
        best = best.or_better(Attempt(found, jnp.where(proven, jnp.inf, cost)))
        isolated = _is_isolated(found.state, aligned, symmetry)
        proven |= found.converged & isolated & estimator.is_unique(found.state, aligned)
        return best, proven, jnp.where(chosen, -1, untried)

    def improve(state: _State, _: None) -> tuple[_State, None]:
        return lax.cond((samples.is_ok() & ~state[1]).any(), attempt, lambda x: x, state), None

    order = samples.shuffle_keys()
    blank = Attempt.initial(quaternion.identity(order), samples.is_ok())
    best, proven, _ = lax.scan(improve, (blank, blank.found.converged, order), length=starts)[0]
    return best, proven


def _is_isolated(point: Quaternion, aligned: Samples, symmetry: Symmetry) -> Array:
    """Whether every minimiser, or an equivalent of it, has these nearest equivalents too.

    By the triangle inequality, none is farther away than twice the samples' root mean square.
    """
    angles = radial.angles(point, aligned)
    reach = 2 * jnp.arcsin(jnp.minimum(jnp.sqrt(aligned.average(angles * angles)), 1))
    return reach + aligned.max(angles) + 64 * eps(reach) < symmetry.radius()


def _stationarity(estimator: Estimator) -> Stationarity:
    def neg_gradient(point: Quaternion, data: tuple[Samples, Symmetry]) -> Vector:
        return estimator.terms(point, _aligned(*data, point)).neg_gradient(data[0])

    def solve(point: Quaternion, data: tuple[Samples, Symmetry], neg_gradient: Vector) -> Vector:
        samples, symmetry = data
        terms = estimator.terms(point, _aligned(samples, symmetry, point))
        if not isinstance(symmetry, Revolution):
            return inversion.solve(terms.hessian(samples), neg_gradient)
        # Each sample also turns about the axis to follow the mean, which softens it sideways.
        sine = materialize(dot(terms.x, terms.x))
        soft = divide(terms.isotropic, 1 - sine, sine < 1 - 4 * eps(sine))
        sideways = terms._replace(isotropic=terms.isotropic - soft * sine, outer=terms.outer + soft)
        # The mean's own turn about the axis is free. Nothing pulls that way, so any stiffness does.
        a, stiffness = symmetry.axis, samples.average(soft * sine)
        h = sideways.hessian(samples)
        held = matrix.build_symmetric(lambda i, j: h[i][j] + stiffness * a[i] * a[j])
        return inversion.solve(held, neg_gradient)

    return Stationarity(neg_gradient, solve, quaternion.turn)
