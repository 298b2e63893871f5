"""The global Karcher mean, by branch and bound in fixed shapes.

Every rotation has a multiple of its quaternion on one of four faces of the tesseract. A cell is a
cube on such a face, held as its centre, whose coordinate on that face is 1. Each round splits the
cells in eight, and keeps those whose lower bound does not exceed the least cost found.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.export import is_symbolic_dim

from ..algebra import Quaternion, quaternion, series
from ..algebra.scalar import eps, max_abs
from ..algebra.vector import dot, normalize
from ..core.iteration import Stopping, iterate
from ..core.restarts import Attempt
from ..core.samples import Samples
from ..xla import materialize
from . import radial

CELLS = 256
_PAIRS = 2**16  # of a cell and a sample, that are worked on at once
# Without any one of its columns, this table still holds all eight corners of a cube.
_CORNERS = [(*signs, math.prod(signs)) for signs in itertools.product((-1, 1), repeat=3)]


class _Search(NamedTuple):
    best: Attempt
    centres: Quaternion  # with a leading axis of cells
    lower_bounds: Array  # the lower bound in each, or infinity for a place that is empty
    half_side: Array
    dropped_bound: Array  # the lowest bound of any cell that there was no room for


def search(
    samples: Samples,
    attempt: Callable[[Quaternion], Attempt],
    best: Attempt,
    proven: Array,
    cells: int,
) -> tuple[Attempt, Array]:
    """The best minimum, and whether it is the only one. Sets that are `proven` are left alone."""
    margin = 256 * eps(best.cost)

    def step(old: _Search) -> tuple[_Search, Array, Array]:
        half_side = 0.5 * old.half_side
        centres = tuple(map(jnp.concatenate, zip(*_corners(old.centres, half_side[None]))))
        costs, lower_bounds = _all_bounds(samples, centres, half_side)
        lower_bounds = jnp.maximum(lower_bounds, jnp.concatenate([old.lower_bounds] * 8))
        # Descend from the most promising cell that may hold another minimum.
        explored = _in_convex_ball(old.best.found.state, samples, centres, half_side)
        seed = _argmin(jnp.where(explored | (lower_bounds == jnp.inf), jnp.inf, costs), centres)
        best = old.best.or_better(attempt(normalize(seed)))

        lower_bounds, *ordered = lax.sort((lower_bounds, *centres), dimension=0, is_stable=False)
        count = len(old.lower_bounds)
        dropped_bound = jnp.minimum(old.dropped_bound, lower_bounds[count])
        centres, lower_bounds = tuple(x[:count] for x in ordered), lower_bounds[:count]
        lower_bounds = jnp.where(lower_bounds > best.cost[None] + margin, jnp.inf, lower_bounds)
        settled = _in_convex_ball(best.found.state, samples, centres, half_side)
        done = (settled | (lower_bounds == jnp.inf)).all(0)
        return _Search(best, centres, lower_bounds, half_side, dropped_bound), half_side, done

    zero = jnp.zeros_like(best.cost)
    first = _Search(best, *_first_cells(cells, zero), zero + jnp.inf)
    # In cells smaller than this, the cost varies by less than its rounding.
    rounds = jnp.finfo(zero.dtype).nmant // 2
    last = iterate(step, first, samples.is_ok() & ~proven, Stopping(None, rounds))
    best = last.state.best
    return best, proven | (last.converged & (last.state.dropped_bound > best.cost + margin))


def _first_cells(cells: int, zero: Array) -> tuple[Quaternion, Array, Array]:
    """The finest even grid that fits, with the other places empty."""
    cells, side = max(cells, 4), 1
    while 4 * (2 * side) ** 3 <= cells:
        side *= 2
    cube = np.array(list(itertools.product((2 * np.arange(side) + 1) / side - 1, repeat=3)))
    grid = np.concatenate([np.insert(cube, face, 1, axis=1) for face in range(4)])
    lower_bounds = np.where(np.arange(cells) < len(grid), -np.inf, np.inf)

    def for_each_set(x: np.ndarray) -> Array:
        return jnp.asarray(x, zero.dtype).reshape(cells, *[1] * zero.ndim) + zero[None]

    centres = tuple(map(for_each_set, np.resize(grid, (cells, 4)).T))
    return centres, for_each_set(lower_bounds), zero + 1 / side


def _corners(centre: Quaternion, half_side: Array) -> list[Quaternion]:
    return [
        tuple(jnp.where(x == 1, x, x + sign * half_side) for x, sign in zip(centre, signs))
        for signs in _CORNERS
    ]


def _all_bounds(samples: Samples, centres: Quaternion, half_side: Array) -> tuple[Array, Array]:
    """`_bounds` of every cell, in memory that does not grow with their number."""
    size, count = samples.like().size, len(centres[0])
    most = 1 if is_symbolic_dim(size) else _PAIRS // max(size, 1)
    chunk = max(k for k in range(1, max(most, 1) + 1) if count % k == 0)
    bounds = jax.vmap(lambda centre: _bounds(samples, centre, half_side))
    chunks = tuple(x.reshape(count // chunk, chunk, *x.shape[1:]) for x in centres)
    costs, lower_bounds = lax.map(bounds, chunks)
    return lax.collapse(costs, 0, 2), lax.collapse(lower_bounds, 0, 2)


def _bounds(samples: Samples, centre: Quaternion, half_side: Array) -> tuple[Array, Array]:
    """The cost at the centre p of a cell, and a bound below its cost anywhere.

    θ² is convex in c = cos(θ/2), so it lies above its tangent, of slope −k = −4θ/sin(θ/2). Over the
    cell, Σ w k c is convex, and so at most the highest Σ w k |v·q|/(v·p) at a corner v.
    """
    to_samples, p = samples.sets.to_samples, normalize(centre)
    c = jnp.minimum(jnp.abs(dot(to_samples(p), samples.points)), 1)
    k = materialize(8 * series.arc_ratio(c))  # shared by ten sums
    corners = _corners(centre, half_side)
    overlaps = [k * jnp.abs(dot(to_samples(v), samples.points)) for v in corners]
    cost, here, sums = samples.average((k * k * (1 - c * c) / 16, k * c, overlaps))
    return cost, cost + here - max_abs(x / dot(v, p) for x, v in zip(sums, corners))


def _in_convex_ball(
    point: Quaternion, samples: Samples, centres: Quaternion, half_side: Array
) -> Array:
    """Which cells are too near `point` to be a half turn from any sample. No two minima are."""
    radius = jnp.pi - samples.max(radial.angles(point, samples)) - 32 * eps(half_side)
    offset = quaternion.between(tuple(x[None] for x in point), normalize(centres))
    reach = jnp.arcsin(jnp.minimum(half_side[None] * jnp.sqrt(3 / dot(centres, centres)), 1))
    return quaternion.angle(offset) + 2 * reach < radius[None]


def _argmin(scores: Array, centres: Quaternion) -> Quaternion:
    index = lax.broadcasted_iota(jnp.int32, scores.shape, 0)
    lowest = jnp.where(scores == scores.min(0, keepdims=True), index, len(index))
    first = index == lowest.min(0, keepdims=True)
    return tuple(jnp.where(first, x, 0).sum(0) for x in centres)
