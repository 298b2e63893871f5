"""Large batches of sets, which a CPU averages one tile after another."""

import math
from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any, TypeVar

import jax
from jax.custom_derivatives import SymbolicZero

from ..xla import THREADED, in_tiles, is_partitioned
from ..xla.formulas import partial_by_mask
from .layouts import Labelling

T = TypeVar("T")
_TILE = 2**18  # samples, whose temporaries stay in the cache


def tiled(
    f: Callable[[dict[str, Any]], T],
    arrays: dict[str, Any],
    options: Mapping[str, Any],
    layout: Labelling,
) -> T:
    """`f(arrays)`, cut along the longest axis of sets. `options` holds all other arguments."""
    sizes = [x.size for x in jax.tree.leaves(arrays) if isinstance(x, jax.Array)]
    if not all(type(n) is int for n in sizes) or sum(sizes) < _TILE or is_partitioned(arrays):
        return f(arrays)
    f = jax.jit(f)
    f.eval_shape(arrays)  # so that a bad argument gets the function's own error
    shapes = {name: getattr(x, "shape", x) for name, x in arrays.items()}
    found = layout({**options, **shapes})
    labels = {name: x for name, x in found.arguments.items() if arrays.get(name) is not None}
    lengths = {k: n for name in labels for k, n in zip(labels[name], shapes[name]) if n != 1}
    count = max(math.prod(shapes[name][: len(labels[name])]) for name in labels) // _TILE
    label = max(filter(None, found.result), key=lambda k: lengths.get(k, 1), default=None)
    length = lengths.get(label, 1)
    # XLA:CPU does not vectorise an odd loop that threads share
    if length % 2 and length > THREADED:
        count = max(count, 2)
    if (count := min(count, length)) < 2:
        return f(arrays)
    axes = {
        name: x.index(label)
        for name, x in labels.items()
        if label in x and shapes[name][x.index(label)] != 1
    }
    return _unless_differentiated(
        lambda x: in_tiles(f, x, axes, found.result.index(label), count), f, arrays
    )


def _unless_differentiated(fast: Callable[[Any], T], f: Callable[[Any], T], x: Any) -> T:
    """A gradient stores its residuals in any case, so tiles would only take longer to compile."""

    def rule(primals: Any, tangents: Any) -> tuple[T, T]:
        (leaves, structure), rates = jax.tree.flatten(primals), jax.tree.leaves(tangents)
        moving = tuple(not isinstance(x, SymbolicZero) for x in rates)
        of_moving = partial_by_mask(lambda *x: f(*jax.tree.unflatten(structure, x)), leaves, moving)
        return jax.jvp(of_moving, tuple(compress(leaves, moving)), tuple(compress(rates, moving)))

    with_rule = jax.custom_jvp(fast)
    with_rule.defjvp(rule, symbolic_zeros=True)
    return with_rule(x)
