"""The Karcher mean of packed rotations of any size."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import eps
from ..algebra.square import inner, matmul, reorthogonalize
from ..core import conjugate_gradients
from ..core.groups import axis_names
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Attempt, Progress, Stopping, iterate, search_with_kicks
from ..core.samples import Samples
from ..core.status import Estimate
from ..core.stragglers import sparing_stragglers
from ..maps import so_n
from ..xla import barrier, varying
from ..xla.lapack import decompose
from . import projected, radial


def mean(samples: Samples, init: Array | None, use_newton: bool, stopping: Stopping) -> Estimate:
    fixed, init = lax.stop_gradient((samples, init))
    unsigned = projected.unsigned(fixed)
    start = projected.mean_of_matrices(unsigned, "auto").point if init is None else init
    if init is None and samples.cancellation is not None:
        convex, _ = _shape_of_cost(_logs(start, fixed), fixed)
        samples = projected.fail_if_signed(samples, ~convex[..., 0, 0])
        fixed = fixed._replace(status=samples.status)
    search = partial(_search, use_newton=use_newton, stopping=stopping)
    found = sparing_stragglers(search, fixed, start)
    # As in three dimensions, distances are convex in a ball of radius π/2.
    distances = so_n.distance(fixed.groups.to_samples(found.state), fixed.points, squared=False)
    unique = fixed.all(distances < jnp.pi / 2 - 8 * start.shape[-1] * eps(start))
    point = differentiable(_STATIONARITY, found.state, samples, axis_names(samples.groups))
    found = jax.tree.map(lambda x: x[..., 0, 0], found)
    return found.estimate(point, samples.status, unique & fixed.none_negative())


def _search(samples: Samples, start: Array, use_newton: bool, stopping: Stopping) -> Progress:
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

    def attempt(start: Array, active: Array) -> tuple[Attempt, Array]:
        found = iterate(step, start, active, stopping, samples.load)
        logs = _logs(found.state, samples)
        cost = samples.average(0.5 * inner(logs, logs))
        convex, smooth = _shape_of_cost(logs, samples)
        return Attempt(found, cost), ~(convex & (smooth & samples.none_negative())[..., None, None])

    def kicked(point: Array, size: Array) -> Array:
        kick = jnp.ones_like(point) / point.shape[-1] * so_n.without_pattern(point)
        return matmul(point, so_n.short_exp(size * kick))

    return search_with_kicks(attempt, start, samples.is_ok()[..., None, None], kicked, samples.load)


def _shape_of_cost(logs: Array, samples: Samples) -> tuple[Array, Array]:
    """Whether a lower bound on the Hessian is positive at a point, and whether that is on no ridge.

    A sample with the logarithm W has the Hessian f(ad W), where f(iλ) = (λ/2) cot(λ/2), and no λ
    exceeds the sum α of W's two largest angles. As (1 − f)/λ² grows with λ, the Hessian is at least
    I + (1 − f(iα))/α² · (ad W)². Conjugate gradients then look for a direction that curves down.
    With negative weights it is no bound, but holds to second order in the angles.
    """
    n, squares = logs.shape[-1], matmul(logs, logs)
    (values,) = decompose(jnp.linalg.eigvalsh, -squares)
    angles = jnp.sqrt(jnp.maximum(values, 0))  # each comes twice
    smooth = angles[..., -1] < jnp.pi * (1 - 32 * n * eps(logs))
    alpha = jnp.where(smooth, jnp.maximum(angles[..., -3::2].sum(-1), 0.1), 1)[..., None, None]
    bend = (1 - 0.5 * alpha / jnp.tan(0.5 * alpha)) / alpha**2
    mean_square = samples.average(bend * squares)

    def bound(v: Array) -> Array:
        turned = samples.average(bend * matmul(matmul(logs, samples.groups.to_samples(v)), logs))
        return v + 2 * so_n.skew_part(matmul(mean_square, v) - turned)

    probe = jnp.ones_like(mean_square) * so_n.without_pattern(mean_square)
    convex = conjugate_gradients.solve(bound, probe, (-2, -1), Stopping(1e-5, 50)).solved
    return convex, samples.all(smooth)


def _logs(point: Array, samples: Samples) -> Array:
    return so_n.log(matmul(samples.groups.to_samples(point.mT), samples.points))


def _neg_gradient(point: Array, samples: Samples) -> Array:
    return samples.average(_logs(point, samples))


def _solve(point: Array, samples: Samples, neg_gradient: Array) -> Array:
    # Under `shard_map`, JAX's linear solve needs all its arrays to vary as the samples do.
    names = axis_names(samples.groups)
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
