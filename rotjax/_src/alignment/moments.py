"""The alignment of ordinary sets, in two passes: for their centroids, and their second moments."""

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Vector, matrix
from ..algebra.scalar import divide, eps, max_abs
from ..algebra.vector import dot, or_zero, subtract, total
from ..core.reductions import along
from ..core.status import Estimate, Status
from ..core.weighting import collect
from ..maps import projection
from ..xla import barrier, materialize, pack, unpack, unpack_matrix
from .problem import (
    LARGE,
    Fit,
    LowDigits,
    Problem,
    has_dominant_direction,
    plus_low_digits,
    residual,
)


def fit(
    problem: Problem, target: Array, source: Array, weights: Array | None, low: LowDigits
) -> tuple[Estimate, Array]:
    """The fit, and which sets are too ill-conditioned for it or have a fault to be diagnosed."""
    t, s = unpack(target), unpack(source)
    moderate = materialize(max_abs(t + s) < LARGE)  # speeds up align_vectors
    grouping = along(moderate.shape, "target", weights, None, -1)
    samples = collect(or_zero(moderate, (t, s)), moderate, grouping)
    t, s = samples.points
    to = start = (jnp.zeros_like(samples.total),) * 3
    if problem.centred:
        to, start = samples.average((t, s))
        t, s = (
            plus_low_digits(subtract(v, samples.groups.to_samples(centroid)), rest)
            for v, centroid, rest in zip((t, s), (to, start), low)
        )
    outer, t_square, s_square = samples.average(
        (matrix.build(lambda i, j: t[i] * s[j]), dot(t, t), dot(s, s))
    )
    found = projection.nearest(pack(outer), "auto")
    rotation = unpack_matrix(found.rotation)

    sizes = lax.stop_gradient([(to, t_square), (start, s_square)])
    rounding = total(map(_relative_rounding, sizes, problem.precisions))
    clear = lax.stop_gradient(found.gap > 4 * rounding * jnp.sqrt(t_square) * jnp.sqrt(s_square))
    thin = has_dominant_direction(matrix.gram(matrix.rescale(outer)))
    ordinary = barrier(samples.is_ok() & clear & found.unique & ~thin)

    best = Fit(rotation, None, None)
    if problem.centred:
        overlap = dot(matrix.entries(rotation), matrix.entries(outer))
        factor = divide(overlap, s_square, ordinary) if problem.scaled else None
        best = Fit.between(to, start, rotation, factor)
    hard = ~ordinary & (samples.status != Status.NO_SAMPLES)
    return Estimate(best, samples.status, residual(rotation, outer), ordinary), hard


def _relative_rounding(size: tuple[Vector, Array], precision: float) -> Array:
    """A set's rounding over its spread. It is 1 if the centroid's own rounding would show."""
    centroid, square = size
    resolved = (square > 1 / LARGE**1.5) & (square > 256 * eps(square) * dot(centroid, centroid))
    distance = jnp.sqrt(divide(dot(centroid, centroid), square, resolved))
    return jnp.where(resolved, precision * (1 + distance) + 10 * eps(square), 1)
