"""The log mean and the Karcher mean of packed rotations of any size."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._hints.storage import once
from .._kernels import skew
from .._kernels.scalar import eps
from .._kernels.square import inner, matmul, reorthogonalize
from . import closed_form, conjugate, karcher, logarithm
from .driver import iterate
from .implicit import Stationarity, differentiable
from .info import Estimate
from .samples import Samples


def log_mean(samples: Samples) -> Estimate:
    mean = skew.short_exp(samples.average(logarithm.log(samples.points)))
    unique = samples.all(logarithm.is_principal(samples.points))
    return Estimate(mean, samples.status, jnp.zeros_like(samples.total), unique)


def karcher_mean(samples: Samples, init: Array | None, search: karcher.Search) -> Estimate:
    method, *_, limits = search
    fixed, init = lax.stop_gradient((samples, init))
    start = closed_form.mean_of_matrices(fixed, "auto").point if init is None else init
    rounding = 4 * start.shape[-1] * fixed.magnification() * jnp.ones_like(fixed.total)
    tol = limits.tolerance(start, default_in_eps=rounding[..., None, None])

    def step(point: Array) -> tuple[Array, Array, Array]:
        move = pull = _pull(point, fixed)
        if method == "newton" or fixed.gain is not None:
            newton = _solve(point, fixed, pull)
            gain = 0.5 * inner(pull, newton)
            descends = (gain > 0) & karcher.newton_descends(skew.length(newton), gain)
            move = jnp.where(once(descends), newton, pull / jnp.maximum(skew.length(pull), 1))
        residual = skew.length(pull)
        return reorthogonalize(matmul(point, skew.short_exp(move))), residual, residual <= tol

    found = iterate(step, start, fixed.usable()[..., None, None], limits)
    # As in three dimensions, distances are convex in a ball of radius π/2.
    distances = logarithm.distance(fixed.groups.spread(found.state), fixed.points, squared=False)
    unique = fixed.all(distances < jnp.pi / 2 - 8 * start.shape[-1] * eps(start))
    point = differentiable(_STATIONARITY, found.state, samples)
    found = jax.tree.map(lambda x: x[..., 0, 0], found)
    return found.estimate(point, samples.status, unique & fixed.none_negative())


def _pull(point: Array, samples: Samples) -> Array:
    return samples.average(logarithm.log(matmul(samples.groups.spread(point.mT), samples.points)))


def _solve(point: Array, samples: Samples, pull: Array) -> Array:
    here, change = jax.linearize(lambda x: _pull(x, samples), point)

    def hessian(w: Array) -> Array:
        """The frame turns with the step, which adds half a commutator to the pull's change."""
        return -change(matmul(point, w)) - skew.part(matmul(w, here))

    return conjugate.solve_for_derivative(hessian, pull, (-2, -1), skew.part, 100)


_STATIONARITY = Stationarity(_pull, _solve, matmul)
