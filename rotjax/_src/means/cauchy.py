"""A rough centre and width of vectors in any unit, which a minority of outliers cannot move.

They are those of a Cauchy distribution's fit, whose cost has no other local minimum.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Vector
from ..algebra.scalar import eps, max_abs, unit_scale
from ..algebra.vector import add, dot, scale, subtract
from ..core.iteration import Stopping, iterate_stacked
from ..core.samples import Samples
from ..core.terms import Max, Mean

_STOPPING = Stopping(None, 200)
_FAR = 1e6  # widths, at which an offset is cut off so that its square is finite


def fit(samples: Samples, outside: Array | float = 0.5) -> tuple[Vector, Array, Array]:
    """The centre and the deviation on each axis of all but the share `outside`, and the least one.

    The last is a power of two, below which the vectors differ only by rounding.
    """
    samples = lax.stop_gradient(samples)
    mean, smallest = samples.reduce(_mean_and_smallest)
    smallest = jnp.where(smallest > -jnp.inf, -smallest, 1)

    def least(centre: Vector) -> Array:
        return 16 * eps(smallest) * max_abs((*centre, smallest))

    def step(state: tuple[Vector, Array, Array]) -> tuple[Any, Array, Array]:
        centre, width, _ = state
        near, pull, slope = samples.reduce(_terms, centre, 1 / width)
        pull = scale(1 / near, pull)
        moved = add(centre, scale(width, pull))
        # Newton's step in the logarithm of the width.
        growth = jnp.exp(jnp.clip((1 - near - outside) / (2 * slope + 1e-3), -1.5, 1.5))
        new = jnp.maximum(width * growth, least(moved))
        residual = max_abs((*pull, new / width - 1))
        # The RMS offset under the weights' squares, which outliers widen less than the fit.
        deviation = new * jnp.sqrt(slope / jnp.maximum(near - slope, 1e-3) / 1.5)
        return (moved, new, jnp.maximum(deviation, least(moved))), residual, residual < 0.05

    spread = samples.reduce(lambda x, at: Mean(max_abs(subtract(x, at))), mean)
    first = mean, jnp.maximum(2 * spread, least(mean)), least(mean)
    centre, _, width = iterate_stacked(step, first, samples.is_ok(), _STOPPING).state
    return centre, width, 1 / unit_scale(least(centre))


def standardised(samples: Samples, centre: Vector, factor: Array) -> Vector:
    """The offsets from `centre` times `factor`. Beyond 1/eps they keep only their direction."""

    def offset(x: Vector, centre: Vector, factor: Array) -> Vector:
        x = subtract(x, centre)
        return scale(jnp.minimum(factor, unit_scale(max_abs(x) * eps(factor) + 1 / factor)), x)

    return samples.map(offset, centre, factor)


def _mean_and_smallest(x: Vector) -> tuple[Mean, Max]:
    size = max_abs(x)
    return Mean(values=x), Max(jnp.where(size > 0, -size, -jnp.inf))


def _terms(x: Vector, centre: Vector, factor: Array) -> tuple[Mean, Mean, Mean]:
    z = tuple(jnp.clip(factor * y, -_FAR, _FAR) for y in subtract(x, centre))
    near = 1 / (1 + dot(z, z))
    return Mean(near), Mean(near, z), Mean(near, 1 - near)
