"""Batches that a CPU's threads cannot share evenly.

XLA then guards each item of a loop against running past the end, which costs it the vector units.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

_LARGE = 2**14  # smaller loops stay on one thread, or do not matter
_EVEN = 48  # divides among most numbers of threads


def in_even_parts(f: Callable[..., Any], *arguments: Any) -> Any:
    """`f(*arguments)`, for an `f` that treats batch items apart. An odd batch sheds a few items."""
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


def _long_axis(x: Any) -> int:
    """The length of the first axis if only that is long, 0 if none is, and otherwise −1."""
    kind = jax.typeof(x)
    if not all(isinstance(n, int) for n in kind.shape) or any(kind.sharding.spec):
        return -1
    if math.prod(kind.shape[1:]) >= _LARGE:
        return -1
    return kind.shape[0] if kind.shape and kind.shape[0] >= _LARGE else 0
