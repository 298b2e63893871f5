"""Unit quaternions spread evenly along Alexa's super-Fibonacci spiral."""

import math
from fractions import Fraction
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ..xla import root_and_inverse
from . import Quaternion

_PERIODS = math.sqrt(2), 1.533751168755204  # the second solves x⁴ = x + 4


def spiral(count: int, dtype: Any) -> Quaternion:
    halves, share = 2 * lax.iota(jnp.uint32, count) + 1, 0.5 / max(count, 1)
    inner, outer = (root_and_inverse(x.astype(dtype) * share)[0] for x in (halves, halves[::-1]))
    a, b = (_phase(halves, 2 * period, dtype) for period in _PERIODS)
    return inner * jnp.sin(a), inner * jnp.cos(a), outer * jnp.sin(b), outer * jnp.cos(b)


def _phase(index: Array, period: float, dtype: Any) -> Array:
    """2π index/period. Whole turns drop out of a product of integers, before they cost digits."""
    step, rest = divmod(2**32 / Fraction(period), 1)
    turns = (index * jnp.uint32(step)).astype(dtype) + index.astype(dtype) * float(rest)
    return turns * (2 * math.pi / 2**32)
