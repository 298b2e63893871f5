"""Medians: the rotation with the least mean distance to the samples, geodesic or chordal."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, inversion, metrics
from ..algebra.scalar import eps
from ..algebra.vector import dot, or_zero, select
from ..core import layouts
from ..core.arguments import ArrayLike, Axes, AxisName
from ..core.compiling import compiled
from ..core.groups import axis_names
from ..core.implicit import differentiable
from ..core.iteration import Attempt, Progress, Stopping, search_with_kicks
from ..core.reductions import read_samples
from ..core.representations import MATRICES
from ..core.samples import Samples
from ..core.status import Estimate, MaybeInfo, optional_info
from ..core.stragglers import sparing_stragglers
from ..xla import barrier
from . import projected, radial, weiszfeld

MAX_ITER = 200
_DEFAULT_STOPPING = Stopping(None, MAX_ITER)


@optional_info
@compiled("axis", "return_info", "axis_name", layout=layouts.sets(R=2))
def geodesic_median(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    tol: float | Array | None = None,
    max_iter: int | Array = MAX_ITER,
    axis_name: AxisName = None,
) -> MaybeInfo[Array]:
    """The geodesic median of rotations, also called the geodesic L1 mean or the geometric median.

    It has the least weighted sum of angles to the samples Rᵢ, so a few outliers barely move it:

        argmin over X of Σ wᵢ |log(XᵀRᵢ)|

    Weiszfeld's algorithm, sped up by Newton steps, starts from the projected mean. It finds a local
    minimum, which may be one of the samples. `info.unique` says whether that is proven to be the
    global one.

    Args:
        R: Sets of rotations `(..., N, 3, 3)`.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        tol: Stop when Weiszfeld's step is no longer than this, in radians. By default the search
            goes on until that is a rounding error.
        max_iter: The most steps to take.
        axis_name: An axis of `shard_map`, `pmap` or `vmap` along which the samples lie too, or a
            tuple of them, as in `jax.lax.pmean`. Every member gets the result for all samples.

    Returns:
        Rotations `(..., 3, 3)`. With `return_info`, a pair of that and a `MeanInfo`. A set with a
        bad sample, a bad weight or no sample gives NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.4], [0, 0, 0.5], [0, 0, 3.0]])
        >>> print(rotjax.angle(rotjax.geodesic_median(R)).round(4))
        0.5

    References:
        Hartley, Aftab and Trumpf, "L1 Rotation Averaging Using the Weiszfeld Algorithm", CVPR 2011.
        Vardi and Zhang, "The Multivariate L1-Median and Associated Data Depth", PNAS 97(4), 2000.
    """
    samples = read_samples(MATRICES, R, weights, where, axis, axis_name=axis_name)
    estimate = median(samples, chordal=False, stopping=Stopping(tol, max_iter))
    return MATRICES.report(estimate, return_info)


@optional_info
@compiled("axis", "return_info", "axis_name", layout=layouts.sets(R=2))
def chordal_median(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    tol: float | Array | None = None,
    max_iter: int | Array = MAX_ITER,
    axis_name: AxisName = None,
) -> MaybeInfo[Array]:
    """The chordal median of rotations, also called the chordal L1 mean.

    It has the least weighted sum of chordal distances to the samples Rᵢ:

        argmin over X of Σ wᵢ ‖X − Rᵢ‖

    An outlier's influence fades to nothing at a half turn. Weiszfeld's algorithm, sped up by Newton
    steps, finds a local minimum from the projected mean. The cost is not convex, so `info.unique`
    is true only if one rotation has most of the weight.

    Args:
        R: Sets of rotations `(..., N, 3, 3)`.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        tol: Stop when Weiszfeld's step is no longer than this, in radians. By default the search
            goes on until that is a rounding error.
        max_iter: The most steps to take.
        axis_name: An axis of `shard_map`, `pmap` or `vmap` along which the samples lie too, or a
            tuple of them, as in `jax.lax.pmean`. Every member gets the result for all samples.

    Returns:
        Rotations `(..., 3, 3)`. With `return_info`, a pair of that and a `MeanInfo`. A set with a
        bad sample, a bad weight or no sample gives NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.4], [0, 0, 0.5], [0, 0, 3.0]])
        >>> print(rotjax.angle(rotjax.chordal_median(R)).round(4))
        0.5

    References:
        Hartley, Trumpf, Dai and Li, "Rotation Averaging", International Journal of Computer Vision
            103(3), 2013.
    """
    samples = read_samples(MATRICES, R, weights, where, axis, axis_name=axis_name)
    estimate = median(samples, chordal=True, stopping=Stopping(tol, max_iter))
    return MATRICES.report(estimate, return_info)


def median(samples: Samples, chordal: bool, stopping: Stopping = _DEFAULT_STOPPING) -> Estimate:
    fixed = lax.stop_gradient(samples)
    found = sparing_stragglers(
        partial(search, chordal=chordal, stopping=stopping), fixed, projected.start(fixed)
    )
    point = differentiable(STATIONARITY[chordal], found.state, samples, axis_names(samples.groups))
    return found.estimate(point, samples.status, is_unique(found.state, fixed, chordal))


def search(
    samples: Samples,
    start: Quaternion,
    chordal: bool = False,
    stopping: Stopping = _DEFAULT_STOPPING,
) -> Progress:
    """Search for a local minimum."""

    def attempt(start: Quaternion, active: Array) -> tuple[Attempt, Array]:
        found, curvature = weiszfeld.search(samples, start, active, chordal, stopping)
        r = radial.relative(found.state, samples)
        lengths = metrics.distance(r, "spectral" if chordal else "geodesic", squared=False)
        suspect = _is_suspect(found.state, curvature, samples, chordal)
        return Attempt(found, samples.average(lengths)), suspect

    return search_with_kicks(attempt, start, samples.is_ok(), radial.kicked, samples.load)


def _is_suspect(
    point: Quaternion, curvature: weiszfeld.Curvature, samples: Samples, chordal: bool
) -> Array:
    """Whether a search may have stopped at a point that is no minimum."""
    # Among samples that nearly coincide, Weiszfeld's step is short whatever the gradient.
    crowded = curvature.majorant * eps(point[0]) > 1e-4
    if chordal:
        return crowded | ~_is_strict(_split(point, samples, chordal), samples)
    # Samples at a half turn make a ridge, and across it the cost is lower by about
    # 2·share²/curvature. A large set always has some, whose share is too small to show.
    on_ridge = radial.at_half_turn(radial.relative(point, samples))
    share = samples.average(on_ridge.astype(point[0].dtype))
    return crowded | (share > jnp.sqrt(eps(share) * curvature.least) / 16)


class _Split(NamedTuple):
    here: Array  # which samples are at the point
    share: Array  # of the weight that they hold
    away: radial.Terms  # of the others


def _split(point: Quaternion, samples: Samples, chordal: bool) -> _Split:
    r = radial.relative(point, samples)
    here = radial.coincide(r)
    share = lax.stop_gradient(samples).average(here.astype(r[0].dtype))
    return _Split(here, share, radial.distance(point, samples, r, here, chordal))


def terms(point: Quaternion, samples: Samples, chordal: bool = False) -> radial.Terms:
    """A median that sits on samples moves with their mean, and the rest have no say."""
    here, share, away = _split(point, samples, chordal)
    on_sample = or_zero(here, radial.squared_chord(point, samples)[1:])
    return radial.Terms(away.x, *select(samples.groups.to_samples(share > 0), on_sample, away[1:]))


STATIONARITY = {
    chordal: radial.stationarity(partial(terms, chordal=chordal)) for chordal in (False, True)
}


def cost_terms(point: Quaternion, samples: Samples) -> radial.Terms:
    """The terms of the geodesic cost, without the samples that are at the point."""
    return _split(point, samples, chordal=False).away


def sampling_terms(point: Quaternion, samples: Samples) -> radial.Terms:
    """The terms for error bars. The nearest sample draws the median, so it adds no curvature."""
    r = radial.relative(point, samples)
    nearest = samples.argmax_mask(barrier(-lax.stop_gradient(dot(r[1:], r[1:]))))
    x, along, *curvature = radial.distance(point, samples, r, radial.coincide(r), chordal=False)
    return radial.Terms(x, along, *or_zero(~nearest, curvature))


def is_unique(point: Quaternion, samples: Samples, chordal: bool = False) -> Array:
    """A majority at one rotation proves it. So does a strict minimum of a convex cost."""
    split = _split(point, samples, chordal)
    majority = split.share > 0.5 + 16 * eps(split.share)
    if chordal:
        return majority
    return majority | (_is_strict(split, samples) & radial.within_quarter_turn(point, samples))


def _is_strict(split: _Split, samples: Samples) -> Array:
    """Whether the cost rises every way from a stationary point, by its curvature or by a cone."""
    _, share, away = split
    margin, neg_gradient = 16 * eps(share), away.neg_gradient(samples)
    # A sample's direction, and so its Hessian, is uncertain by rounding over its distance.
    noise = samples.average(away.isotropic * (margin + (margin * away.along) ** 2))
    _, curved = inversion.pseudo_inverse(away.hessian(samples), noise)
    slope = jnp.sqrt(dot(neg_gradient, neg_gradient))
    slack = margin * (1 + jnp.where(slope > 0, samples.average(away.isotropic), 0))
    return curved | (slope < share - slack)
