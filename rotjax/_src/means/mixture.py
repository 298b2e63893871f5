"""The robust mean with no threshold: the centre of a Gaussian cluster among uniform outliers.

Expectation maximisation (EM) fits the cluster's centre, width and share. It starts at the width of
the most crowded place, and so stops short of a rival cluster. Translations have a width of their
own. As no density is uniform over them, they are outliers beyond a fixed number of widths.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Vector, quaternion
from ..algebra.scalar import divide, eps, max_abs, unit_scale
from ..algebra.vector import add, dot, or_zero, scale, select, subtract
from ..core.compaction import with_compaction
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Progress, Stopping, iterate_stacked
from ..core.samples import Samples
from ..core.status import Estimate
from ..core.terms import Mean
from ..xla import barrier, materialize
from . import cauchy, clusters
from .clusters import Cluster, Limits, Space

_STOPPING = Stopping(None, 500)
_LEAST_OUTLIERS = 1e-3  # a share, without which the odds of a clean set would be infinite
_TRANSLATION_ODDS = 12.0  # as a logarithm, which puts the cut at 4.9 widths
_FAR = 64.0  # widths, beyond which a posterior is exactly 0
_LONGEST_STRIDE = 16.0  # in EM steps


class _Data(NamedTuple):
    samples: Samples
    space: Space
    limits: list[Limits]  # of each width. They are constants, so no derivative depends on the start


def fit(
    samples: Samples, space: Space = clusters.ROTATIONS, moving: bool = False
) -> tuple[Estimate, Array]:
    """The centre of the quaternions or poses, and which samples are its inliers.

    Samples that are `moving`, as in a window, lie along a path.
    """
    fixed, fixed_space = lax.stop_gradient((samples, space))
    rotations = fixed._replace(points=fixed.points[:4])
    start, limit, spanned = clusters.of_rotations(rotations, fixed_space, moving)
    limits = [limit]
    if translations := samples.points[4:]:
        spanned = spanned._replace(points=translations)
        origin, width, rounding = clusters.of_translations(spanned, moving)
        factor = unit_scale(width)
        offsets = cauchy.standardised(samples._replace(points=translations), origin, factor)
        samples = samples._replace(points=samples.points[:4] + offsets)
        centre = start.centre + (jnp.zeros_like(width),) * 3
        start = Cluster(centre, (*start.widths, factor * width), start.share)
        limits.append((jnp.maximum(factor * rounding, limit[0]), 1 / limit[0]))
        fixed = lax.stop_gradient(samples)

    found = with_compaction(partial(_search, fixed_space), fixed, (start, limits))
    point = differentiable(_STATIONARITY, found.state, _Data(samples, space, limits)).centre
    if translations:
        point = point[:4] + add(origin, scale(1 / factor, point[4:]))
    posterior = barrier(_posterior(found.state, fixed, fixed_space)[0])
    inliers = posterior >= 0.5 * fixed.sets.to_samples(fixed.max(posterior))
    return found.estimate(point, samples.status, jnp.zeros_like(found.converged)), inliers


def _dimension(space: Space) -> int:
    return 3 if space.free_axis() is None else 2


def _posterior(cluster: Cluster, samples: Samples, space: Space) -> tuple[Array, list[Vector]]:
    """The probability that each sample is an inlier, and its offsets in widths."""
    log_odds = jnp.log(space.volume() * cluster.share / (1 + _LEAST_OUTLIERS - cluster.share))
    log_odds -= _dimension(space) * jnp.log(math.sqrt(math.tau) * cluster.widths[0])

    def formula(x: Vector, centre: Vector, factors: Vector, log_odds: Array) -> Any:
        offsets = clusters.offset(space, x[:4], centre[:4]), subtract(x[4:], centre[4:])
        parts = [
            materialize(tuple(jnp.clip(factor * y, -_FAR, _FAR) for y in offset))
            for factor, offset in zip(factors, offsets)
        ]
        posterior = jax.nn.sigmoid(log_odds - 0.5 * dot(parts[0], parts[0]))
        for z in parts[1:]:
            posterior *= jax.nn.sigmoid(_TRANSLATION_ODDS - 0.5 * dot(z, z))
        return posterior, parts

    return samples.map(formula, cluster.centre, tuple(1 / x for x in cluster.widths), log_odds)


def _em_step(cluster: Cluster, data: _Data) -> Vector:
    """The centre's move in widths, then the changes in the logarithms of the widths and share."""
    samples, space, limits = data
    posterior, parts = _posterior(cluster, samples, space)
    values = jnp.ones_like(posterior), sum(parts, ()), [dot(z, z) for z in parts]
    share, moves, squares = samples.combine(Mean(posterior, values))
    factor = divide(1, share, share > eps(share) ** 2)
    variances = (factor * x / dimension for x, dimension in zip(squares, (_dimension(space), 3)))
    growth = (
        jnp.minimum(0.5 * jnp.log(variance + (least / width) ** 2), jnp.log(most / width))
        for variance, (least, most), width in zip(variances, limits, cluster.widths)
    )
    return *scale(factor, moves), *growth, jnp.log((share + eps(share) ** 2) / cluster.share)


def _split(cluster: Cluster, step: Vector) -> tuple[Vector, Vector, Vector]:
    """A step's turn in radians, its translation, and its relative changes."""
    size = len(cluster.centre) - 1
    turn, shift = scale(cluster.widths[0], step[:3]), scale(cluster.widths[-1], step[3:size])
    return turn, shift, step[size:]


def _search(space: Space, samples: Samples, given: tuple[Cluster, list[Limits]]) -> Progress:
    """EM, with steps lengthened as by Barzilai and Borwein."""
    start, limits = given
    data, rounding = _Data(samples, space, limits), eps(start.share)
    zero = jnp.zeros_like(start.share)
    first = start, (zero,) * (len(start.centre) + len(start.widths)), zero + 1

    def step(state: tuple[Cluster, Vector, Array]) -> tuple[Any, Array, Array]:
        cluster, last, stride = state
        em = _em_step(cluster, data)
        # A turn that is mere rounding would keep the rest from settling.
        turns = barrier(max_abs(em[:3]) * cluster.widths[0] > 2 * rounding)
        em = or_zero(turns, em[:3]) + em[3:]
        size, change = max_abs(em), subtract(last, em)
        converged = size <= 32 * rounding
        stride = divide(stride * dot(last, change), dot(change, change), ~converged)
        stride = jnp.clip(jnp.minimum(stride, 0.25 / (size + rounding)), 1, _LONGEST_STRIDE)
        turn, shift, growth = _split(cluster, scale(barrier(stride), em))
        q, t = cluster.centre[:4], cluster.centre[4:]
        *widths, share = (x * jnp.exp(y) for x, y in zip((*cluster.widths, cluster.share), growth))
        centre = select(turns, quaternion.move(q, turn), q) + add(t, shift)
        moved = Cluster(centre, tuple(widths), jnp.minimum(share, 1))
        return (moved, em, stride), size * cluster.widths[0], converged

    found = iterate_stacked(step, first, samples.is_ok(), _STOPPING, samples.schedule)
    return found._replace(state=found.state[0])


def _velocity(cluster: Cluster, step: Vector) -> Cluster:
    turn, shift, growth = _split(cluster, step)
    *widths, share = (x * y for x, y in zip((*cluster.widths, cluster.share), growth))
    return Cluster(quaternion.turn(cluster.centre[:4], turn) + shift, tuple(widths), share)


def _solve(cluster: Cluster, data: _Data, change: Vector) -> Vector:
    """The move of the fixed point that cancels a `change` in the EM step."""
    size, zero = len(change), jnp.zeros_like(cluster.share)

    def column(direction: Array) -> Array:
        rate = _velocity(cluster, tuple(zero + x for x in direction))
        return -jnp.stack(jax.jvp(partial(_em_step, data=data), (cluster,), (rate,))[1], -1)

    jacobian = jnp.moveaxis(lax.map(column, jnp.eye(size, dtype=zero.dtype)), 0, -1)
    if (axis := data.space.free_axis()) is not None:  # a gauge freedom, which any curvature fixes
        padded = jnp.pad(jnp.stack(axis), (0, size - 3))
        jacobian += lax.expand_dims(jnp.outer(padded, padded), range(zero.ndim))
    return jnp.unstack((_inverse(jacobian) * jnp.stack(change, -1)[..., None, :]).sum(-1), axis=-1)


def _inverse(m: Array) -> Array:
    """By Gauss-Jordan elimination. At a maximum of the likelihood every pivot is positive."""
    eye = lax.expand_dims(jnp.eye(m.shape[-1], dtype=m.dtype), range(m.ndim - 2))

    def eliminate(m: Array, unit: Array) -> tuple[Array, None]:
        across, down = unit[..., None, :], unit[..., None]
        row, column = (m * down).sum(-2, keepdims=True), (m * across).sum(-1, keepdims=True)
        pivot = (row * across).sum(-1, keepdims=True)
        return m - (column - down) * divide(row + across, pivot, jnp.abs(pivot) > eps(m)), None

    return lax.scan(eliminate, m, jnp.moveaxis(eye, -1, 0))[0]


_STATIONARITY = Stationarity(_em_step, _solve, _velocity)
