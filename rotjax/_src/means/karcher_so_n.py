"""The Karcher mean of packed rotations of any size."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import eps
from ..algebra.square import inner, matmul, reorthogonalize
from ..core import conjugate_gradients
from ..core.groups import axis_names
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Attempt, Stopping, iterate, search_with_kicks
from ..core.samples import Samples
from ..core.status import Estimate
from ..maps import so_n
from ..xla import barrier
from . import projected, radial


def mean(samples: Samples, init: Array | None, use_newton: bool, stopping: Stopping) -> Estimate:
    fixed, init = lax.stop_gradient((samples, init))
    start = projected.mean_of_matrices(fixed, "auto").point if init is None else init
    rounding = 4 * start.shape[-1] * fixed.condition_number() * jnp.ones_like(fixed.total)
    tol = stopping.tolerance(start, default_in_eps=rounding[..., None, None])

    def step(point: Array) -> tuple[Array, Array, Array]:
        move = neg_gradient = _neg_gradient(point, fixed)
        if use_newton or fixed.cancellation is not None:
            newton = _solve(point, fixed, neg_gradient)
            decrease = 0.5 * inner(neg_gradient, newton)
            descends = (decrease > 0) & radial.newton_descends(so_n.length(newton), decrease)
            move = jnp.where(
                barrier(descends), newton, neg_gradient / jnp.maximum(so_n.length(neg_gradient), 1)
            )
        residual = so_n.length(neg_gradient)
        return reorthogonalize(matmul(point, so_n.short_exp(move))), residual, residual <= tol

    def distances(point: Array) -> Array:
        return so_n.distance(fixed.groups.to_samples(point), fixed.points, squared=False)

    def attempt(start: Array, active: Array) -> tuple[Attempt, Array]:
        found = iterate(step, start, active, stopping)
        lengths = distances(found.state)
        # The Hessian can be indefinite only if a sample's two largest angles add up to π.
        convex = fixed.all(lengths < 0.7 * jnp.pi) & fixed.none_negative()
        return Attempt(found, fixed.average(lengths**2)[..., None, None]), ~convex[..., None, None]

    def kicked(point: Array, size: Array) -> Array:
        kick = jnp.ones_like(point) / point.shape[-1] * so_n.without_pattern(point)
        return matmul(point, so_n.short_exp(size * kick))

    active = fixed.is_ok()[..., None, None]
    found = search_with_kicks(attempt, start, active, kicked)
    # As in three dimensions, distances are convex in a ball of radius π/2.
    unique = fixed.all(distances(found.state) < jnp.pi / 2 - 8 * start.shape[-1] * eps(start))
    point = differentiable(_STATIONARITY, found.state, samples, axis_names(samples.groups))
    found = jax.tree.map(lambda x: x[..., 0, 0], found)
    return found.estimate(point, samples.status, unique & fixed.none_negative())


def _neg_gradient(point: Array, samples: Samples) -> Array:
    return samples.average(so_n.log(matmul(samples.groups.to_samples(point.mT), samples.points)))


def _solve(point: Array, samples: Samples, neg_gradient: Array) -> Array:
    names = axis_names(samples.groups)

    def own(x: Array) -> Array:
        """Under `shard_map`, JAX's linear solve needs all its arrays to vary as the samples do."""
        return jnp.where(lax.axis_index(names) >= 0, x, x) if names else x

    here, change = jax.linearize(lambda x: _neg_gradient(x, samples), own(point))

    def hessian(w: Array) -> Array:
        """The frame turns with the step, which adds half a commutator to the gradient's change."""
        return -change(matmul(point, w)) - so_n.skew_part(matmul(w, here))

    found = conjugate_gradients.solve_for_derivative(
        hessian, own(neg_gradient), (-2, -1), so_n.skew_part, 100
    )
    return lax.pmean(found, names) if names else found


_STATIONARITY = Stationarity(_neg_gradient, _solve, matmul)
