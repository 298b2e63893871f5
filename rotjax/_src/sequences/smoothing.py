"""Means over a moving window."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Vector, quaternion, square
from ..algebra.scalar import divide, expand_like
from ..core import layouts
from ..core.arguments import ArrayLike, integer, one_of, real
from ..core.compiling import compiled
from ..core.reductions import along
from ..core.representations import MATRICES, Representation
from ..core.samples import Samples
from ..core.status import Estimate, MaybeInfo, optional_info, report
from ..core.weighting import as_weights, clip_rounding, usable_weight
from ..means import projected
from ..means.estimators import ESTIMATORS, MeanName, with_translations
from ..xla import barrier, if_any, pack, unpack, with_auto_axes
from . import winding
from .windows import Average, Sequences, moving_average

T = TypeVar("T")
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

    A window that turns through more than a half turn is unwound first, so that about one axis the
    result is the smoothed angle. A step of more than a quarter turn is taken for an outlier's, and
    winds nothing, unless it is part of a steady spin.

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
            It does not go with "median". Where the kernel is cut off, its other taps are then
            adjusted so that a steady turn comes back unchanged. If too few are left for that, or if
            the taps do not add up to a positive number, the result is NaN, with `BAD_WEIGHT`.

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
        def sequences(points: Any, valid: Array) -> Sequences:
            kept = jnp.broadcast_to(True if mask is None else mask, full)
            return Sequences(points, valid, kept, taps, groups.axes[0], signed)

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


def _may_wind(sequences: Sequences, rotations: Array) -> Array | bool:
    """Signed taps need the path in any case, for the windows that are cut."""
    _, valid, kept, taps, axis, signed = sequences
    return signed or winding.strays(rotations, valid & kept, axis, len(taps))


def _path(sequences: Sequences) -> tuple[Array, Array]:
    """The steps between the quaternions, and which windows may wind."""
    q, valid, kept, taps, axis, _ = sequences
    steps = winding.path_steps(q[:4], valid & kept, axis, len(taps))
    taps = lax.stop_gradient(sequences.scaled_taps()[1])
    cancellation = divide(jnp.abs(taps).sum(), taps.sum(), taps.sum() > 0).astype(steps.dtype)
    return steps, winding.suspects(steps, axis, len(taps), cancellation)


def _unwound(
    samples: Samples, steps: Array, median: bool, bent: Array | bool = False
) -> tuple[Vector, Array]:
    weights = samples.counted_weights() / samples.groups.to_samples(samples.total)
    (axis,), q = samples.groups.axes, samples.points
    turned, changed = winding.unwind(q[:4], steps, weights, axis, median, bent)
    return turned + q[4:], changed


def _moving_solve(sequences: Sequences, method: MeanName) -> Estimate:
    """A solver on every window, in blocks that each hold as many samples as the sequence."""
    q = sequences.points
    steps, suspects = _if_any(
        _may_wind(sequences, pack(q[:4])),
        lambda: _path(sequences),
        (jnp.zeros_like(pack(q[:3])), jnp.zeros_like(q[0], bool)),
    )

    def block(centres: Array) -> Estimate:
        samples = sequences.windows(centres)
        near = partial(sequences.take, steps, sequences.around(centres))
        points = _if_any(
            sequences.take(suspects, centres) | sequences.is_cut(centres),
            lambda: _unwound(samples, near(), method == "median")[0],
            samples.points,
        )
        return with_translations(ESTIMATORS[method].solve, samples._replace(points=points))

    return sequences.in_blocks(block, len(sequences.taps))


def _projected_average(
    linear: Sequences,
    rotations: Array,
    read: Callable[[Array], Vector],
    write: Callable[[Vector], Array],
) -> Average:
    """`moving_average`, redone in the windows that wind, or whose signed taps are cut."""
    plain = moving_average(linear)

    def mended() -> Average:
        sequences = linear._replace(points=read(rotations))
        steps, suspects = _path(sequences)

        def block(centres: Array) -> Average:
            usual = sequences.take(plain, centres)
            cut = sequences.is_cut(centres)

            def redone() -> Average:
                samples = sequences.windows(centres)
                near = sequences.take(steps, sequences.around(centres))
                # The taps of a cut window keep a line of angles, but not of their sines.
                points, changed = _unwound(samples, near, False, jnp.expand_dims(cut, linear.axis))
                changed |= cut
                cancellation = samples.condition_number() * jnp.ones_like(samples.total)
                new = samples.average(write(points)), samples.status, cancellation
                return jax.tree.map(
                    lambda x, y: jnp.where(expand_like(changed, x), x, y), new, usual
                )

            needed = sequences.take(suspects, centres) | cut
            return _if_any(needed, redone, usual)

        return sequences.in_blocks(block, max(len(linear.taps), _LEAST_BLOCKS))

    return _if_any(_may_wind(linear, rotations), mended, plain)


def _if_any(needed: Array | bool, f: Callable[[], T], otherwise: T) -> T:
    """`if_any`, with no residuals for a gradient to keep when the branch is not taken."""
    f = jax.checkpoint(f, prevent_cse=False)
    return f() if needed is True else if_any(jnp.asarray(needed), f, otherwise)
