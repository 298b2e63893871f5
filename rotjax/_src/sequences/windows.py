"""The windows of a sequence, in memory that does not grow with their length."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from ..algebra.scalar import divide, expand_like, nan_unless, unit_scale
from ..core.groups import Along
from ..core.samples import Samples
from ..core.weighting import Grouping, collect, severity, signed_total, status_of, usable_weight
from ..xla import barrier

T = TypeVar("T")
Average = tuple[Array, Array, Array]  # the mean of packed points, its status and its cancellation


class Sequences(NamedTuple):
    """Samples along `axis`, to be weighed by centred `taps`."""

    points: Any
    valid: Array
    kept: Array
    taps: Array
    axis: int
    signed: bool

    def take(self, values: T, index: Array) -> T:
        inside = jnp.clip(index, 0, self.valid.shape[self.axis] - 1)
        return jax.tree.map(lambda x: jnp.take(x, inside, self.axis, mode="clip"), values)

    def scaled_taps(self) -> tuple[Array, Array]:
        """The taps at a moderate size, and the same with 0 for a bad one."""
        usable = usable_weight(self.taps, jnp.array(True), self.signed)
        factor = unit_scale(jnp.abs(usable).max())
        return factor * self.taps, factor * usable

    def around(self, centres: Array) -> Array:
        return centres[None] + jnp.arange(len(self.taps))[:, None] - len(self.taps) // 2

    def present(self, centres: Array) -> Array:
        """Which places in the windows at `centres` hold a sample. They run along `axis`."""
        index, axis = self.around(centres), self.axis
        inside = (index >= 0) & (index < self.valid.shape[axis])
        near = self.take(self.kept, index)
        return near & expand_like(lax.expand_dims(inside, range(axis)), near)

    def is_cut(self, centres: Array) -> Array:
        """Which windows have signed taps that must make up for missing samples."""
        return self.signed & ~self.present(centres).all(self.axis)

    def windows(self, centres: Array) -> Samples:
        present, axis = self.present(centres), self.axis

        def lined_up(x: Array) -> Array:
            return expand_like(lax.expand_dims(x, range(axis)), present)

        weights = lined_up(self.taps)
        if self.signed:
            taps, usable = map(lined_up, self.scaled_taps())
            weights = taps + _amends(usable, present, axis)
        grouping = Grouping(
            present.shape, weights, present, Along((axis,), present.ndim), self.signed
        )
        return collect(*self.take((self.points, self.valid), self.around(centres)), grouping)

    def in_blocks(self, f: Callable[[Array], T], count: int) -> T:
        """`f` of the centres of all windows, in up to `count` blocks."""
        axis, length = self.axis, self.valid.shape[self.axis]
        size = (length - 1) // count + 1

        def join(blocks: Array) -> Array:
            joined = lax.collapse(jnp.moveaxis(blocks, 0, axis), axis, axis + 2)
            margins = [(0, length - n if k == axis else 0, 0) for k, n in enumerate(joined.shape)]
            return lax.pad(joined, jnp.zeros((), joined.dtype), margins)

        block = jax.checkpoint(lambda first: f(first + jnp.arange(size)), prevent_cse=False)
        count = count if is_symbolic_dim(length) else -(-length // size)
        return jax.tree.map(join, lax.map(block, size * jnp.arange(count)))


def _amends(taps: Array, present: Array, axis: int) -> Array:
    """What the taps that are `present` need to keep the kernel's sum and centroid, and so a line.

    It is the change d with the least Σ d²/|tap|, as in local linear regression.
    """
    total = partial(jnp.sum, axis=axis, keepdims=True)
    sizes, lost = jnp.where(present, jnp.abs(taps), 0), jnp.where(present, 0, taps)
    shares = divide(sizes, total(sizes), total(sizes) > 0)
    places = lax.broadcasted_iota(taps.dtype, taps.shape, axis) - taps.size // 2
    offsets = places - total(shares * places)
    variance, moment = total(shares * offsets**2), total(lost * offsets)
    spread = barrier(variance > 1e-4)
    change = shares * (total(lost) + offsets * divide(moment, variance, spread))
    # One sample fixes no line, and will do only at the centroid.
    return nan_unless(spread | (sizes == 0) | (jnp.abs(moment) < 1e-3), change)


def moving_average(sequences: Sequences) -> Average:
    """A convolution, from shifted copies."""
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
    cancellation = jnp.ones_like(total)
    if signed:
        magnitude = fold(lambda so_far, x: so_far + jnp.abs(scaled(x)), zero, valid & kept)
        total, cancellation, status = signed_total(total, magnitude, status)
    return summed / expand_like(jnp.where(total > 0, total, 1), summed), status, cancellation
