"""The matrix Fisher distribution, whose density is exp(⟨F, R⟩)/c(F)."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..algebra import Matrix, Quaternion, Vector, matrix, quaternion
from ..algebra.scalar import nan_unless
from ..algebra.sentinel import is_not_sentinel, or_sentinel
from ..algebra.vector import dot, normalize, total
from ..core import layouts
from ..core.arguments import ArrayLike, at_rank, float_array, floats, same_rank
from ..core.compiling import compiled
from ..core.representations import MATRICES
from ..xla import custom_jvp, kernel, pack, reciprocal_sqrt
from . import bingham, principal_axes, rejection


@compiled(layout=layouts.batched(R=2, F=2), split_odd=True)
def log_prob(R: ArrayLike, F: ArrayLike) -> Array:
    """The log density of the matrix Fisher distribution. Its negative is the loss to train with.

        log p(R) = ⟨F, R⟩ − log c(F),   with ⟨F, R⟩ = tr(FᵀR)

    The density is relative to the uniform distribution, so F = 0 gives 0. Its mode is
    `rotjax.project(F)`. The two terms are not computed apart, so a concentrated F keeps its digits.

    Args:
        R: Rotations `(..., 3, 3)`.
        F: Parameters `(..., 3, 3)`: any matrices. The batch shapes broadcast.

    Returns:
        The log densities `(...)`. An R that is no rotation, or an F that is not finite, gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> R = rotjax.exp([0, 0, 1.0])
        >>> print(f"{rotjax.fisher.log_prob(R, 5 * jnp.eye(3)):.2f}")
        0.43

    References:
        Khatri and Mardia, "The von Mises-Fisher Matrix Distribution in Orientation Statistics",
            Journal of the Royal Statistical Society B 39(1), 1977.
        Mohlin, Bianchi and Sullivan, "Probabilistic Orientation Estimation with Matrix Fisher
            Distributions", NeurIPS 2020.
    """
    R, F = floats(R=R, F=F)
    R, F = same_rank(R=(R, (3, 3)), F=(F, (3, 3)))
    (axes, _, a), valid = principal_axes.read(F)
    mode, *others = principal_axes.to_principal(axes)
    rows = pack((or_sentinel(valid, mode), *others))
    return _log_density(MATRICES.unit(R), rows, pack((*a, bingham.log_normalizer(a))))


@kernel("(4),(4,4),(10)->()")
def _log_density(q: Quaternion, to_principal: Matrix, parameters: Vector) -> tuple[Array, Array]:
    value = -_drop(parameters[:9], matrix.apply(to_principal, q)) - parameters[9]
    return value, is_not_sentinel(q) & is_not_sentinel(to_principal[0])


@custom_jvp
def _drop(a: Vector, q: Quaternion) -> Array:
    """How far the exponent is below its peak. The mixed coefficients are 0, but not their rates."""
    return dot(a[:3], quaternion.products(q)[1:4])


@_drop.defjvp
def _drop_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    rate = jax.jvp(lambda a, q: dot(a, quaternion.products(q)[1:]), primals, tangents)[1]
    return _drop(*primals), rate


@compiled(layout=layouts.batched(F=2), split_odd=True)
def log_normalizer(F: ArrayLike) -> Array:
    """log c(F), where c(F) is the mean of exp(tr(FᵀR)) over uniform rotations R.

    Its gradient is the mean of R under the matrix Fisher distribution, and its Hessian is the
    covariance of R's entries. It is a contour integral, with no table and no approximation for
    large F, and its derivatives hold at repeated singular values.

    Args:
        F: Parameters `(..., 3, 3)`: any matrices.

    Returns:
        The logarithms `(...)`. An F that is not finite gives NaN.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> F = 5 * jnp.eye(3)
        >>> mean = jax.grad(rotjax.fisher.log_normalizer)(F)
        >>> print(f"{rotjax.fisher.log_normalizer(F):.2f} {mean[0, 0]:.3f}")
        9.97 0.897

    References:
        Lee, "Bayesian Attitude Estimation with the Matrix Fisher Distribution on SO(3)", IEEE
            Transactions on Automatic Control 63(10), 2018.
    """
    (_, peak, a), valid = principal_axes.read(float_array(F, "F", 3, 3))
    return nan_unless(valid, peak + bingham.log_normalizer(a))


@compiled(layout=layouts.batched(F=2), split_odd=True)
def entropy(F: ArrayLike) -> Array:
    """The entropy −E[log p] of the matrix Fisher distribution: one number for how unsure it is.

    It is relative to the uniform distribution, so it is 0 for F = 0 and negative otherwise.
    `exp(entropy(F))` is about the share of all rotations that the distribution covers.

    Args:
        F: Parameters `(..., 3, 3)`: any matrices.

    Returns:
        The entropies `(...)`, in nats. An F that is not finite gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(f"{rotjax.fisher.entropy(5 * jnp.eye(3)):.2f}")
        -3.48

    References:
        Lee, "Bayesian Attitude Estimation with the Matrix Fisher Distribution on SO(3)", IEEE
            Transactions on Automatic Control 63(10), 2018.
    """
    (_, _, a), valid = principal_axes.read(float_array(F, "F", 3, 3))
    log_c, moments = bingham.integrals(a, 1)
    return nan_unless(valid, log_c + dot(a, tuple(moments[k] for k in bingham.PRODUCTS)))


@compiled()
def sample(key: Array, F: ArrayLike, shape: int | Sequence[int] | None = None) -> Array:
    """Exact random rotations from the matrix Fisher distribution.

    They are drawn by rejection, so they have no derivative in F, and to ask for one raises
    `TypeError`. For the gradient of an expectation, weigh the gradients of `log_prob` by the values
    at the samples.

    Args:
        key: A key from `jax.random.key`.
        F: Parameters `(..., 3, 3)`: any matrices.
        shape: The whole batch shape of the result, to which that of `F` must broadcast. The default
            is one rotation for each F. It must be static under `jit`.

    Returns:
        Rotations `(*shape, 3, 3)`. An F that is not finite gives NaN.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> R = rotjax.fisher.sample(jax.random.key(0), 5 * jnp.eye(3), (10_000,))
        >>> print(f"{R.mean(0).trace() / 3:.2f}")
        0.90

    References:
        Kent, Ganeiber and Mardia, "A New Unified Approach for the Simulation of a Wide Class of
            Directional Distributions", Journal of Computational and Graphical Statistics 27(2),
            2018.
    """
    F = float_array(F, "F", 3, 3)
    shape = rejection.sample_shape(shape, F=F.shape[:-2])
    F = rejection.without_derivative(F, "F", "differentiate log_prob at the samples instead")
    (axes, _, a), valid = principal_axes.read(at_rank(F, len(shape) + 2))
    q = rejection.draw(key, _propose, _angular_gaussian(bingham.from_least(a)[0]), shape)
    return MATRICES.write(principal_axes.from_principal(axes, q), valid)


def _angular_gaussian(d: Vector) -> Vector:
    """The deviations of a Gaussian with the precisions 1 + 2d/b, and b. 45% or more are kept.

    Any b up to 4 is exact. The best has Σ 1/(b + 2d) = 1, and Newton's method finds it from below.
    """
    b = jnp.ones_like(d[0])
    for _ in range(3):
        inverses = tuple(1 / (b + 2 * x) for x in d)
        b = b + total(inverses) * (total(inverses) - 1) / dot(inverses, inverses)
    return *(reciprocal_sqrt(1 + 2 * x / b) for x in d), b


def _propose(parameters: Vector, normal: Quaternion) -> tuple[Quaternion, Array]:
    *deviations, b = parameters
    turn = tuple(x * y for x, y in zip(deviations, normal))
    # b/2 + Σ d q². The ratio of the densities is largest where it is 2.
    level = 0.5 * b * dot(normal, normal) / dot(turn, turn)
    return normalize(turn), jnp.exp(2 - level) * (level / 2) ** 2
