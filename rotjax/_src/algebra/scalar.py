"""Guards and exact scalings on single components."""

import math
from collections.abc import Iterable
from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..xla import custom_jvp


def eps(x: Array) -> float:
    return float(jnp.finfo(x.dtype).eps)


def is_single(x: Array) -> bool:
    return x.dtype == jnp.float32


def is_normal(size: Array) -> Array:
    """`size > 0` on every device: a CPU flushes subnormal numbers to 0, and a GPU keeps them."""
    return size >= float(jnp.finfo(size.dtype).tiny)


def is_subnormal(x: Array) -> Array:
    """By its bits, as a CPU would compare it as 0."""
    info = jnp.finfo(x.dtype)
    bits = lax.bitcast_convert_type(lax.stop_gradient(x), f"uint{info.bits}") << 1
    return (bits > 0) & (bits >> (info.nmant + 1) == 0)


def safe_sqrt(x: Array) -> Array:
    """√x, with every derivative 0 at 0."""
    zero = x == 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, x)))


def nan_unless(ok: Array, x: Array) -> Array:
    """`x`, with NaN and no gradient in the items that are not `ok`, which spans leading axes."""
    ok, integer = expand_like(ok, x), jnp.iinfo(f"int{jnp.finfo(x.dtype).bits}")
    # A NaN constant would trip `jax_debug_nans` on valid input.
    bits = jnp.where(ok, 0, jnp.array(integer.max, integer.dtype))
    return jnp.where(ok, x, lax.bitcast_convert_type(bits, x.dtype))


def expand_like(x: Array, like: Array) -> Array:
    """`x` with trailing axes added, so that it lines up with the leading axes of `like`."""
    return x.reshape(x.shape + (1,) * (like.ndim - x.ndim))


def sign(x: Array) -> Array:
    """±1, never 0."""
    one = jnp.ones((), x.dtype)
    return jnp.where(x < 0, -one, one)


@partial(custom_jvp, nondiff_argnums=(1,))
def at_most(x: Array, top: float) -> Array:
    """Cut off an excess that is mere rounding. The derivative stays that of `x`."""
    return jnp.minimum(x, top)


at_most.defjvp(lambda top, primals, tangents: (at_most(*primals, top), tangents[0]))


def divide(numerator: Array | float, denominator: Array, ok: Array) -> Array:
    """The quotient where `ok`, else 0, with clean derivatives in both cases."""
    return jnp.where(ok, numerator / jnp.where(ok, denominator, 1), 0)


def max_abs(values: Iterable[Array]) -> Array:
    return reduce(jnp.maximum, (jnp.abs(lax.stop_gradient(x)) for x in values))


def all_finite(values: Iterable[Array]) -> Array:
    return reduce(jnp.logical_and, map(jnp.isfinite, values))


@partial(jax.jit, inline=True)  # traced once, as a solver calls it often
def unit_scale(magnitude: Array) -> Array:
    """The power of two that brings `magnitude` near 1: exact to apply, constant to autodiff."""
    info = jnp.finfo(magnitude.dtype)
    bits = lax.bitcast_convert_type(lax.stop_gradient(magnitude), f"int{info.bits}")
    bias = info.maxexp - 1
    exponent = jnp.clip(bits >> info.nmant, 1, 2 * bias - 1)
    scale = lax.bitcast_convert_type((2 * bias - exponent) << info.nmant, magnitude.dtype)
    return jnp.where(is_normal(magnitude), scale, 1)


def wrap_angle(angle: Array) -> tuple[Array, Array]:
    """Split an angle into a rest in about [-π, π] and a number of whole turns."""
    turns = jnp.round(lax.stop_gradient(angle) * (0.5 / math.pi))
    # 2π in three parts. The first two are so short that their products with `turns` are exact.
    high, middle, low = (
        (6.28125, 0.0019340515136718750, 1.2556659146019253e-06)
        if is_single(angle)
        else (6.283185243606567, 6.357301884918343e-08, 2.4492935982947064e-16)
    )
    rest = angle - turns * high - turns * middle - turns * low
    # Once an angle's last digit exceeds a radian the rest is noise, but it must stay in range.
    return jnp.clip(rest, -3.2, 3.2), turns
