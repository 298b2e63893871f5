"""The heat kernel of the rotation group: the density of Brownian motion after the time t.

For long times it is a series of characters, in the angle ω:

    f = Σₗ (2l + 1) exp(−l(l + 1)t/2) sin((l + ½)ω) / sin(ω/2)

For short ones that needs thousands of terms, which cancel. Poisson summation turns it into a
Gaussian and its images, one for each way round the group:

    f = √(2π) t^(−3/2) exp(t/8) Σₖ (−1)ᵏ (ω + 2πk) exp(−(ω + 2πk)²/2t) / sin(ω/2)

Five terms of either are exact in float64 on their side of `LONG`. Both are written in ω², so that
they are smooth at 0.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import series
from ..algebra.vector import total
from ..xla import custom_jvp, sharded_like

LONG = 3.0


@custom_jvp
def log_density(square: Array, to_half_turn: Array, t: Array) -> Array:
    """log f, from ω² and π − ω. The latter lends its digits near π, and is not differentiated."""
    return _log_density(square, to_half_turn, t)


@log_density.defjvp
def _log_density_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # Two slopes to keep, where reverse mode would keep every term.
    value, in_square, in_time = with_slopes(*primals)
    return value, in_square * tangents[0] + in_time * tangents[2]


def with_slopes(square: Array, to_half_turn: Array, t: Array) -> tuple[Array, Array, Array]:
    """log f, and its derivatives in ω² and in t."""
    value, in_square = jax.jvp(
        lambda x: _log_density(x, to_half_turn, t), (square,), (jnp.ones_like(square),)
    )
    _, in_time = jax.jvp(partial(_log_density, square, to_half_turn), (t,), (jnp.ones_like(t),))
    # At a half turn the terms cancel but for rounding, which 1/t would magnify.
    return value, in_square - lax.stop_gradient(jnp.where(to_half_turn == 0, in_square, 0)), in_time


def _log_density(square: Array, to_half_turn: Array, t: Array) -> Array:
    is_long = sharded_like(t >= LONG, square)
    short = jnp.minimum(t, LONG + 1)
    gaussian = 0.5 * math.log(2 * math.pi) - 1.5 * jnp.log(short) + short / 8 - 0.5 * square / short
    images = _all_images(square, lax.stop_gradient(to_half_turn), short) / series.sinc_half(square)
    rest = characters(series.cos_half(square), t)
    return jnp.where(is_long, 0, gaussian) + jnp.log1p(jnp.where(is_long, rest, images - 1))


def characters(cos_half: Array | float, t: Array) -> Array:
    """f − 1 for a long time, from cos(ω/2)."""
    twice_cos, decay = 4 * cos_half * cos_half - 2, jnp.exp(-t)
    values = [1, 1 + twice_cos]
    for _ in range(3):
        values.append(twice_cos * values[-1] - values[-2])
    return total((2 * n + 1) * decay ** (n * (n + 1) // 2) * values[n] for n in range(4, 0, -1))


def image_pair(k: int, angle: Array, to_half_turn: Array, t: Array) -> Array:
    """The images k and −k without their sign, over the Gaussian itself."""
    turns = 2 * math.pi * k
    nearer = jnp.exp(-turns / t * (math.pi * (k - 1) + to_half_turn))
    farther = jnp.exp(-turns / t * (math.pi * k + angle))
    return nearer + farther + turns / angle * (farther - nearer)


def _all_images(square: Array, to_half_turn: Array, t: Array) -> Array:
    """The sum over k, over its term for k = 0."""
    # Below this time the images vanish for a small angle, and 1/t² might overflow.
    clamped = jnp.maximum(t, 0.01)
    reach = square * (2 * math.pi / clamped) ** 2
    is_small = reach < 1
    reach, angle = jnp.where(is_small, reach, 0), jnp.sqrt(jnp.where(is_small, 1, square))
    to_half_turn = jnp.where(is_small, 1, to_half_turn) - (angle - lax.stop_gradient(angle))

    def pair(k: int) -> Array:
        """`image_pair`, with a sinh for a small angle, where its difference would cancel."""
        decay = 2 * (math.pi * k) ** 2 / clamped
        imaginary = -4 * k * k * reach  # cosh x is cos(ix)
        even, odd = series.cos_half(imaginary), series.sinc_half(imaginary)
        small = 2 * jnp.exp(-decay) * (even - 4 * decay * odd)
        return jnp.where(is_small, small, image_pair(k, angle, to_half_turn, t))

    return 1 + (pair(2) - pair(1))
