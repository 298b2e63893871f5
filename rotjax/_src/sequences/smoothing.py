"""Means over a moving window, in memory that does not grow with the window's length."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.export import is_symbolic_dim

from ..algebra import Vector, quaternion, square
from ..algebra.scalar import divide, expand_like, nan_unless, unit_scale
from ..core import layouts
from ..core.arguments import ArrayLike, integer, one_of, real
from ..core.compiling import compiled
from ..core.groups import Along
from ..core.reductions import along
from ..core.representations import MATRICES, Representation
from ..core.samples import (
    Grouping,
    Samples,
    as_weights,
    clip_rounding,
    collect,
    severity,
    signed_total,
    status_of,
    usable_weight,
)
from ..core.status import Estimate, MaybeInfo, optional_info, report
from ..means import projected
from ..means.estimators import ESTIMATORS, MeanName, with_translations
from ..xla import barrier, pack, unpack, with_auto_axes
from . import winding

T = TypeVar("T")
_Average = tuple[Array, Array, Array]  # the mean of packed points, its status and its cancellation
_LEAST_BLOCKS = 32  # so that the two which hold the ends of a sequence are a small share of it


@optional_info
@compiled(layout=layouts.windows(R=2))
def smooth(
    R: ArrayLike,
    kernel: ArrayLike,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    return_info: bool = False,
    signed_weights: bool = False,
) -> MaybeInfo[Array]:
    """A moving weighted mean along a sequence of rotations: a low-pass filter on the group.

    Result n is the mean of the samples R[n + k], with the weights `kernel[k + K // 2]`. The window
    runs over samples and not over time. With "median" it also removes spikes. Time grows as N·K,
    and memory as N.

    Args:
        R: Sequences of rotations `(..., N, 3, 3)`.
        kernel: An odd number of weights `(K,)`, centred on each sample, with the first for the
            earliest. It is cut off and renormalised at the ends and round masked samples. K must be
            concrete.
        axis: The batch axis along which the sequence runs.
        where: Booleans that say which samples count; the others are filled in from their window.
            Shape `(N,)` runs along `axis`, and any other shape broadcasts against the batch.
        method: Which mean of rotations to take: "projected" (the least squared chordal distance),
            "karcher" (the least squared angle) or "median" (the least angle).
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        signed_weights: Whether the kernel may have negative taps, as a Savitzky-Golay filter has.
            It does not go with "median". A window whose taps do not add up to a positive number
            gives NaN and `BAD_WEIGHT`.

    Returns:
        Rotations shaped as `R`. With `return_info`, a pair of that and a `MeanInfo`. A window with
        a bad sample or no sample gives NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, z] for z in (0.1, 0.1, 0.5, 0.1, 0.1)])
        >>> print(rotjax.angle(rotjax.smooth(R, [1, 2, 1])).round(3))
        [0.1 0.2 0.3 0.2 0.1]

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, section 5.
    """
    return smooth_in(MATRICES, R, kernel, axis, where, method, signed_weights, return_info)


def smooth_in(
    rep: Representation,
    x: ArrayLike,
    kernel: ArrayLike,
    axis: int,
    where: ArrayLike | None,
    method: MeanName,
    signed: bool,
    return_info: bool,
) -> MaybeInfo[Array]:
    """The body for every representation."""
    one_of(method, "method", MeanName)
    x = rep.check(x)
    if signed and method == "median":
        raise ValueError(
            "`signed_weights` needs the `method` 'projected' or 'karcher', got 'median'"
        )
    full, _, mask, groups, *_ = along(rep.batch(x), rep.name, None, where, integer(axis, "axis"))
    taps = real(kernel, "kernel")
    if taps.ndim != 1 or integer(taps.size, "len(kernel)") % 2 == 0:
        raise ValueError(f"`kernel` must be an odd number of weights, got shape {taps.shape}")
    given, taps = taps.dtype, as_weights(taps, x.dtype)
    if not signed:  # once for the whole kernel, as a window at an end lacks its peak
        peak = usable_weight(lax.stop_gradient(taps), jnp.array(True)).max()
        taps = clip_rounding(taps, peak, given)

    def solve(x: Array, taps: Array, mask: Array | None) -> MaybeInfo[Array]:
        def sequences(points: Any, valid: Array) -> _Sequences:
            kept = jnp.broadcast_to(True if mask is None else mask, full)
            return _Sequences(points, valid, kept, taps, groups.axes[0], signed)

        if method == "projected" and rep is MATRICES:
            matrices = sequences(x, barrier(square.is_near_rotation(x)))
            average = _projected_average(
                matrices,
                x,
                lambda x: rep.read(x)[0],
                lambda q: pack(quaternion.to_matrix(q)),
            )
            return report(projected.from_average(*average), return_info)
        q, valid = rep.read(x)
        if method == "projected":
            mean, status, cancellation = _projected_average(
                sequences(_linear(q), valid), pack(q[:4]), lambda _: q, _linear
            )
            parts = unpack(mean)
            estimate = projected.from_products(parts[:10], status, cancellation)
            estimate = estimate._replace(point=estimate.point + parts[10:])
        else:
            estimate = _moving_solve(sequences(q, valid), method)
        return rep.report(estimate, return_info)

    x = jnp.broadcast_to(x, full + rep.trailing)
    return with_auto_axes(solve, x, len(full), taps, mask)


def _linear(q: Vector) -> Array:
    return pack(quaternion.products(q[:4]) + q[4:])


class _Sequences(NamedTuple):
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

    def may_wind(self, rotations: Array) -> Array:
        return winding.strays(rotations, self.valid & self.kept, self.axis, len(self.taps))

    def path(self) -> tuple[Array, Array]:
        """The steps of quaternions, and which windows may wind."""
        width, taps = len(self.taps), lax.stop_gradient(self.taps)
        steps = winding.path_steps(self.points[:4], self.valid & self.kept, self.axis, width)
        cancellation = divide(jnp.abs(taps).sum(), taps.sum(), taps.sum() > 0)
        return steps, winding.suspects(steps, self.axis, width, cancellation.astype(steps.dtype))

    def around(self, centres: Array) -> Array:
        return centres[None] + jnp.arange(len(self.taps))[:, None] - len(self.taps) // 2

    def present(self, centres: Array) -> Array:
        """Which places in the windows at `centres` hold a sample. They run along `axis`."""
        index, axis = self.around(centres), self.axis
        inside = (index >= 0) & (index < self.valid.shape[axis])
        near = self.take(self.kept, index)
        return near & expand_like(lax.expand_dims(inside, range(axis)), near)

    def windows(self, centres: Array) -> Samples:
        present, axis = self.present(centres), self.axis
        weights = expand_like(lax.expand_dims(self.taps, range(axis)), present)
        weights = _rebalanced(weights, present, axis) if self.signed else weights
        grouping = Grouping(present.shape, weights, present, Along((axis,), present.ndim), self.signed)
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


def _rebalanced(taps: Array, present: Array, axis: int) -> Array:
    """Taps that keep their sum and their centroid where some are missing, so that a line is kept.

    The change is the least one, with each tap's square measured against its own size.
    """
    total = partial(jnp.sum, axis=axis, keepdims=True)
    finite = usable_weight(taps, jnp.array(True), signed=True)
    factor = unit_scale(jnp.abs(finite).max())
    sizes, lost = jnp.where(present, jnp.abs(finite), 0), jnp.where(present, 0, finite)
    shares = divide(factor * sizes, total(factor * sizes), total(sizes) > 0)
    places = lax.broadcasted_iota(taps.dtype, taps.shape, axis) - taps.size // 2
    offsets = places - total(shares * places)
    variance, moment = total(shares * offsets**2), total(factor * lost * offsets)
    spread = barrier(variance > 1e-4)
    change = shares * (total(factor * lost) + offsets * divide(moment, variance, spread))
    # One sample fixes no line, and will do only at the centroid.
    return nan_unless(spread | (jnp.abs(moment) < 1e-3), factor * taps + change)


def _unwound(
    samples: Samples, steps: Array, median: bool, bent: Array | bool = False
) -> tuple[Vector, Array]:
    weights = samples.counted_weights() / samples.groups.to_samples(samples.total)
    (axis,), q = samples.groups.axes, samples.points
    turned, changed = winding.unwind(q[:4], steps, weights, axis, median, bent)
    return turned + q[4:], changed


def _moving_solve(sequences: _Sequences, method: MeanName) -> Estimate:
    """A solver on every window, in blocks that each hold as many samples as the sequence."""
    q = sequences.points
    steps, suspects = _if_any(
        sequences.signed or sequences.may_wind(pack(q[:4])),
        sequences.path,
        (jnp.zeros_like(pack(q[:3])), jnp.zeros_like(q[0], bool)),
    )

    def block(centres: Array) -> Estimate:
        samples = sequences.windows(centres)
        near = partial(sequences.take, steps, sequences.around(centres))
        points = _if_any(
            sequences.take(suspects, centres),
            lambda: _unwound(samples, near(), method == "median")[0],
            samples.points,
        )
        return with_translations(ESTIMATORS[method].solve, samples._replace(points=points))

    return sequences.in_blocks(block, len(sequences.taps))


def _projected_average(
    linear: _Sequences,
    rotations: Array,
    read: Callable[[Array], Vector],
    write: Callable[[Vector], Array],
) -> _Average:
    """`_moving_average`, redone in the windows that wind, or whose signed taps are cut."""
    plain = _moving_average(linear)

    def mended() -> _Average:
        sequences = linear._replace(points=read(rotations))
        steps, suspects = sequences.path()

        def block(centres: Array) -> _Average:
            usual = sequences.take(plain, centres)
            cut = linear.signed & ~sequences.present(centres).all(linear.axis, keepdims=True)

            def redone() -> _Average:
                samples = sequences.windows(centres)
                # Uneven weights keep a line of angles, but not of their sines.
                near = sequences.take(steps, sequences.around(centres))
                points, changed = _unwound(samples, near, False, cut)
                changed |= cut.squeeze(linear.axis)
                cancellation = samples.condition_number() * jnp.ones_like(samples.total)
                new = samples.average(write(points)), samples.status, cancellation
                return jax.tree.map(lambda x, y: jnp.where(expand_like(changed, x), x, y), new, usual)

            needed = sequences.take(suspects, centres) | cut.squeeze(linear.axis)
            return _if_any(needed, redone, usual)

        return sequences.in_blocks(block, max(len(linear.taps), _LEAST_BLOCKS))

    return _if_any(linear.signed or linear.may_wind(rotations), mended, plain)


def _if_any(needed: Array | bool, f: Callable[[], T], otherwise: T) -> T:
    """`f()`, which must equal `otherwise` in the items that are not `needed`."""
    f = jax.checkpoint(f, prevent_cse=False)
    return f() if needed is True else lax.cond(_any(needed), f, lambda: otherwise)


@custom_vmap
def _any(x: Array) -> Array:
    """Also across a `vmap`, where a batched predicate would make `cond` run both branches."""
    return x.any()


_any.def_vmap(lambda size, batched, x: (_any(x), False))


def _moving_average(sequences: _Sequences) -> _Average:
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
