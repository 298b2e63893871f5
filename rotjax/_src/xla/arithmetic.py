"""Ordinary arithmetic, written so that XLA compiles it well."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from .jvp_rules import custom_jvp
from .sizes import is_few


@custom_jvp
@partial(jax.jit, inline=True)  # traced once, as a solver calls it often
def reciprocal_sqrt(x: Array) -> Array:
    """1/√x within an ulp, for a positive normal x, by iteration from a guess in its bits.

    XLA:CPU does not fuse through a root, and a GPU's is only approximate.
    """
    info = jnp.finfo(x.dtype)
    # Halving the bits halves the exponent. The offset evens out the error, at 3.5%.
    offset = int((1.5 * (info.maxexp - 1) - 0.0677) * 2**info.nmant)
    y = lax.bitcast_convert_type(
        offset - (lax.bitcast_convert_type(x, f"int{info.bits}") >> 1), x.dtype
    )
    for _ in range(info.bits // 32):  # each step cubes the error
        error = 1 - (x * y) * y
        y += (y * error) * (0.5 + 0.375 * error)
    return y + (0.5 * y) * (1 - (x * y) * y)


@reciprocal_sqrt.defjvp
def _reciprocal_sqrt_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    y = reciprocal_sqrt(*primals)
    return y, y * (-0.5 * y * y * tangents[0])


def root_and_inverse(x: Array) -> tuple[Array, Array]:
    """√x to its last digit, and 1/√x, for a positive normal x. Not for differentiating."""

    def without_dividing(x: Array) -> tuple[Array, Array]:
        inverse = reciprocal_sqrt(x)
        high, half = _high_half(x * inverse), 0.5 * inverse
        low = (x - high * high) * half
        return high + (low + low * low * half), inverse

    def corrected(x: Array) -> tuple[Array, Array]:
        high = _high_half(rough := jnp.sqrt(x))
        root = high + (x - high * high) / (rough + high)
        return root, 1 / root

    def plain(x: Array) -> tuple[Array, Array]:
        return (root := jnp.sqrt(x)), 1 / root

    # On a CPU a root is one more fusion to compile, but for many items a fifth faster.
    on_cpu = without_dividing if is_few(x.size, 2**15) else plain
    return lax.platform_dependent(x, cpu=on_cpu, default=corrected)


def _high_half(x: Array) -> Array:
    """Half the digits, which have an exact square with or without a fused multiply-add."""
    info = jnp.finfo(x.dtype)
    bits = lax.bitcast_convert_type(x, f"int{info.bits}")
    return lax.bitcast_convert_type(bits & -(2 ** (info.nmant // 2 + 1)), x.dtype)
