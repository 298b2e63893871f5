"""Information matrices: how well an edge's measurement fixes each axis of its mismatch."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, inversion, matrix
from ..algebra.scalar import all_finite, divide, eps, max_abs, nan_unless
from ..algebra.vector import dot, or_zero
from ..core.arguments import input_eps
from ..core.weighting import as_weights
from ..xla import barrier, unpack_matrix

# The floor on an edge's least eigenvalue, where that serves as its weight in the initialization.
LEAST_ISOTROPY = 1e-3


class Information(NamedTuple):
    """A matrix scaled to a mean eigenvalue of 1, unless it is 0, in its eigenbasis.

    In that basis rounding cannot leak into a null space, however large the mismatch is along it.
    """

    axes: Matrix  # the eigenvectors, as rows
    principal: Matrix  # diagonal, though its tangent is not, as `axes` has no derivative
    isotropy: Array  # the least eigenvalue, at least `LEAST_ISOTROPY`; 0 for the zero matrix


def read(H: Array, dtype: jnp.dtype) -> tuple[Information, Array]:
    """The matrices, and the factor that each edge's weight gets, which is NaN for a bad one."""
    given = unpack_matrix(as_weights(H, dtype))
    finite = all_finite(matrix.entries(given))
    given = or_zero(finite, given)
    mean = matrix.trace(matrix.times(1 / 3, given))
    is_zero = max_abs(matrix.entries(given)) == 0
    # No entry of a semidefinite matrix exceeds its trace.
    valid = finite & (is_zero | (0.25 * max_abs(matrix.entries(given)) <= mean))
    # The zero matrix gets a typical scale and not 0, so that its derivative is kept.
    largest = lax.stop_gradient(mean).max(-1, keepdims=True)
    factor = jnp.where(valid & ~is_zero, mean, jnp.where(largest > 0, largest, 1))
    unit = matrix.build_symmetric(
        lambda i, j: divide(0.5 * given[i][j] + 0.5 * given[j][i], factor, valid)
    )

    fixed = lax.stop_gradient(unit)
    axes = matrix.reorthogonalize(inversion.eigenvectors(fixed))
    values = barrier(tuple(dot(axis, matrix.apply(fixed, axis)) for axis in axes))
    least = jnp.minimum(jnp.minimum(*values[:2]), values[2])
    # Numbers in float64 have often been through float32 or through a text file.
    valid &= least >= -max(4 * input_eps(H), 1e-5)
    values = tuple(jnp.where(x > 8 * eps(x), x, 0) for x in values)

    change = matrix.build_symmetric(lambda i, j: unit[i][j] - fixed[i][j])
    principal = matrix.build_symmetric(
        lambda i, j: dot(axes[i], matrix.apply(change, axes[j])) + (values[i] if i == j else 0)
    )
    isotropy = jnp.where(is_zero, 0, jnp.maximum(least, LEAST_ISOTROPY))
    found = jax.tree.map(lambda x: x.astype(dtype), Information(axes, principal, isotropy))
    return found, nan_unless(valid, factor)
