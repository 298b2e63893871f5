"""The eigenvalues of a cost's Hessian on a tree of rotations and poses, each on its own scale.

`eigh` is accurate only relative to the largest eigenvalue, so it cannot tell a lightly weighted
variable from one that the cost ignores. So the small eigenvalues are refined by deflation: the
Hessian is applied to their eigenvectors again, and decomposed in that subspace alone. Their
rounding noise is estimated as in stochastic arithmetic, from a few points that differ by rounding.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from ..algebra.scalar import divide, eps, unit_scale
from ..algebra.square import matmul
from ..core.arguments import at_rank
from ..xla import sharded_like
from ..xla.lapack import decompose
from . import retraction

Cost = Callable[[Any], Array]
_PASSES = 6  # each resolves half of the type's digits
_TRIALS = 4


class Spectrum(NamedTuple):
    """An eigendecomposition over flattened steps. The last five have an entry per eigenvector."""

    units: Array  # for each coordinate of a step, what counts as a radian
    directions: Array  # as columns, orthonormal in those units
    curvatures: Array
    slopes: Array
    small: Array  # whether the eigenvalue is below √eps of the largest
    curvature_noise: Array  # 0 if no direction is small
    slope_noise: Array

    def is_flat(self) -> Array:
        return self.small & (jnp.abs(self.curvatures) <= 8 * self.curvature_noise)


class _Deflation(NamedTuple):
    directions: Array
    curvatures: Array
    gradient: Array
    units: Array
    finite: Array
    unresolved: Array  # how many leading eigenvalues need another pass
    passes: Array


def spectrum(f: Cost, point: Any) -> tuple[Spectrum, Array]:
    """The spectrum, and whether the derivatives are finite. If not, they count as 0."""
    zero, _ = flat_origin(point)
    int_zero = sharded_like(jnp.int32(0), zero[0])
    first = _Deflation(
        jnp.diag(zero + 1), zero, zero, zero + 1, int_zero == 0, int_zero + zero.size, int_zero
    )
    directions, curvatures, gradient, units, finite, *_ = lax.while_loop(
        lambda x: (x.unresolved > 0) & (x.passes < _PASSES), partial(_deflate, f, point), first
    )
    small = jnp.abs(curvatures) <= eps(zero) ** 0.5 * jnp.abs(curvatures).max()

    def trial(state: tuple[Array, Array]) -> tuple[Array, Array]:
        noise, done = state
        g, h = _projected_derivatives(directions, f, jax.tree.map(partial(_jittered, done), point))
        changes = jnp.stack([jnp.diagonal(h) - curvatures, matmul(g - gradient, directions)])
        return jnp.maximum(noise, jnp.nan_to_num(jnp.abs(changes), posinf=0)), done + 1

    noise, _ = lax.while_loop(
        lambda state: small.any() & (state[1] < _TRIALS), trial, (jnp.stack([zero, zero]), int_zero)
    )
    slopes = matmul(gradient, directions)
    return Spectrum(units, directions, curvatures, slopes, small, *noise), finite


def _deflate(f: Cost, point: Any, old: _Deflation) -> _Deflation:
    g, h = _projected_derivatives(old.directions, f, point)
    finite = old.finite & jnp.isfinite(g).all() & jnp.isfinite(h).all()
    units = jnp.where(finite & (old.passes == 0), _units(h, flat_origin(point)[1]), 1)
    refined = lax.iota(jnp.int32, len(g)) < old.unresolved
    h = jnp.where(finite & refined[:, None] & refined[None], units[:, None] * h * units[None], 0)
    # The resolved directions get a diagonal entry above the rest, so that `eigh` sorts them last.
    factor, shift = unit_scale(jnp.abs(h).max()), jnp.where(refined, 0, 4 * len(g)).astype(h.dtype)
    values, vectors = decompose(jnp.linalg.eigh, factor * h + jnp.diag(shift))
    order = jnp.argsort(jnp.abs(values))
    values = values[order] / factor
    directions = matmul(old.directions * units[None], vectors[:, order])
    resolution = eps(g) ** 0.5 * jnp.where(refined, jnp.abs(values), 0).max()
    return _Deflation(
        directions=jnp.where(refined[None], directions, old.directions),
        curvatures=jnp.where(refined, values, old.curvatures),
        gradient=jnp.where(finite, g, 0),
        units=old.units * units,
        finite=finite,
        unresolved=(refined & (jnp.abs(values) < resolution)).sum(dtype=jnp.int32),
        passes=old.passes + 1,
    )


def _projected_derivatives(directions: Array, f: Cost, point: Any) -> tuple[Array, Array]:
    """The gradient in the coordinates, and the Hessian in the `directions`."""
    gradient, product = derivatives(f, point)
    return gradient, matmul(jax.vmap(product)(directions.T), directions)


def derivatives(f: Cost, point: Any) -> tuple[Array, Callable[[Array], Array]]:
    """The gradient of the cost in a flat step from `point`, and the product with its Hessian."""
    zero, as_steps = flat_origin(point)
    return jax.linearize(jax.grad(lambda x: f(moved_by(point, as_steps(x)))), zero)


def _jittered(seed: Array, x: Array) -> Array:
    """`x` with random errors of a few ulps. A pose keeps its last row."""
    rows, columns = np.indices(x.shape[-2:])
    sizes = jnp.where(at_rank(jnp.asarray(columns < 3), x.ndim), 1, jnp.abs(x))
    noise = jax.random.uniform(jax.random.key(seed), x.shape, x.dtype, -0.5, 0.5)
    errors = 4 * eps(x) * sizes * noise
    return x + jnp.where(at_rank(jnp.asarray(rows < 3), x.ndim), errors, 0)


def flat(steps: Any) -> Array:
    return ravel_pytree(steps)[0]


def flat_origin(point: Any) -> tuple[Array, Callable[[Array], Any]]:
    return ravel_pytree(jax.tree.map(retraction.origin, point))


def moved_by(point: Any, steps: Any) -> Any:
    """A pose translates in a straight line. On a screw, a distant one would spiral in slowly."""
    return jax.tree.map(partial(retraction.perturb, screw=False), point, steps)


def _units(h: Array, as_steps: Callable[[Array], Any]) -> Array:
    """Scales for a step: 1 for a rotation, and for a translation the length of equal curvature."""

    def of_one(curvatures: Array) -> Array:
        angular, linear = (
            x.sum(-1, keepdims=True) for x in (curvatures[..., :3], curvatures[..., 3:])
        )
        known = (angular > 0) & (linear > 0)
        lever_arm = jnp.where(known, jnp.sqrt(divide(angular, linear, known)), 1)
        return jnp.ones_like(curvatures).at[..., 3:].multiply(lever_arm)

    return flat(jax.tree.map(of_one, as_steps(jnp.abs(jnp.diagonal(h)))))
