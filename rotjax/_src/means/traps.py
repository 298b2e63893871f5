"""The way out of a local minimum of the Karcher cost.

A sample's pull flips as it passes a half turn, so the cost has a ridge there, and beyond it lies
another minimum. Giving a sample with the share w at the angle θ its other logarithm moves the mean
by 2πw/λ, for the curvature λ ≤ 1, and changes the cost by about 4πw (π − θ − πw/λ). So the search
tries the samples with the largest πw/λ − (π − θ), and keeps each end that is cheaper.
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..algebra import Quaternion, quaternion
from ..algebra.scalar import divide, eps, expand_like
from ..algebra.square import matmul
from ..algebra.vector import scale, select
from ..core.iteration import Progress, continue_for
from ..core.restarts import Attempt, best_of
from ..core.samples import Samples, WithShare
from ..core.terms import Best
from ..xla import barrier
from . import radial

# These leave under 1% of sets with 30% of outliers, or 1 rad of noise, short of the global minimum.
_REACH = 3  # for 1/λ. It is generous, as one sample that flips may take others along
_STRIDE = 2  # the same, for the length of the move
TRIES = 3  # that may fail in a row
MOST_TRIES = 32


def escape(
    samples: Samples,
    found: Progress,
    remoteness: Array,
    descend: Callable[[Quaternion, Array], Progress],
    with_cost: Callable[[Progress], Attempt],
) -> Progress:
    """`found`, or a cheaper minimum. Only sets with a sample near a half turn take any time."""
    largest_share = 2 / samples.total  # as no weight exceeds 2
    suspect = found.converged & ~radial.is_within_quarter_turn(remoteness)
    suspect &= _promise(-remoteness, largest_share) > 0

    def attempt(best: Attempt, running: Array, count: Array, memory: Any) -> Any:
        start, last, failures = memory
        later = with_cost(select(count == 0, found, descend(start, running & (count > 0))))
        improves = best.loses_to(later)
        point = select(improves, later.found.state, best.found.state)
        last, failures = jnp.where(improves, jnp.inf, last), jnp.where(improves, 0, failures + 1)
        promise, move = samples.reduce(WithShare(_next_trap), point, last)
        again = (promise > 0) & (failures < TRIES) & (count < MOST_TRIES)
        return later, again, (quaternion.move(point, move), promise, failures)

    def search() -> Progress:
        memory = found.state, jnp.full_like(remoteness, jnp.inf), jnp.zeros_like(found.iterations)
        return best_of(attempt, found.state, suspect, memory, samples.schedule)[0]

    return continue_for(suspect, search, found, samples.schedule)


def _promise(cos: Array, share: Array) -> Array:
    """Positive if a flip may pay, by more than rounding. π − θ is about 2 cos(θ/2)."""
    return jnp.where(4 * share * share > eps(cos), _REACH * math.pi * share - 2 * cos, -1)


def _length(share: Array) -> Array:
    return jnp.minimum(2 * math.pi * _STRIDE * share, 0.8 * math.pi)


def _next_trap(q: Quaternion, share: Array, point: Quaternion, last: Array) -> Best:
    """The most promising sample after the `last`, and the move that flips it."""
    c, *x = radial.relative(q, point)
    promise = _promise(jnp.abs(c), share)
    is_untried = promise < last - 64 * eps(c)
    # Near a half turn, x is about a unit vector.
    away = scale(-_length(share) * radial.side(q, point), tuple(x))
    return Best(jnp.where(is_untried, promise, -1), away)


def flip_of_planes(
    samples: Samples, logs: Array, angle: Array, vector: Array, last: Array
) -> tuple[Array, Array]:
    """`_next_trap` in any dimension: the move, which is 0 if none may pay, and its promise.

    Each of the `logs` has its largest `angle` in a plane that holds the column `vector`.
    """
    share = samples.counted_weights() / samples.sets.to_samples(samples.total)
    promise, last = _promise(jnp.cos(angle / 2), share), samples.sets.to_samples(last[..., 0, 0])
    is_untried = (promise < last - 64 * eps(angle)) & (angle > math.pi / 2)
    promise = barrier(jnp.where(is_untried, promise, -1))
    is_chosen = samples._replace(points=angle).argmax_mask(promise) & (promise > 0)
    turn = matmul(matmul(logs, vector), vector.mT)
    move = expand_like(divide(_length(share), angle, is_chosen), turn) * (turn.mT - turn)
    return samples.sets.sum(move), samples.max(promise)[..., None, None]
