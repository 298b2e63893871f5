"""Means over a moving window."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Vector, matrix, quaternion, square
from ..algebra.scalar import divide, expand_like, unit_scale
from ..algebra.vector import dot, select
from ..core import layouts
from ..core.arguments import ArrayLike, integer, one_of, real
from ..core.compiling import compiled
from ..core.representations import MATRICES, Representation
from ..core.sample_inputs import along
from ..core.samples import Samples
from ..core.status import Estimate, MaybeInfo, Status, optional_info, report
from ..core.weighting import as_weights, clip_rounding, usable_weight
from ..means import estimators, karcher, mixture, projected
from ..means.estimators import MeanName
from ..xla import barrier, if_any, materialize, pack, unpack, with_auto_axes
from . import winding
from .windows import Sequences, Sums, moving_sums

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
    runs over samples and not over time. With "median" or "robust" it also removes spikes. Time
    grows as N·K, and memory as N.

    A window that turns through more than a half turn is unwound first, so that about one axis the
    result is the smoothed angle. A step of more than a quarter turn is taken for an outlier's, and
    winds nothing, unless it is part of a steady spin. If the samples still surround their mean, as
    when a body goes round two axes, the kernel is too wide: that gives NaN and `BAD_WEIGHT`.

    Args:
        R: Sequences of rotations `(..., N, 3, 3)`.
        kernel: An odd number of weights `(K,)`, centred on each sample, with the first for the
            earliest. It is cut off and renormalised at the ends and round masked samples. K must be
            concrete.
        axis: The batch axis along which the sequence runs.
        where: Booleans that say which samples count; the others are filled in from their window.
            Shape `(N,)` runs along `axis`, and any other shape broadcasts against the batch.
        method: Which mean of rotations to take: "projected" (the least squared chordal distance),
            "karcher" (the least squared angle), "median" (the least angle) or "robust" (the centre
            of the strongest cluster, as `robust_mean` finds it).
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        signed_weights: Whether the kernel may have negative taps, as a Savitzky-Golay filter has.
            It needs "projected" or "karcher". Where the kernel is cut off, its other taps are then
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
    if signed and method in ("median", "robust"):
        raise ValueError(
            f"`signed_weights` needs the `method` 'projected' or 'karcher', got {method!r}"
        )
    full, _, mask, sets, *_ = along(rep.batch(x), rep.name, None, where, integer(axis, "axis"))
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
            return Sequences(points, valid, kept, taps, sets.axes[0], signed)

        if method != "projected":
            return rep.report(_moving_solve(sequences(*rep.read(x)), method), return_info)
        if rep is MATRICES:
            linear = sequences(lax.collapse(x, len(full)), barrier(square.is_near_rotation(x)))
            return report(_moving_projection(linear, partial(rep.read, x))[0], return_info)
        q, valid = rep.read(x)
        found, rest = _moving_projection(
            sequences(materialize(_linear(q)), valid), lambda: (q, valid)
        )
        point = MATRICES.read(found.point)[0] + rest
        return rep.report(found._replace(point=point), return_info)

    x = jnp.broadcast_to(x, full + rep.trailing)
    return with_auto_axes(solve, x, len(full), taps, mask)


def _linear(q: Vector) -> Array:
    return pack((*matrix.entries(quaternion.to_matrix(q[:4])), *q[4:]))


def _strays(sequences: Sequences, entries: Vector) -> Array | bool:
    """With signed taps any window may wind, and those that are cut need the path in any case."""
    _, valid, kept, taps, axis, signed = sequences
    return signed or barrier(winding.strays(entries, valid & kept, axis, len(taps)))


def _path(sequences: Sequences, strays: Array | bool) -> tuple[Array, Array]:
    """The steps between the quaternions, and which windows may wind."""
    q, valid, kept, taps, axis, signed = sequences
    steps = winding.path_steps(pack(q[:4]), valid & kept, axis, len(taps))
    if not signed:  # noise makes the path drift, though the samples stay close
        suspects = winding.suspects(steps, axis, len(taps), 1.0)
        return steps, suspects & winding.near(jnp.asarray(strays), axis, len(taps))
    taps = lax.stop_gradient(sequences.scaled_taps()[1])
    cancellation = divide(jnp.abs(taps).sum(), taps.sum(), taps.sum() > 0).astype(steps.dtype)
    return steps, winding.suspects(steps, axis, len(taps), cancellation)


def _unwound(samples: Samples, steps: Array, median: bool, bent: Array | bool = False) -> Samples:
    weights = samples.counted_weights() / samples.sets.to_samples(samples.total)
    (axis,), q = samples.sets.axes, samples.points
    turned, lost = winding.unwind(q[:4], steps, weights, axis, median, bent)
    samples = samples.fail_where(lost & samples.is_ok(), Status.BAD_WEIGHT)
    return samples._replace(points=turned + q[4:])


def _moving_solve(sequences: Sequences, method: MeanName) -> Estimate:
    """A solver on every window, in blocks that each hold as many samples as the sequence."""
    q = sequences.points[:4]
    strays = _strays(sequences, matrix.entries(quaternion.to_matrix(q)))
    blank = jnp.zeros_like(pack(q)), jnp.zeros_like(q[0], bool)
    steps, suspects = _if_any(strays, lambda: _path(sequences, strays), blank)

    def block(centres: Array) -> Estimate:
        samples = sequences.windows(centres)
        needed = sequences.take(suspects, centres) | sequences.is_cut(centres)

        def unwound() -> tuple[Vector, Array]:
            near = sequences.take(steps, sequences.around(centres))
            found = _unwound(samples, near, method == "median")
            points = select(samples.sets.to_samples(needed), found.points, samples.points)
            return points, jnp.where(needed, found.status, samples.status)

        points, status = _if_any(needed, unwound, (samples.points, samples.status))
        samples = samples._replace(points=points, status=status)
        if method == "robust":
            return mixture.fit(samples, moving=True)[0]
        if method == "karcher" and not sequences.signed:
            return estimators.with_translations(_local_mean, samples)
        return estimators.solve(method, samples)

    return sequences.in_blocks(block, len(sequences.taps))


def _local_mean(samples: Samples) -> Estimate:
    """A cheaper minimum beyond an outlier would lie farther from the signal, so none is sought."""
    return karcher.mean(samples, projected.start(samples))


def _moving_projection(
    linear: Sequences, read: Callable[[], tuple[Vector, Array]]
) -> tuple[Estimate, Vector]:
    """The projected means of flat matrices, and the plain means of any components after them.

    It is a convolution, redone in the windows that wind, or whose signed taps are cut or cancel.
    """
    plain, strays = moving_sums(linear), _strays(linear, unpack(linear.points)[:9])

    def mended() -> Sums:
        sequences = linear._replace(points=read()[0])
        steps, suspects = _path(sequences, strays)
        if linear.signed:  # a sum that lies close to a sample is not inside out
            offsets = unpack(plain.points / plain.total[..., None] - linear.points)[:9]
            suspects |= ~(dot(offsets, offsets) < 0.5**2)

        def block(centres: Array) -> Sums:
            usual, cut = sequences.take(plain, centres), sequences.is_cut(centres)
            needed = sequences.take(suspects, centres) | cut

            def redone() -> Sums:
                near = sequences.take(steps, sequences.around(centres))
                # The taps of a cut window keep a line of angles, but not of their sines.
                bent = linear.signed and jnp.expand_dims(cut, linear.axis)
                samples = _unwound(sequences.windows(centres), near, False, bent)
                status = projected.mean(samples._replace(points=samples.points[:4])).status
                one = jnp.ones_like(samples.total)
                mean = samples.average(_linear(samples.points))
                new = Sums(mean, one, samples.condition_number() * one, status)
                return jax.tree.map(
                    lambda x, y: jnp.where(expand_like(needed, x), x, y), new, usual
                )

            return _if_any(needed, redone, usual)

        order, places = sequences.marked_first(suspects)
        count = max(2 * len(linear.taps), _LEAST_BLOCKS)
        found = sequences.in_blocks(lambda x: block(order.take(x, mode="clip")), count)
        return sequences.take(found, places)

    summed, total, cancellation, status = _if_any(strays, mended, plain)
    # The projection ignores the scale, which saves a pass.
    matrices = summed[..., :9].reshape(*total.shape, 3, 3)
    found = projected.from_average(matrices, status, total * cancellation)
    factor = unit_scale(total)  # or the derivative of a quotient could overflow
    residual, *rest = (factor * x / (factor * total) for x in (found.residual, *unpack(summed)[9:]))
    return found._replace(residual=residual), tuple(rest)


def _if_any(needed: Array | bool, f: Callable[[], T], otherwise: T) -> T:
    """`if_any`, with no residuals for a gradient to keep when the branch is not taken."""
    f = jax.checkpoint(f, prevent_cse=False)
    return f() if needed is True else if_any(jnp.asarray(needed), f, otherwise)
