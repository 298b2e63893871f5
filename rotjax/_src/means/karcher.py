"""The Karcher mean: the rotation with the least mean squared angle to the samples."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra import inversion, matrix, metrics, quaternion
from ..algebra.quaternion import Quaternion
from ..algebra.scalar import divide, eps, max_abs
from ..algebra.vector import dot, norm, scale, select
from ..core.implicit import differentiable
from ..core.iteration import Attempt, Progress, Stopping, iterate
from ..core.samples import Samples
from ..core.status import Estimate
from ..xla.packing import unpack
from ..xla.storage import barrier
from . import branch_and_bound, closed_form, radial

Method = Literal["fixed_point", "newton", "global"]
MAX_ITER = 100
_STATIONARITY = radial.stationarity(radial.squared_distance)


class Search(NamedTuple):
    method: Method = "fixed_point"
    starts: int = 1
    cells: int = branch_and_bound.CELLS
    stopping: Stopping = Stopping(None, MAX_ITER)


_DEFAULT = Search()


def mean(samples: Samples, init: Quaternion | None = None, search: Search = _DEFAULT) -> Estimate:
    method, starts, cells, _ = search
    fixed, init = lax.stop_gradient((samples, init))
    start = closed_form.mean(fixed).point if init is None else init

    def attempt(start: Quaternion) -> Attempt:
        found = descend(fixed, start, search)
        return Attempt(found, fixed.average(loss(radial.relative(found.state, fixed))))

    best = attempt(start) if starts == 1 else _best_of(attempt, start, starts, fixed.is_ok())
    unique = is_unique(best.found.state, fixed)
    if method == "global":
        best, unique = branch_and_bound.search(
            fixed, attempt, best, unique & best.found.converged, cells
        )
    point = differentiable(_STATIONARITY, best.found.state, samples)
    return best.found.estimate(point, samples.status, unique)


def loss(relative: Quaternion) -> Array:
    return metrics.distance(relative, "geodesic", squared=True)


def descend(samples: Samples, start: Quaternion, search: Search = _DEFAULT) -> Progress:
    tol = search.stopping.tolerance(start[0], default_in_eps=8 * samples.condition_number())

    def step(point: Quaternion) -> tuple[Quaternion, Array, Array]:
        terms = radial.squared_distance(point, samples)
        # The Hessian is at most I, so a step of the pull itself always descends.
        move = neg_gradient = terms.neg_gradient(samples)
        if search.method != "fixed_point" or samples.cancellation is not None:
            hessian = terms.hessian(samples)
            if samples.cancellation is not None:  # unless a weight is negative
                stiffness = max_abs([jnp.ones_like(tol), *map(norm, hessian)])
                move = scale(1 / jnp.maximum(stiffness, norm(neg_gradient)), neg_gradient)
            inverse, det = inversion.definite_inverse(hessian)
            newton = matrix.apply(inverse, neg_gradient)
            descends = newton_descends(jnp.sqrt(dot(newton, newton)), dot(neg_gradient, newton))
            move = select(barrier((det > 0) & descends), newton, move)
        residual = jnp.sqrt(dot(neg_gradient, neg_gradient))
        return quaternion.move(point, move), residual, residual <= tol

    return iterate(step, start, samples.is_ok(), search.stopping)


def newton_descends(length: Array, gain: Array) -> Array:
    """Whether a step's gain outweighs the cubic term that Newton's model leaves out."""
    return (length**3 <= gain) & (length < jnp.pi)


def is_unique(point: Quaternion, samples: Samples) -> Array:
    """Whether a nearly stationary point is the only global minimiser.

    θ² is convex in sin²(θ/2), and so lies above its tangent. Those tangents add up to a quadratic
    form, with the curvature λ = Σ w (θ/2) cot(θ/2) − λmax(Σ w (θ/2) tan(θ/2) uuᵀ) at the point. If
    λ > 0, all minimisers are within 2 atan(|pull|/λ). There is only one if that is too near to be
    a half turn from any sample, as the cost is then strictly convex.
    """
    terms, c = radial.squared_distance(point, samples), radial.relative(point, samples)[0]
    margin = 32 * eps(c)
    room = jnp.abs(c) - margin
    tangents = terms._replace(outer=-divide(0.5 * jnp.abs(terms.along), room, room > 0))
    least = -samples.max(-room)
    needed = divide(norm(terms.neg_gradient(samples)) + margin, least, least > 0)
    _, det = inversion.definite_inverse(matrix.shift(tangents.hessian(samples), -needed))
    proven = ((least > 0) & (det > 0)) | radial.within_quarter_turn(point, samples)
    return proven & samples.none_negative()


def _best_of(
    attempt: Callable[[Quaternion], Attempt], start: Quaternion, starts: int, active: Array
) -> Attempt:
    """One start after another, so that memory does not grow with their number."""

    def improve(best: Attempt, offset: Array) -> tuple[Attempt, None]:
        return best.or_better(attempt(quaternion.multiply(start, unpack(offset)))), None

    offsets = jnp.asarray(_offsets(starts), start[0].dtype)
    return lax.scan(improve, Attempt.initial(start, active), offsets)[0]


def _offsets(count: int) -> np.ndarray:
    """The identity, then unit quaternions spread evenly along a super-Fibonacci spiral."""
    index = np.arange(count - 1) + 0.5
    inner, outer = np.sqrt(index / (count - 1)), np.sqrt(1 - index / (count - 1))
    a, b = 2 * np.pi * index / np.sqrt(2), 2 * np.pi * index / 1.533751168755204  # x⁴ = x + 4
    spiral = [inner * np.sin(a), inner * np.cos(a), outer * np.sin(b), outer * np.cos(b)]
    return np.concatenate([[[1.0, 0.0, 0.0, 0.0]], np.stack(spiral, -1)])
