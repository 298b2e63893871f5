"""Rotations spread evenly over the group."""

from jax import Array

from ..algebra.spiral import spiral
from ..core.arguments import DTypeLike, float_type, integer
from ..core.compiling import compiled
from ..core.representations import MATRICES
from ..xla import materialize


@compiled()
def grid(n: int, dtype: DTypeLike = float) -> Array:
    """Any number of rotations, spread evenly over the group along a super-Fibonacci spiral.

    Each stands for the same share of the group, so the mean of a function over the grid is its
    integral against the uniform distribution. No rotation is farther than about 220°/∛n from the
    grid, which is 6.6° for 36,864 points.

    Args:
        n: The number of rotations. It must be static under `jit`.
        dtype: A floating type. Those narrower than float32 give float32.

    Returns:
        Rotations `(n, 3, 3)`, the same at every call.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> log_p = rotjax.fisher.log_prob(rotjax.grid(10_000), 2 * jnp.eye(3))
        >>> print(jnp.exp(log_p).mean().round(2))
        1.0

    References:
        Alexa, "Super-Fibonacci Spirals: Fast, Low-Discrepancy Sampling of SO(3)", CVPR 2022.
    """
    # Otherwise each of the nine entries would compute the sines again.
    return MATRICES.write(materialize(spiral(integer(n, "n", least=0), float_type(dtype))))
