"""The windows of a sequence, in memory that does not grow with their length."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from ..algebra.scalar import divide, expand_like, nan_unless, unit_scale
from ..core.samples import Samples
from ..core.sets import Along
from ..core.weighting import Grouping, collect, diagnose, usable_weight
from ..xla import barrier, materialize

T = TypeVar("T")
_HEADROOM = 2.0**24  # for the largest tap, so that terms with the smallest do not underflow
_UNROLL = 16  # the most taps in one fusion
# JAX cannot lower a gather with 64-bit indices once an `enable_x64` block has ended.
_range = partial(lax.iota, jnp.int32)


class Sums(NamedTuple):
    """Those of each window, in any scale."""

    points: Array
    total: Array
    cancellation: Array
    status: Array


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
        return centres[None] + _range(len(self.taps))[:, None] - len(self.taps) // 2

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

    def marked_first(self, marked: Array) -> tuple[Array, Array]:
        """The order of the windows that puts the marked ones in few blocks, and its inverse."""
        marked = marked.any([k for k in range(marked.ndim) if k != self.axis])
        index, before = _range(marked.size), lax.cumsum(marked.astype(jnp.int32))
        places = jnp.where(marked, before - 1, before[-1] + index - before)
        return jnp.zeros_like(places).at[places].set(index, unique_indices=True), places

    def in_blocks(self, f: Callable[[Array], T], count: int) -> T:
        """`f` of the centres of all windows, in up to `count` blocks."""
        axis, length = self.axis, self.valid.shape[self.axis]
        size = (length - 1) // count + 1

        def join(blocks: Array) -> Array:
            joined = lax.collapse(jnp.moveaxis(blocks, 0, axis), axis, axis + 2)
            margins = [(0, length - n if k == axis else 0, 0) for k, n in enumerate(joined.shape)]
            return lax.pad(joined, jnp.zeros((), joined.dtype), margins)

        block = jax.checkpoint(lambda first: f(first + _range(size)), prevent_cse=False)
        count = count if is_symbolic_dim(length) else -(-length // size)
        return jax.tree.map(join, lax.map(block, size * _range(count)))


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


def moving_sums(sequences: Sequences) -> Sums:
    """A convolution of packed vectors. The faults ride in the weights, as in `collect`."""
    points, valid, kept, _, axis, signed = sequences
    given, taps = (_HEADROOM * x for x in sequences.scaled_taps())
    dtype = taps.dtype  # which may be wider than that of the points, to keep its range
    faults = jnp.where(taps == 0, 0, jnp.inf).astype(taps.dtype)
    table = jnp.stack([taps, *(nan_unless(taps == given, x) for x in (taps, faults))], -1)

    width, length, last = len(taps), valid.shape[axis], valid.ndim - 1
    margins = [(width // 2,) * 2 if k == axis else (0, 0) for k in range(points.ndim)]
    # A sample is marked 1 if it is good, −1 if it is bad, and 0 if it is left out.
    marks = jnp.where(kept, jnp.where(valid, 1, -1), 0).astype(points.dtype)
    marks = barrier(jnp.pad(marks, margins[:-1]))
    padded = jnp.where(marks[..., None] > 0, jnp.pad(points, margins), 0).astype(dtype)
    # A CPU vectorises only the innermost axis, so that must be long.
    flat, stride = materialize(lax.collapse(padded, last)), points.shape[-1] if axis == last else 1

    @partial(jax.checkpoint, prevent_cse=False)
    @jax.jit  # without which `checkify` cannot check a slice under `checkpoint`
    def step(so_far: Any, place: tuple[Array, Array]) -> tuple[Any, None]:
        shift, (tap, if_good, if_bad) = place[0], jnp.unstack(place[1])
        mark, x = (
            lax.dynamic_slice_in_dim(y, n * shift, n * length, axis, allow_negative_indices=False)
            for y, n in ((marks, 1), (flat, stride))
        )
        weight = jnp.where(mark > 0, if_good, jnp.where(mark < 0, if_bad, 0))
        return jax.tree.map(jnp.add, so_far, (tap * x, weight, jnp.abs(weight))), None

    zero = jnp.zeros_like(valid & kept, dtype)
    start = lax.collapse(jnp.zeros_like(zero[..., None] + points.astype(dtype)), last), zero, zero
    summed, total, magnitude = lax.scan(step, start, (_range(width), table), unroll=_UNROLL)[0]
    total, cancellation, status = diagnose(total, magnitude if signed else None)
    cancellation = jnp.ones_like(total) if cancellation is None else cancellation
    summed = summed.reshape(points.shape)
    if summed.dtype != points.dtype:
        factor = unit_scale(total)
        summed, total = factor[..., None] * summed, factor * total
    summed, total, cancellation = (x.astype(points.dtype) for x in (summed, total, cancellation))
    return Sums(summed, total, cancellation, status)
