"""Hotelling's limit in three dimensions: 3N/(N − 3) times a quantile of F with 3 and N − 3 degrees.

It equals N (exp(y²/b) − 1) with b = (N − 3)/2, for a y whose density is proportional to
y √(1 − exp(−y²/b)) exp(−y²). That is smooth and of one width at every N, so a fixed quadrature
integrates it. JAX's incomplete beta function is off by 0.01 in float32 at N = 10⁶.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra.scalar import is_single

_WIDTH = 6.2  # of the density, down to rounding


def limit(count: Array, level: Array) -> Array:
    """Hotelling's limit, for counts above 3 and a level between 0 and 1."""
    b = 0.5 * (count - 3)
    nodes, weights = (
        jnp.asarray(x, b.dtype).reshape(-1, *[1] * b.ndim)
        for x in np.polynomial.legendre.leggauss(20 if is_single(b) else 48)
    )

    def shape(y: Array, b: Array) -> Array:
        return y * jnp.sqrt(-b * jnp.expm1(-y * y / b))

    def integral(start: Array, width: Array | float) -> Array:
        """The density's integral over an interval, times exp(start²)."""
        step = (0.5 * width * jnp.ones_like(start))[None] * (nodes + 1)
        heights = shape(start[None] + step, b[None]) * jnp.exp(-step * (2 * start[None] + step))
        return 0.5 * width * (weights * heights).sum(0)

    zero = jnp.zeros_like(b)
    whole = integral(zero, _WIDTH)

    def refine(_: int, y: Array) -> Array:
        """Newton's step on the logarithm of the smaller tail, in the variable that is linear."""
        below, above = integral(zero, y), integral(y, _WIDTH**2 / (y + jnp.hypot(y, _WIDTH)))
        slope = shape(y, b)
        shortfall = jnp.log(level * whole / below) * below * jnp.exp(y * y) / (y * slope)
        excess = jnp.log(above / whole) - y * y - jnp.log1p(-level)
        squared = y * y + excess * 2 * y * above / slope
        return jnp.where(level < 0.5, y * jnp.exp(shortfall), jnp.sqrt(jnp.abs(squared)))

    start = jnp.where(level < 0.5, jnp.cbrt(level), jnp.sqrt(0.5 - jnp.log1p(-level)))
    y = lax.fori_loop(0, 5, refine, zero + start)
    return count * jnp.expm1(y * y / b)
