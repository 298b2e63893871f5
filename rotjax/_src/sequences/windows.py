"""Means over a moving window, in memory that does not grow with the window's length."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from ..algebra.scalar import expand_like, unit_scale
from ..core.groups import Along
from ..core.samples import (
    Grouping,
    Samples,
    collect,
    severity,
    signed_total,
    status_of,
    usable_weight,
)
from ..core.status import Estimate

T = TypeVar("T")


class Sequences(NamedTuple):
    """Samples along `axis`, to be weighed by centred `taps`."""

    points: Any
    valid: Array
    kept: Array
    taps: Array
    axis: int
    signed: bool


def average(sequences: Sequences) -> tuple[Array, Array, Array | float]:
    """The weighted mean of packed points, its status and its gain, as sums of shifted copies."""
    points, valid, kept, taps, axis, signed = sequences
    width, length = len(taps), valid.shape[axis]

    def fold(add: Callable[..., T], start: T, *arrays: Array) -> T:
        margins = [(0, 0)] * axis + [(width // 2, width // 2)]
        padded = [jnp.pad(x, margins + [(0, 0)] * (x.ndim - axis - 1)) for x in arrays]

        @partial(jax.checkpoint, prevent_cse=False)
        @jax.jit  # without which `checkify` cannot check a slice under `checkpoint`
        def step(so_far: T, place: tuple[Array, Array]) -> tuple[T, None]:
            shift, tap = place
            here, *others = (
                lax.dynamic_slice_in_dim(x, shift, length, axis, allow_negative_indices=False)
                for x in padded
            )
            return add(so_far, jnp.where(here, tap, 0), *others), None

        return lax.scan(step, start, (jnp.arange(width), taps), unroll=8)[0]

    def diagnose(so_far: tuple[Array, Array], weight: Array, valid: Array) -> tuple[Array, Array]:
        size = jnp.abs(lax.stop_gradient(usable_weight(weight, valid, signed)))
        return jax.tree.map(jnp.maximum, so_far, (severity(weight, valid, signed), size))

    def scaled(weight: Array) -> Array:
        return (usable_weight(weight, jnp.array(True), signed) * factor).astype(points.dtype)

    def accumulate(so_far: tuple[Array, Array], weight: Array, x: Array) -> tuple[Array, Array]:
        weight = scaled(weight)
        return so_far[0] + weight, so_far[1] + expand_like(weight, x) * x

    zero = jnp.zeros_like(valid & kept, points.dtype)
    worst, peak = fold(diagnose, (zero.astype(jnp.int32), zero.astype(taps.dtype)), kept, valid)
    factor, points = unit_scale(peak), jnp.where(expand_like(valid & kept, points), points, 0)
    total, summed = fold(accumulate, (zero, jnp.zeros_like(points)), valid & kept, points)
    status = status_of(worst)
    cancellation: Array | float = 1.0
    if signed:
        magnitude = fold(lambda so_far, x: so_far + jnp.abs(scaled(x)), zero, valid & kept)
        total, cancellation, status = signed_total(total, magnitude, status)
    return summed / expand_like(jnp.where(total > 0, total, 1), summed), status, cancellation


def solve(sequences: Sequences, solver: Callable[[Samples], Estimate]) -> Estimate:
    """Any solver on every window, in blocks that each hold as many samples as the sequence."""
    points, valid, kept, taps, axis, signed = sequences
    width, length = len(taps), valid.shape[axis]
    size = (length - 1) // width + 1
    later = (1,) * (valid.ndim - axis - 1)

    @partial(jax.checkpoint, prevent_cse=False)
    def block(first: Array) -> Estimate:
        index = first + jnp.arange(-(width // 2), width // 2 + 1)[:, None] + jnp.arange(size)[None]
        inside = ((index >= 0) & (index < length)).reshape((1,) * axis + index.shape + later)
        near, near_valid, near_kept = jax.tree.map(
            lambda x: jnp.take(x, jnp.clip(index, 0, length - 1), axis, mode="clip"),
            (points, valid, kept),
        )
        shape = near_valid.shape
        weights = taps.reshape(*[1] * axis, width, 1, *later)
        grouping = Grouping(shape, weights, near_kept & inside, Along((axis,), len(shape)), signed)
        return solver(collect(near, near_valid, grouping))

    def join(blocks: Array) -> Array:
        joined = lax.collapse(jnp.moveaxis(blocks, 0, axis), axis, axis + 2)
        margins = [(0, length - n if k == axis else 0, 0) for k, n in enumerate(joined.shape)]
        return lax.pad(joined, jnp.zeros((), joined.dtype), margins)

    count = width if is_symbolic_dim(length) else -(-length // size)
    return jax.tree.map(join, lax.map(block, size * jnp.arange(count)))
