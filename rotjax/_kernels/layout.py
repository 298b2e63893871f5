"""Between packed arrays, `(..., 3)` or `(..., 3, 3)`, and tuples of components."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

Vector = tuple[Array, ...]
Matrix = tuple[Vector, ...]  # by rows


def unpack(x: Array) -> Vector:
    # Indexing would transpose to a sum of pads, which runs some thirty times slower.
    return tuple(jnp.unstack(x, axis=-1))


def unpack_matrix(x: Array) -> Matrix:
    entries = unpack(x.reshape(*x.shape[:-2], 9))
    return entries[0:3], entries[3:6], entries[6:9]


def pack(components: Sequence[Any]) -> Array:
    """Nested tuples of components as one array, with a trailing axis for each level."""
    leaves, nesting = jax.tree.flatten(components)
    return _interleave(jax.tree.unflatten(nesting, jnp.broadcast_arrays(*leaves)))


@jax.custom_jvp
def _interleave(components: Sequence[Any]) -> Array:
    # Selecting on an index, one axis at a time, compiles to a single vectorised loop.
    # jnp.stack gives a scalar loop that repeats the shared work for each entry.
    def join(parts: list[Array], axis: int) -> Array:
        index = jnp.arange(len(parts), dtype=jnp.int32).reshape(-1, *[1] * (-axis - 1))
        packed = jnp.expand_dims(parts[0], axis)
        for k, part in enumerate(parts[1:], start=1):
            packed = jnp.where(index == k, jnp.expand_dims(part, axis), packed)
        return packed

    return _join_levels(join, components)


@_interleave.defjvp
def _interleave_jvp(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Array, Array]:
    # A stack transposes to slices; the selects would transpose to one reduction each.
    return _interleave(*primals), _join_levels(jnp.stack, *tangents)


def _join_levels(join: Callable[[list[Array], int], Array], level: Any) -> Array:
    if not isinstance(level, tuple | list):
        return level
    parts = [_join_levels(join, part) for part in level]
    return join(parts, jax.tree.leaves(level)[0].ndim - parts[0].ndim - 1)
