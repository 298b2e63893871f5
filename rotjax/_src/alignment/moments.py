"""The alignment of ordinary sets, in two passes: for their centroids, and their second moments."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Vector, matrix
from ..algebra.scalar import divide, eps, max_abs, unit_scale
from ..algebra.vector import add, dot, or_zero, subtract, total
from ..core.sample_inputs import along
from ..core.status import Estimate, Status
from ..core.terms import Mean
from ..core.weighting import collect
from ..maps import projection
from ..xla import barrier, pack, unpack, unpack_matrix
from .problem import LARGE, THIN, Fit, LowDigits, Problem, residual


def fit(
    problem: Problem, target: Array, source: Array, weights: Array | None, low: LowDigits
) -> tuple[Estimate, Array]:
    """The fit, and which sets are too ill-conditioned for it or have a fault to be diagnosed."""
    pair = unpack(target), unpack(source)
    moderate = max_abs(pair[0] + pair[1]) < LARGE
    grouping = along(moderate.shape, "target", weights, None, -1)
    # Each entry is masked on its own, so that a cloud that the sets share stays shared.
    masked = jax.tree.map(lambda x: or_zero(jnp.abs(x) < LARGE, x), pair)
    rests = [None if x is None else unpack(x) for x in low]
    samples = collect(pair, moderate, grouping)._replace(points=(masked, rests))
    to = start = (jnp.zeros_like(samples.total),) * 3
    if problem.centred:
        to, start = samples.reduce(lambda sample: Mean(values=sample[0]))
    outer, t_square, s_square = samples.reduce(_second_moments, to, start)
    rotation = unpack_matrix(projection.nearest(pack(outer), "auto").rotation)

    sizes = lax.stop_gradient([(to, t_square), (start, s_square)])
    rounding = total(map(_relative_rounding, sizes, problem.precisions))
    noise = 4 * rounding * jnp.sqrt(t_square) * jnp.sqrt(s_square)
    ordinary = barrier(samples.is_ok() & _is_clear(*lax.stop_gradient((rotation, outer, noise))))

    best = Fit(rotation, None, None)
    if problem.centred:
        overlap = dot(matrix.entries(rotation), matrix.entries(outer))
        factor = divide(overlap, s_square, ordinary) if problem.scaled else None
        best = Fit.between(to, start, rotation, factor)
    hard = ~ordinary & (samples.status != Status.NO_SAMPLES)
    return Estimate(best, samples.status, residual(rotation, outer), ordinary), hard


def _is_clear(rotation: Matrix, outer: Matrix, noise: Array) -> Array:
    """Whether no direction dominates, and the gap σ₂ + sign(det)·σ₃ surely exceeds `noise`."""
    factor = unit_scale(max_abs(matrix.entries(outer)))
    m = matrix.times(factor, outer)
    gram, trace = matrix.gram(m), dot(matrix.entries(rotation), matrix.entries(m))
    # (σ₁ + σ₂)(σ₁ + σ₃)(σ₂ + σ₃), of which the first two factors make at most trace².
    product = 0.5 * trace * (trace * trace - matrix.trace(gram)) - matrix.determinant(m)
    is_thin = dot(matrix.entries(gram), matrix.entries(gram)) > (THIN * matrix.trace(gram)) ** 2
    return (product > factor * noise * trace * trace) & ~is_thin


def _second_moments(sample: tuple[Sequence[Vector], Any], *centroids: Vector) -> Mean:
    t, s = (
        subtract(v, centroid) if rest is None else add(subtract(v, centroid), rest)
        for v, rest, centroid in zip(*sample, centroids)
    )
    return Mean(values=(matrix.build(lambda i, j: t[i] * s[j]), dot(t, t), dot(s, s)))


def _relative_rounding(size: tuple[Vector, Array], precision: float) -> Array:
    """A set's rounding over its spread. It is 1 if the centroid's own rounding would show."""
    centroid, square = size
    resolved = (square > 1 / LARGE**1.5) & (square > 256 * eps(square) * dot(centroid, centroid))
    distance = jnp.sqrt(divide(dot(centroid, centroid), square, resolved))
    return jnp.where(resolved, precision * (1 + distance) + 10 * eps(square), 1)
