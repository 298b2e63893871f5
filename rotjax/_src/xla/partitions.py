"""Large batches, cut up to suit a CPU."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.export import is_symbolic_dim

_LARGE = 2**14  # smaller loops stay on one thread, or do not matter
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


def in_chunks(f: Callable[[Any], Array], items: Any, axis: int) -> Array:
    """`f(items)`, for an `f` that stores much for each item, and puts their axes at `axis`.

    One chunk after another reuses the same memory, where the whole would touch fresh pages.
    """
    like = jax.tree.leaves(items)[0]
    if is_symbolic_dim(like.size) or like.size <= _CHUNK:
        return f(items)

    def one_by_one(items: Any) -> Array:
        flat = jax.tree.map(jnp.ravel, items)

        def fill(found: Array, start: Array) -> tuple[Array, None]:
            chunk = f(jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, _CHUNK), flat))
            return lax.dynamic_update_slice_in_dim(found, chunk, start, axis), None

        starts = np.minimum(range(0, like.size, _CHUNK), like.size - _CHUNK)  # the last overlaps
        found = lax.scan(fill, jnp.zeros_like(f(flat)), starts)[0]
        return found.reshape(found.shape[:axis] + like.shape + found.shape[axis + 1 :])

    return lax.platform_dependent(items, cpu=one_by_one, default=f)


def _long_axis(x: Any) -> int:
    """The length of the first axis if only that is long, 0 if none is, and otherwise −1."""
    kind = jax.typeof(x)
    if not all(isinstance(n, int) for n in kind.shape) or any(kind.sharding.spec):
        return -1
    if math.prod(kind.shape[1:]) >= _LARGE:
        return -1
    return kind.shape[0] if kind.shape and kind.shape[0] >= _LARGE else 0
