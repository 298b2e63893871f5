"""The Karcher mean of packed rotations of any size."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import eps
from ..algebra.square import inner, matmul, reorthogonalize
from ..algebra.vector import select
from ..core import conjugate_gradients
from ..core.compaction import with_compaction
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Progress, Stopping, iterate
from ..core.restarts import KICKS, Attempt, best_of, next_kick
from ..core.samples import Samples
from ..core.sets import axis_names
from ..core.status import Estimate
from ..maps import so_n
from ..xla import barrier, varying
from ..xla.lapack import decompose
from . import projected, radial, traps


def mean(samples: Samples, init: Array | None, use_newton: bool, stopping: Stopping) -> Estimate:
    fixed, init = lax.stop_gradient((samples, init))
    unsigned = projected.unsigned(fixed)
    start = projected.mean_of_matrices(unsigned, "auto").point if init is None else init
    if init is None and samples.cancellation is not None:
        logs = _logs(start, fixed)
        convex, _ = _shape_of_cost(logs, _planes(logs)[0], fixed)
        samples = projected.fail_if_signed(samples, ~convex[..., 0, 0])
        fixed = fixed._replace(status=samples.status)
    stays_near = init is not None or samples.cancellation is not None
    search = partial(_search, use_newton=use_newton, stopping=stopping, stays_near=stays_near)
    found = with_compaction(search, fixed, start)
    # As in three dimensions, distances are convex in a ball of radius π/2.
    distances = so_n.distance(fixed.sets.to_samples(found.state), fixed.points, squared=False)
    unique = fixed.all(distances < jnp.pi / 2 - 8 * start.shape[-1] * eps(start))
    point = differentiable(_STATIONARITY, found.state, samples, axis_names(samples.sets))
    found = jax.tree.map(lambda x: x[..., 0, 0], found)
    return found.estimate(point, samples.status, unique & fixed.none_negative())


def _search(
    samples: Samples, start: Array, use_newton: bool, stopping: Stopping, stays_near: bool
) -> Progress:
    rounding = 4 * start.shape[-1] * samples.condition_number() * jnp.ones_like(samples.total)
    tol = stopping.tolerance(start, default_in_eps=rounding[..., None, None])

    def step(point: Array) -> tuple[Array, Array, Array]:
        move = neg_gradient = _neg_gradient(point, samples)
        if use_newton or samples.cancellation is not None:
            newton = _solve(point, samples, neg_gradient)
            decrease = 0.5 * inner(neg_gradient, newton)
            descends = (decrease > 0) & radial.newton_descends(so_n.length(newton), decrease)
            move = jnp.where(
                barrier(descends), newton, neg_gradient / jnp.maximum(so_n.length(neg_gradient), 1)
            )
        residual = so_n.length(neg_gradient)
        return reorthogonalize(matmul(point, so_n.short_exp(move))), residual, residual <= tol

    def attempt(best: Attempt, running: Array, count: Array, memory: Any) -> Any:
        """After each better end come two kicks if it is in doubt, and then flips."""
        start, tries, flip, last = memory
        found = iterate(step, start, running, stopping, samples.schedule)
        logs = _logs(found.state, samples)
        later = Attempt(found, samples.average(0.5 * inner(logs, logs)))
        angles, vectors = _planes(logs)
        convex, smooth = _shape_of_cost(logs, angles, samples)
        doubtful = ~(convex & (smooth & samples.none_negative())[..., None, None])
        point, size, tries = next_kick(best, later, doubtful, tries)
        improves, traps_tried = best.loses_to(later), tries - len(KICKS)
        if not stays_near:
            bound = jnp.where(improves, jnp.inf, last)
            new = traps.flip_of_planes(samples, logs, angles[..., -1], vectors[..., -1:], bound)
            flip, last = select(found.converged & (improves | (traps_tried > 0)), new, (flip, last))
        kick = size / point.shape[-1] * so_n.without_pattern(point)
        move = jnp.where(traps_tried < 0, kick, flip)
        again = (traps_tried < traps.TRIES) & (inner(move, move) > 0) & (count < traps.MOST_TRIES)
        return later, again, (matmul(point, so_n.short_exp(move)), tries, flip, last)

    active = samples.is_ok()[..., None, None]
    first = Progress.initial(start, active)
    memory = first.state, first.iterations, jnp.zeros_like(first.state), first.residual
    return best_of(attempt, start, active, memory, samples.schedule)[0]


def _planes(logs: Array) -> tuple[Array, Array]:
    """The angles in rising order, each twice, and as columns the vectors that span their planes."""
    values, vectors = decompose(jnp.linalg.eigh, -matmul(logs, logs))
    return jnp.sqrt(jnp.maximum(values, 0)), vectors


def _shape_of_cost(logs: Array, angles: Array, samples: Samples) -> tuple[Array, Array]:
    """Whether a lower bound on the Hessian is positive at a point, and whether that is on no ridge.

    A sample with the logarithm W has the Hessian f(ad W), where f(iλ) = (λ/2) cot(λ/2), and no λ
    exceeds the sum α of W's two largest angles. As (1 − f)/λ² grows with λ, the Hessian is at least
    I + (1 − f(iα))/α² · (ad W)². Conjugate gradients then look for a direction that curves down.
    With negative weights it is no bound, but holds to second order in the angles.
    """
    n, squares = logs.shape[-1], matmul(logs, logs)
    smooth = angles[..., -1] < jnp.pi * (1 - 32 * n * eps(logs))
    alpha = jnp.where(smooth, jnp.maximum(angles[..., -3::2].sum(-1), 0.1), 1)[..., None, None]
    bend = (1 - 0.5 * alpha / jnp.tan(0.5 * alpha)) / alpha**2
    mean_square = samples.average(bend * squares)

    def bound(v: Array) -> Array:
        turned = samples.average(bend * matmul(matmul(logs, samples.sets.to_samples(v)), logs))
        return v + 2 * so_n.skew_part(matmul(mean_square, v) - turned)

    probe = jnp.ones_like(mean_square) * so_n.without_pattern(mean_square)
    convex = conjugate_gradients.solve(bound, probe, (-2, -1), Stopping(1e-5, 50)).solved
    return convex, samples.all(smooth)


def _logs(point: Array, samples: Samples) -> Array:
    return so_n.log(matmul(samples.sets.to_samples(point.mT), samples.points))


def _neg_gradient(point: Array, samples: Samples) -> Array:
    return samples.average(_logs(point, samples))


def _solve(point: Array, samples: Samples, neg_gradient: Array) -> Array:
    # Under `shard_map`, JAX's linear solve needs all its arrays to vary as the samples do.
    names = axis_names(samples.sets)
    point_here, neg_gradient = varying((point, neg_gradient), names)
    here, change = jax.linearize(lambda x: _neg_gradient(x, samples), point_here)

    def hessian(w: Array) -> Array:
        """The frame turns with the step, which adds half a commutator to the gradient's change."""
        return -change(matmul(point, w)) - so_n.skew_part(matmul(w, here))

    found = conjugate_gradients.solve_for_derivative(
        hessian, neg_gradient, (-2, -1), so_n.skew_part, 100
    )
    return lax.pmean(found, names) if names else found


_STATIONARITY = Stationarity(_neg_gradient, _solve, matmul)
