"""The rates at a spline's keyframes that make its angular acceleration continuous.

At the two ends the rate is that of the end step, as in SciPy. Each jump in the acceleration depends
on the rate at its own keyframe about twice as much as on those at both neighbours. So correcting
all rates at once, each for its own jump, halves the error, with no pass along the sequence.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import eps, max_abs
from ..algebra.vector import add, or_zero, scale, subtract
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Progress, Stopping, iterate
from ..xla.packing import Vector
from ..xla.storage import materialize
from . import curves
from .curves import Steps, earlier, later

_STOPPING = Stopping(None, 400)


def knot_rates(steps: Steps, active: Array) -> tuple[Vector, Array]:
    """And whether they were found. `active` and that have an axis of length 1 for the keyframes."""
    fixed = lax.stop_gradient(steps)
    start = tuple(jnp.concatenate([x[..., :1], x], -1) for x in fixed.mean_rates())
    found = _relax(lambda rates: _corrections(rates, fixed), start, active)
    rates = or_zero(found.converged, found.state)
    return differentiable(_STATIONARITY, rates, steps), found.converged


def _relax(corrections: Callable[[Vector], Vector], start: Vector, active: Array) -> Progress:
    def step(x: Vector) -> tuple[Vector, Array, Array]:
        change = materialize(corrections(x))
        residual, size = (max_abs(v).max(-1, keepdims=True) for v in (change, x))
        return add(x, change), residual, (residual <= 16 * eps(size) * size) & (size < jnp.inf)

    return iterate(step, start, active, _STOPPING)


def _corrections(rates: Vector, steps: Steps) -> Vector:
    cubics, spans = curves.cubics(steps, rates), steps.spans
    arriving = earlier(cubics.acceleration(jnp.ones_like(spans)))
    leaving = later(cubics.bends[-1])
    inner = scale(0.25 / (1 / earlier(spans) + 1 / later(spans)), subtract(leaving, arriving))
    return tuple(
        jnp.concatenate([mean[..., :1] - x[..., :1], change, mean[..., -1:] - x[..., -1:]], -1)
        for x, change, mean in zip(rates, inner, steps.mean_rates())
    )


def _solve(rates: Vector, steps: Steps, change: Vector) -> Vector:
    _, response = jax.linearize(lambda x: scale(-1, _corrections(x, steps)), rates)

    def solve(product: Callable[[Vector], Vector], b: Vector) -> Vector:
        active = max_abs(b).max(-1, keepdims=True) != 0
        return _relax(lambda x: subtract(b, product(x)), b, active).state

    return lax.custom_linear_solve(response, change, solve, solve)


_STATIONARITY = Stationarity(_corrections, _solve, lambda _, change: change)
