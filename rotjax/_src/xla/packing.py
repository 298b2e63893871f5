"""Between packed arrays, `(..., 3)` or `(..., 3, 3)`, and tuples of components."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import linear
from .linear import Arrays
from .sizes import SHORT_LOOP, is_few

Vector = tuple[Array, ...]
Matrix = tuple[Vector, ...]  # by rows
FLAT = 16  # the most entries for which XLA keeps the work that they share in one fusion


def pack(components: Sequence[Any]) -> Array:
    """Nested tuples of components as one array, with a trailing axis for each level."""
    item, level = [], components
    while isinstance(level, tuple | list):
        item.append(len(level))
        level = level[0]
    return linear.apply(Pack(tuple(item)), jax.tree.leaves(components))[0]


def unpack(x: Array) -> Vector:
    return linear.apply(Unpack(x.shape[-1:]), [x])


def unpack_matrix(x: Array) -> Matrix:
    return as_rows(linear.apply(Unpack(x.shape[-2:]), [x]), x.shape[-1])


@dataclass(frozen=True)
class Pack:
    item: tuple[int, ...]

    def on_cpu(self, *entries: Array) -> Arrays:
        """In a `while`, XLA would hoist each computed mask into a fusion of its own."""
        numpy = np if is_few(entries[0].size, SHORT_LOOP) else jnp
        return (interleaved(entries, self.item, numpy),)

    def on_accelerator(self, *entries: Array) -> Arrays:
        return (jnp.stack(entries, -1).reshape(entries[0].shape + self.item),)

    def derivative(self) -> "Pack":
        return self

    def transpose(self) -> "Unpack":
        return Unpack(self.item)


@dataclass(frozen=True)
class Unpack:
    item: tuple[int, ...]

    def on_cpu(self, *arrays: Array) -> Arrays:
        (x,) = arrays
        return tuple(jnp.unstack(lax.collapse(x, x.ndim - len(self.item)), axis=-1))

    on_accelerator = on_cpu

    def derivative(self) -> "Unpack":
        return self

    def transpose(self) -> Pack:
        return Pack(self.item)


def interleaved(entries: Arrays, item: tuple[int, ...], numpy: Any = jnp) -> Array:
    """Selects on an index from `numpy`, one axis at a time, compile to one vectorised fusion.

    A concatenation gets a loop for each entry, and each repeats the work that they share. But a
    fusion of more than one matrix is not vectorised, so further axes are stacked.
    """
    batch, axis = entries[0].shape, entries[0].ndim

    def joined(parts: Arrays) -> Array:
        shape = (*batch, len(parts), *parts[0].shape[axis:])
        others = [k for k in range(len(shape)) if k != axis]
        index = numpy.arange(len(parts), dtype="int32")
        packed, *rest = (lax.broadcast_in_dim(part, shape, others) for part in parts)
        for k, part in enumerate(rest, start=1):
            packed = lax.select(lax.broadcast_in_dim(index == k, shape, [axis]), part, packed)
        return packed

    for size in reversed(item[-2:]):
        entries = tuple(map(joined, as_rows(entries, size)))
    return jnp.stack(entries, axis).reshape(batch + item) if len(item) > 2 else entries[0]


def as_rows(entries: Arrays, size: int) -> Matrix:
    return tuple(tuple(entries[k : k + size]) for k in range(0, len(entries), size))


def nested(entries: Sequence[Any], item: tuple[int, ...]) -> Any:
    """The components of an item of that shape, from its entries by rows."""
    for size in reversed(item):
        entries = as_rows(entries, size)
    return entries[0]
