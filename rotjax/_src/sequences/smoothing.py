"""Means over a moving window, in memory that does not grow with the window's length."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from ..algebra import quaternion, square
from ..algebra.scalar import expand_like, unit_scale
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

T = TypeVar("T")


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
            average = _moving_average(sequences(x, barrier(square.is_near_rotation(x))))
            return report(projected.from_average(*average), return_info)
        q, valid = rep.read(x)
        if method == "projected":
            linear = pack(quaternion.products(q[:4]) + q[4:])
            mean, status, cancellation = _moving_average(sequences(linear, valid))
            parts = unpack(mean)
            estimate = projected.from_products(parts[:10], status, cancellation)
            estimate = estimate._replace(point=estimate.point + parts[10:])
        else:
            solver = partial(with_translations, ESTIMATORS[method].solve)
            estimate = _moving_solve(sequences(q, valid), solver)
        return rep.report(estimate, return_info)

    x = jnp.broadcast_to(x, full + rep.trailing)
    return with_auto_axes(solve, x, len(full), taps, mask)


class _Sequences(NamedTuple):
    """Samples along `axis`, to be weighed by centred `taps`."""

    points: Any
    valid: Array
    kept: Array
    taps: Array
    axis: int
    signed: bool


def _moving_average(sequences: _Sequences) -> tuple[Array, Array, Array | float]:
    """The weighted mean of packed points, its status and cancellation, from shifted copies."""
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


def _moving_solve(sequences: _Sequences, solver: Callable[[Samples], Estimate]) -> Estimate:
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
