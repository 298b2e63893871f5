"""The Karcher mean: the rotation with the least mean squared angle to the samples."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._hints.packing import unpack
from .._hints.storage import once
from .._kernels import matrix, metrics, quaternion, symmetric
from .._kernels.quaternion import Quaternion
from .._kernels.scalar import eps
from .._kernels.vector import dot, select
from . import closed_form, radial
from .driver import Limits, Progress, iterate
from .implicit import differentiable
from .info import Estimate
from .samples import Samples

Method = Literal["fixed_point", "newton"]
MAX_ITER = 100
_DEFAULT_LIMITS = Limits(None, MAX_ITER)


def mean(
    samples: Samples,
    init: Quaternion | None = None,
    method: str = "fixed_point",
    starts: int = 1,
    limits: Limits = _DEFAULT_LIMITS,
) -> Estimate:
    fixed, init = lax.stop_gradient((samples, init))
    start = closed_form.mean(fixed).point if init is None else init
    if starts == 1:
        found = _descend(fixed, start, method, limits)
    else:
        found = _best_descent(fixed, start, method, limits, starts)
    return Estimate(
        point=differentiable(_STATIONARITY, found.state, samples),
        status=samples.status,
        residual=found.residual,
        unique=radial.within_quarter_turn(found.state, fixed),
        iterations=found.iterations,
        converged=found.converged,
    )


_STATIONARITY = radial.stationarity(radial.squared_distance)


def _descend(samples: Samples, start: Quaternion, method: str, limits: Limits) -> Progress:
    tol = limits.tolerance(start[0], default_in_eps=8)

    def step(point: Quaternion) -> tuple[Quaternion, Array, Array]:
        terms = radial.squared_distance(point, samples)
        # The Hessian is at most I, so a step of the pull itself always descends.
        move = pull = terms.pull(samples)
        if method == "newton":
            inverse, det = symmetric.definite_inverse(terms.hessian(samples))
            newton = matrix.apply(inverse, pull)
            # Newton's step descends if its gain outweighs the cubic term that the model leaves out.
            length = jnp.sqrt(dot(newton, newton))
            move = select(once((det > 0) & (length**3 <= dot(pull, newton))), newton, pull)
        residual = jnp.sqrt(dot(pull, pull))
        return quaternion.move(point, move), residual, residual <= tol

    return iterate(step, start, samples.usable(), limits)


def _best_descent(
    samples: Samples, start: Quaternion, method: str, limits: Limits, starts: int
) -> Progress:
    """One start after another, so that memory does not grow with their number."""

    def attempt(best: tuple[Progress, Array], offset: Array) -> tuple[tuple[Progress, Array], None]:
        found = _descend(samples, quaternion.multiply(start, unpack(offset)), method, limits)
        angles = metrics.distance(radial.relative(found.state, samples), "geodesic", squared=True)
        cost = samples.average(angles)
        # A tie within rounding goes to the earlier start, unless only the later one converged.
        margin = 16 * eps(cost) * jnp.where(found.converged & ~best[0].converged, -1, 1)
        return select(once(cost * (1 + margin) < best[1]), (found, cost), best), None

    blank = Progress.before(start, samples.usable())
    offsets = jnp.asarray(_offsets(starts), start[0].dtype)
    return lax.scan(attempt, (blank, blank.residual + jnp.pi**3), offsets)[0][0]


def _offsets(count: int) -> np.ndarray:
    """The identity, then unit quaternions spread evenly along a super-Fibonacci spiral."""
    index = np.arange(count - 1) + 0.5
    inner, outer = np.sqrt(index / (count - 1)), np.sqrt(1 - index / (count - 1))
    a, b = 2 * np.pi * index / np.sqrt(2), 2 * np.pi * index / 1.533751168755204  # x⁴ = x + 4
    spiral = [inner * np.sin(a), inner * np.cos(a), outer * np.sin(b), outer * np.cos(b)]
    return np.concatenate([[[1.0, 0.0, 0.0, 0.0]], np.stack(spiral, -1)])
