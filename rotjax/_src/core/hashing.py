"""Hash tables for linear-time searches, and a quasi-random sequence. Padding changes neither."""

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

GOLDEN = 2654435769  # 2³² over the golden ratio


def table_bits(count: int, last: Array | None, limit: int) -> tuple[int, Array]:
    """The bits of a table with four slots for each of `count` items, and those that are used.

    Items after the `last` that counts, as padding is, must not change which of the others collide.
    """
    most = limit if is_symbolic_dim(count) else min((count - 1).bit_length() + 2, limit)
    return most, jnp.int32(most) if last is None else jnp.minimum(32 - lax.clz(last) + 2, most)


def hashed(keys: Sequence[Array], bits: Array) -> Array:
    """A slot for each tuple of integers."""

    def mix(mixed: Array, x: Array) -> Array:
        return (mixed ^ (mixed >> 15) ^ x.astype(jnp.uint32)) * jnp.uint32(GOLDEN)

    mixed = reduce(mix, keys, jnp.zeros_like(keys[0], jnp.uint32))
    return (mixed >> (32 - bits).astype(jnp.uint32)).astype(jnp.int32)


def golden_fractions(index: Array) -> Array:
    """Numbers from 0 to 1. Steps of the golden ratio stay even on any periodic part of them."""
    phase = index.astype(jnp.uint32) * jnp.uint32(GOLDEN)
    return (phase >> 8).astype(jnp.float32) * 2.0**-24
