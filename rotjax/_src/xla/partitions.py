"""Large batches, cut up to suit a CPU."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from .sizes import LANES, THREADED

C = TypeVar("C")
T = TypeVar("T")
Arguments = dict[str, Any]

_CHUNK = 2**16
_EVEN = 48  # divides among most numbers of threads


def in_even_parts(f: Callable[..., Any], *arguments: Any) -> Any:
    """`f(*arguments)`, for an `f` that treats batch items apart. An odd batch sheds a few items.

    If threads cannot share it evenly, XLA guards each item of a loop against running past the end,
    which costs it the vector units.
    """
    sizes = {_long_axis(x) for x in jax.tree.leaves(arguments)} - {0}
    if len(sizes) != 1 or (size := sizes.pop()) < 0 or size % 2 == 0:
        return f(*arguments)
    f = jax.jit(f)  # so that the whole is traced once
    if any(_long_axis(x) != size for x in jax.tree.leaves(f.eval_shape(*arguments))):
        return f(*arguments)

    def in_parts(*arguments: Any) -> Any:
        leaves, nesting = jax.tree.flatten(arguments)
        lengths = size - size % _EVEN, size % _EVEN
        parts = [lax.split(x, lengths) if _long_axis(x) else (x, x) for x in leaves]
        results = [f(*jax.tree.unflatten(nesting, part)) for part in zip(*parts)]
        return jax.tree.map(lambda *x: jnp.concatenate(x), *results)

    return lax.platform_dependent(*arguments, cpu=in_parts, default=f)


class Block(NamedTuple):
    """One of several slices of one length. The last may overlap the one before."""

    start: Array
    length: int
    overlap: Array

    def of(self, x: Array, axis: int) -> Array:
        return lax.dynamic_slice_in_dim(x, self.start, self.length, axis)

    def is_new(self, shape: tuple[int, ...], axis: int) -> Array:
        return lax.broadcasted_iota(jnp.int32, shape, axis) >= self.overlap


def scan_blocks(
    f: Callable[[C, Block], tuple[C, T]], carry: C, size: int, count: int
) -> tuple[C, T]:
    """`lax.scan` over about `count` blocks of an axis of that `size`."""
    length = -(-size // count)
    length += -length % (LANES if length >= LANES**2 else 1)

    def step(carry: C, wanted: Array) -> tuple[C, T]:
        start = jnp.minimum(wanted, size - length)
        return f(carry, Block(start, length, wanted - start))

    return lax.scan(step, carry, length * lax.iota(jnp.int32, -(-size // length)))


def map_blocks(f: Callable[[Block], T], size: int, count: int) -> T:
    return scan_blocks(lambda _, block: (None, f(block)), None, size, count)[1]


def in_tiles(
    f: Callable[[Arguments], T], arrays: Arguments, axes: dict[str, int], out_axis: int, count: int
) -> T:
    """`f(arrays)`, for an `f` that stores much for each item along some `axes`.

    One tile after another reuses the same memory, where the whole would touch fresh pages.
    """

    def fill(found: T, block: Block) -> tuple[T, None]:
        tiles = {x: jax.tree.map(partial(block.of, axis=k), arrays[x]) for x, k in axes.items()}
        put = partial(lax.dynamic_update_slice_in_dim, start_index=block.start, axis=out_axis)
        return jax.tree.map(put, found, f(arrays | tiles)), None

    def one_by_one() -> T:
        blank = jax.tree.map(jnp.zeros_like, f(lax.stop_gradient(arrays)))  # only its type is used
        return scan_blocks(fill, blank, jax.tree.leaves(blank)[0].shape[out_axis], count)[0]

    return lax.platform_dependent(cpu=one_by_one, default=lambda: f(arrays))


def in_chunks(f: Callable[[Any], Array], items: Any, axis: int) -> Array:
    """`in_tiles` for `items` of any shape, whose axes `f` puts at `axis`."""
    like = jax.tree.leaves(items)[0]
    if is_symbolic_dim(like.size) or like.size <= _CHUNK:
        return f(items)
    flat, count = {"items": jax.tree.map(jnp.ravel, items)}, -(-like.size // _CHUNK)
    found = in_tiles(lambda x: f(x["items"]), flat, {"items": 0}, axis, count)
    return found.reshape(found.shape[:axis] + like.shape + found.shape[axis + 1 :])


def _long_axis(x: Any) -> int:
    """The length of the first axis if only that is long, 0 if none is, and otherwise −1."""
    kind = jax.typeof(x)
    if not all(isinstance(n, int) for n in kind.shape) or any(kind.sharding.spec):
        return -1
    if math.prod(kind.shape[1:]) >= THREADED:
        return -1
    return kind.shape[0] if kind.shape and kind.shape[0] >= THREADED else 0
