"""Medians: the rotation with the least mean distance to the samples, geodesic or chordal."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import inversion
from ..algebra.quaternion import Quaternion
from ..algebra.scalar import eps
from ..algebra.vector import dot, or_zero, select
from ..core.implicit import differentiable
from ..core.iteration import Progress, Stopping
from ..core.samples import Samples
from ..core.status import Estimate
from ..xla.storage import barrier
from . import closed_form, radial, weiszfeld

MAX_ITER = 200
_DEFAULT_STOPPING = Stopping(None, MAX_ITER)


def median(samples: Samples, chordal: bool, stopping: Stopping = _DEFAULT_STOPPING) -> Estimate:
    fixed = lax.stop_gradient(samples)
    found = weiszfeld.search(fixed, closed_form.mean(fixed).point, chordal, stopping)
    point = differentiable(STATIONARITY[chordal], found.state, samples)
    return found.estimate(point, samples.status, is_unique(found.state, fixed, chordal))


def search(samples: Samples, start: Quaternion) -> Progress:
    """For the geodesic median, from a given start."""
    return weiszfeld.search(samples, start, False, _DEFAULT_STOPPING)


class _Split(NamedTuple):
    here: Array  # which samples are at the point
    share: Array  # of the weight that they hold
    away: radial.Terms  # of the others


def _split(point: Quaternion, samples: Samples, chordal: bool) -> _Split:
    r = radial.relative(point, samples)
    here = radial.coincide(r)
    share = lax.stop_gradient(samples).average(here.astype(r[0].dtype))
    return _Split(here, share, radial.distance(point, samples, r, here, chordal))


def terms(point: Quaternion, samples: Samples, chordal: bool = False) -> radial.Terms:
    """A median that sits on samples moves with their mean, and the rest have no say."""
    here, share, away = _split(point, samples, chordal)
    stuck = or_zero(here, radial.squared_chord(point, samples)[1:])
    return radial.Terms(away.x, *select(samples.groups.to_samples(share > 0), stuck, away[1:]))


STATIONARITY = {
    chordal: radial.stationarity(partial(terms, chordal=chordal)) for chordal in (False, True)
}


def sampling_terms(point: Quaternion, samples: Samples) -> radial.Terms:
    """For error bars. The median is drawn to its nearest sample, whose curvature is left out."""
    r = radial.relative(point, samples)
    nearest = samples.argmax_mask(barrier(-lax.stop_gradient(dot(r[1:], r[1:]))))
    x, along, *curvature = radial.distance(point, samples, r, radial.coincide(r), chordal=False)
    return radial.Terms(x, along, *or_zero(~nearest, curvature))


def is_unique(point: Quaternion, samples: Samples, chordal: bool = False) -> Array:
    """A majority at one rotation proves it. So does a strict minimum of a convex cost."""
    _, share, away = _split(point, samples, chordal)
    margin = 16 * eps(share)
    majority = share > 0.5 + margin
    if chordal:
        return majority
    neg_gradient = away.neg_gradient(samples)
    # A sample's direction, and so its Hessian, is uncertain by rounding over its distance.
    noise = samples.average(away.isotropic * (margin + (margin * away.along) ** 2))
    _, curved = inversion.pseudo_inverse(away.hessian(samples), noise)
    slack = margin * (
        1 + jnp.where(dot(neg_gradient, neg_gradient) > 0, samples.average(away.isotropic), 0)
    )
    strict = curved | (jnp.sqrt(dot(neg_gradient, neg_gradient)) < share - slack)
    return majority | (strict & radial.within_quarter_turn(point, samples))
