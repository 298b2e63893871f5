"""The arguments that all functions of keyframes share: `times`, `axis` and `where`.

A mask is applied by compaction. The kept keyframes move to the front and the rest counts as
padding, so an algorithm sees only sequences along the last batch axis, and their length.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import nan_unless
from ..core.arguments import ArrayLike, PaddedLength, at_rank, is_at_least, unpadded_length
from ..core.layouts import PAIRS_OF_SIZES, Layout, batch_labels
from ..core.representations import Representation
from ..core.sample_inputs import batch_axis, read_weights
from ..xla import with_auto_axes
from .timestamps import TimeArgument

T = TypeVar("T")


def keyframe_layout(name: str, given: Mapping[str, Any], rank: int = 2) -> Layout:
    """The layout of a function with a result at each of `new_times`, or else at each keyframe."""
    batch = batch_labels(given[name], rank)
    axis = batch_axis(given["axis"], (1,) * len(batch), name)
    labels = {name: batch, "times": (axis,)}
    if (mask := given["where"]) is not None:
        labels["where"] = (axis,) if len(mask) == 1 else batch_labels(mask, 0)
    result = max(labels.values(), key=len)
    if "new_times" in given:
        labels["new_times"] = tuple(f"query {k}" for k in range(len(given["new_times"])))
        result = result[:axis] + labels["new_times"] + result[axis:][1:]
    presets = (axis, "query 0"), PAIRS_OF_SIZES
    return Layout(labels, result, lengths={"length": axis}, presets=presets)


def map_sequences(
    f: Callable[..., Array],
    rep: Representation,
    x: ArrayLike,
    times: TimeArgument,
    axis: int,
    where: ArrayLike | None,
    length: PaddedLength | None,
    *queries: Any,
    least: int = 2,
) -> Array:
    """`f(x, times, count, *queries)`, for sequences of at least `least` keyframes along `axis`.

    `f` gets them along the last batch axis, with padding from `count` on. In its result that axis
    is replaced by the axes of the first of the `queries`, if there are any.
    """
    x, shape = rep.check(x), times.shape
    if len(shape) != 1 or not is_at_least(shape[0], least):
        raise ValueError(f"`times` must have shape (N,) with N >= {least}, got {shape}")
    axis = batch_axis(axis, rep.batch(x), rep.name)
    if rep.batch(x)[axis] != shape[0]:
        expected = ", ".join(map(str, (*shape, *[":"] * (-axis - 1), *rep.trailing)))
        raise ValueError(
            f"`{rep.name}` must have shape (..., {expected}) to match `times`, got {x.shape}"
        )
    batch, _, mask = read_weights(rep.batch(x), rep.name, None, where, (axis,))
    if batch[axis] != shape[0]:
        raise ValueError(f"`where` must have the length of `times`, {shape[0]}, got {batch[axis]}")
    last, rank = len(batch) - 1, len(queries[0].shape) if queries else 1
    x = jnp.moveaxis(at_rank(x, len(batch) + len(rep.trailing)), len(batch) + axis, last)
    count, kept = unpadded_length(length, shape[0]), last if queries else len(batch)
    if mask is None:
        found = with_auto_axes(lambda x, t, *rest: f(x, t, count, *rest), x, kept, times, *queries)
    else:
        mask = jnp.moveaxis(mask, axis, -1) & at_rank(lax.iota("int32", *shape) < count, len(batch))
        found = with_auto_axes(partial(_masked, f), x, kept, mask, times, *queries)
    places = range(last, last + rank)
    return jnp.moveaxis(found, places, [k + axis + 1 for k in places])


def _masked(f: Callable[..., Array], x: Array, mask: Array, *others: Any) -> Array:
    """`f` of the kept keyframes of each sequence. Sequences that share a mask share its work."""
    if mask.ndim > 1:
        size = mask.shape[0] if x.shape[0] == 1 else x.shape[0]
        axes = [None if y.shape[0] == 1 else 0 for y in (x, mask)]
        x, mask = (y[0] if y.shape[0] == 1 else y for y in (x, mask))
        return jax.vmap(lambda *pair: _masked(f, *pair, *others), axes, axis_size=size)(x, mask)
    times, *queries = others
    kept, places = compaction(mask)
    x = jnp.where(mask.any(), jnp.take(x, kept, 0, mode="clip"), 0)  # zeros are bad keyframes
    found = f(x, take_keyframes(times, kept), places[-1] + 1, *queries)
    return found if queries else nan_unless(mask, jnp.take(found, places, 0, mode="clip"))


def compaction(mask: Array) -> tuple[Array, Array]:
    """The indices of the true entries, padded with the last; and each entry's place among those.

    A false entry gets the place of the next true one, or else of the last.
    """
    index, flags = lax.iota(jnp.int32, mask.size), mask.astype(jnp.int32)
    counts = lax.cumsum(flags)
    places = jnp.minimum(counts - flags, jnp.maximum(counts[-1] - 1, 0))
    return lax.sort(jnp.where(mask, index, (flags * index).max()), is_stable=False), places


def take_keyframes(values: T, index: Array) -> T:
    return jax.tree.map(lambda x: jnp.take(x, index, -1, mode="clip"), values)
