"""The matrix Fisher distribution under which samples are most likely.

It has the samples' own principal axes and second moments. That leaves three concentrations to find,
in which the log likelihood is strictly concave.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Vector, inversion, matrix, quaternion
from ..algebra.scalar import eps, max_abs
from ..algebra.vector import add, or_zero, subtract, total
from ..core import layouts
from ..core.arguments import ArrayLike, Axes
from ..core.compiling import compiled
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Progress, Stopping, iterate
from ..core.representations import MATRICES
from ..core.sample_inputs import read_samples
from ..core.samples import Samples
from ..core.status import MaybeInfo, optional_info, report
from ..maps.svd import SVD, proper_svd
from ..means import projected
from ..xla import barrier, pack
from . import bingham, principal_axes

_STOPPING = Stopping(None, 20)


@optional_info
@compiled(layout=layouts.sets(R=2))
def fit(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The maximum likelihood estimate of a matrix Fisher distribution's parameter.

        argmax over F of Σ wᵢ log p(Rᵢ | F)

    Under it the mean of R is that of the samples, and its mode `rotjax.project(F)` is their
    projected mean. It is differentiable in the samples and the weights.

    If the samples have no spread about some axis, the likelihood has no maximum. That is so for
    three samples or fewer, and for turns about one axis. Then the status is `NOT_CONVERGED`, and F
    is that of the least spread that the type can tell from none. In float32 that is about 1/300 of
    the widest spread, or 2e-6 rad. In float64 it is 1e-7 of the widest, or 4e-15 rad. Near that
    limit, the rounding of F can move its mode about the widest axis by up to a degree, so take the
    mode from `rotjax.projected_mean`.

    Args:
        R: Sets of rotations `(..., N, 3, 3)`.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        Parameters F `(..., 3, 3)`. With `return_info`, a pair of that and a `MeanInfo`, whose
        `residual` is the relative error of the variances. A set with a bad sample, a bad weight or
        no sample gives NaN.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> R = rotjax.fisher.sample(jax.random.key(0), 5 * jnp.eye(3), (10_000,))
        >>> print(rotjax.fisher.fit(R).diagonal().round())
        [5. 5. 5.]

    References:
        Khatri and Mardia, "The von Mises-Fisher Matrix Distribution in Orientation Statistics",
            Journal of the Royal Statistical Society B 39(1), 1977.
    """
    samples = read_samples(MATRICES, R, weights, where, axis)
    axes, moments = _principal_moments(samples)
    moments, has_spread = _with_least_spread(moments)
    found = _concentrations(lax.stop_gradient(moments[:3]), samples.is_ok())
    diagonal = found.state + (jnp.zeros_like(found.residual),) * 6
    F = principal_axes.parameter(axes, differentiable(_STATIONARITY, diagonal, moments))
    found = found._replace(converged=found.converged & has_spread)
    return report(found.estimate(pack(F), samples.status, has_spread), return_info)


def _principal_moments(samples: Samples) -> tuple[SVD, Vector]:
    """The principal axes, which autodiff holds fixed, and the mean products in them.

    They are taken from the mode, as the mean matrix would lose a small spread to rounding.
    """
    mode = projected.start(samples)
    from_mode = quaternion.between(samples.sets.to_samples(mode), samples.points)
    xx, yy, zz, xy, xz, yz, *drift = samples.average(quaternion.products(from_mode)[1:])
    scatter = (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)
    axes = proper_svd(lax.stop_gradient(scatter))._replace(rotation=mode)
    s = matrix.multiply(axes.right, matrix.multiply(scatter, matrix.transpose(axes.right)))
    moments = tuple(s[i - 1][j - 1] for i, j in bingham.PRODUCTS[:6])
    return axes, barrier(moments + matrix.apply(axes.right, tuple(drift)))


def _with_least_spread(moments: Vector) -> tuple[Vector, Array]:
    """The moments with no variance below what rounding could make it, and whether none was."""
    unit = eps(moments[0])
    least = 64 * unit * total(moments[:3]) + (8 * unit) ** 2
    x, y, z = (variance > least for variance in moments[:3])
    variances = (jnp.where(kept, variance, least) for kept, variance in zip((x, y, z), moments))
    mixed = map(or_zero, (x | y, x | z, y | z), moments[3:6])
    return (*variances, *mixed, *moments[6:]), x & y & z


def _concentrations(variances: Vector, active: Array) -> Progress:
    """Newton's method, from the concentrations of Gaussians with these variances."""
    tol = _STOPPING.tolerance(variances[0], default_in_eps=256)

    def step(d: Vector) -> tuple[Vector, Array, Array]:
        moments = bingham.integrals(d, 2)[1]
        excess = subtract(tuple(moments[k] for k in bingham.PRODUCTS[:3]), variances)
        residual = max_abs(x / variance for x, variance in zip(excess, variances))
        return add(d, _newton_step(moments, excess)), residual, residual <= tol

    start = tuple(0.5 / variance - 0.5 / (1 - total(variances)) for variance in variances)
    return iterate(step, start, active, _STOPPING)


def _newton_step(moments: bingham.Moments, excess: Vector) -> Vector:
    """The change in the coefficients that cancels an `excess` in the first of the mean products.

    The Hessian is the covariance of the products. In the principal axes only the squares are
    correlated, and relative to their means their covariance is well conditioned.
    """
    squares, mixed = bingham.PRODUCTS[:3], bingham.PRODUCTS[3:]
    sizes = tuple(1 / moments[k] for k in squares)
    relative = matrix.build_symmetric(
        lambda i, j: bingham.covariance(moments, squares[i], squares[j]) * sizes[i] * sizes[j]
    )
    inverse = inversion.definite_inverse(relative)[0]
    step = matrix.apply(inverse, tuple(x * size for x, size in zip(excess, sizes)))
    others = (x / bingham.covariance(moments, k, k) for k, x in zip(mixed, excess[3:]))
    return *(x * size for x, size in zip(step, sizes)), *others


def _solve(a: Vector, _: Vector, excess: Vector) -> Vector:
    """Higher derivatives need the whole Hessian, as they leave the principal axes."""

    def hessian_times(rates: Vector) -> Any:
        return jax.jvp(bingham.expected_products, (a,), (tuple(-x for x in rates),))[1]

    fixed = bingham.integrals(lax.stop_gradient(a), 2)[1]
    return lax.custom_linear_solve(
        hessian_times, excess, lambda _, x: _newton_step(fixed, x), symmetric=True
    )


_STATIONARITY = Stationarity(
    neg_gradient=lambda a, moments: subtract(bingham.expected_products(a), moments),
    solve=_solve,
    velocity=lambda _, rates: rates,
)
