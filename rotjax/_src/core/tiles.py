"""Large batches of sets, which a CPU averages one tile after another."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import jax

from ..xla import in_tiles, is_partitioned
from .layouts import Labelling

T = TypeVar("T")
_TILE = 2**18  # samples, whose temporaries stay in the cache
_LONG = 2**14  # sets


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
    if length % 2 and length > _LONG:  # a CPU does not vectorise an odd loop that threads share
        count = max(count, 2)
    if (count := min(count, length)) < 2:
        return f(arrays)
    axes = {
        name: x.index(label)
        for name, x in labels.items()
        if label in x and shapes[name][x.index(label)] != 1
    }
    return in_tiles(f, arrays, axes, found.result.index(label), count)
