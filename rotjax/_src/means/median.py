"""Medians: the rotation with the least mean distance to the samples, geodesic or chordal."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, Vector, inversion
from ..algebra.scalar import eps
from ..algebra.vector import dot, or_zero, select
from ..core import layouts
from ..core.arguments import ArrayLike, Axes, AxisName
from ..core.blocks import in_blocks
from ..core.compaction import with_compaction
from ..core.compiling import compiled
from ..core.implicit import differentiable
from ..core.iteration import Progress, Stopping
from ..core.representations import MATRICES
from ..core.restarts import search_with_kicks
from ..core.sample_inputs import read_samples
from ..core.samples import Samples
from ..core.sets import axis_names
from ..core.status import Estimate, MaybeInfo, optional_info
from ..core.terms import Mean
from ..xla import barrier
from . import medoid, projected, radial, weiszfeld

MAX_ITER = 200
_MARGIN = 16  # eps
_DEFAULT_STOPPING = Stopping(None, MAX_ITER)


@optional_info
@compiled(layout=layouts.sets(R=2), tile=True)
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
    minimum, which may be one of the samples. If up to 64 count, none of them costs less.
    `info.unique` says whether the minimum is proven to be the global one.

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
@compiled(layout=layouts.sets(R=2), tile=True)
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
    steps, finds a local minimum from the projected mean. If up to 64 samples count, none of them
    costs less. The cost is not convex, so `info.unique` is true only if one rotation has most of
    the weight.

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
    fixed = in_blocks(lax.stop_gradient(samples))
    size = samples.set_size()
    is_large = samples.weights is None and size is not None and size > medoid.SMALL
    solver = partial(search, chordal=chordal, stopping=stopping, try_samples=not is_large)
    found = with_compaction(solver, fixed, projected.start(fixed))
    point = differentiable(STATIONARITY[chordal], found.state, samples, axis_names(samples.sets))
    return found.estimate(point, samples.status, is_unique(found.state, fixed, chordal))


def search(
    samples: Samples,
    start: Quaternion,
    chordal: bool = False,
    stopping: Stopping = _DEFAULT_STOPPING,
    try_samples: bool = False,
) -> Progress:
    """Search for a local minimum, and again from a cheaper sample or either side of a doubt."""
    attempt = partial(weiszfeld.search, samples, chordal=chordal, stopping=stopping)
    cheaper = partial(medoid.cheaper, samples, chordal=chordal) if try_samples else None
    active, schedule = samples.is_ok(), samples.schedule
    return search_with_kicks(attempt, start, active, radial.kicked, schedule, cheaper)


def _split(q: Quaternion, point: Quaternion, chordal: bool) -> tuple[Array, radial.Terms]:
    """Whether the sample is at the point, and its terms if it is not."""
    r = radial.relative(q, point)
    here = radial.coincide(r)
    return here, radial.distance(q, point, r, here, chordal)


def terms(point: Quaternion, samples: Samples, chordal: bool = False) -> radial.Terms:
    """A median that sits on samples moves with their mean, and the rest have no say."""
    here, away = samples.map(partial(_split, chordal=chordal), point)
    is_on_sample = samples.sets.to_samples(~samples.all(~here))
    on_sample = or_zero(here, samples.map(radial.squared_chord, point)[1:])
    return radial.Terms(away.x, *select(is_on_sample, on_sample, away[1:]))


STATIONARITY = {
    chordal: radial.stationarity(partial(terms, chordal=chordal)) for chordal in (False, True)
}


def neg_gradient(point: Quaternion, samples: Samples) -> Vector:
    """That of the geodesic cost, without the samples that are at the point."""
    return samples.reduce(lambda q, at: _split(q, at, chordal=False)[1].neg_gradient(), point)


def sampling_terms(point: Quaternion, samples: Samples) -> radial.Terms:
    """The terms for error bars. The nearest sample draws the median, so it adds no curvature."""
    r = samples.map(radial.relative, point)
    nearest = samples.argmax_mask(barrier(-lax.stop_gradient(dot(r[1:], r[1:]))))
    x, along, *curvature = samples.map(partial(_split, chordal=False), point)[1]
    return radial.Terms(x, along, *or_zero(~nearest, curvature))


def is_unique(point: Quaternion, samples: Samples, chordal: bool = False) -> Array:
    """A majority at one rotation proves it. So does a strict minimum of a convex cost."""
    shape = samples.reduce(partial(_Shape.at, chordal=chordal), point)
    majority = shape.share > 0.5 + _MARGIN * eps(shape.share)
    convex = radial.is_within_quarter_turn(shape.remoteness)
    return majority if chordal else majority | (shape.is_strict() & convex)


class _Shape(NamedTuple):
    """The cost round a point: the cone of the samples there, and the sums of the others."""

    share: Any
    neg_gradient: Any
    hessian: radial.Hessian
    noise: Any  # of the Hessian
    remoteness: Any

    @staticmethod
    def at(q: Quaternion, point: Quaternion, chordal: bool) -> "_Shape":
        here, away = _split(q, point, chordal)
        margin = _MARGIN * eps(away.along)
        # A sample's direction, and so its Hessian, is uncertain by rounding over its distance.
        noise = away.isotropic * (margin + (margin * away.along) ** 2)
        share, farthest = Mean(here.astype(noise.dtype)), radial.remoteness(q, point)
        return _Shape(share, away.neg_gradient(), away.hessian(), Mean(noise), farthest)

    def is_strict(self) -> Array:
        """Whether the cost rises every way from a stationary point, by curvature or by a cone."""
        _, curved = inversion.pseudo_inverse(self.hessian.matrix(), self.noise)
        slope = jnp.sqrt(dot(self.neg_gradient, self.neg_gradient))
        slack = _MARGIN * eps(slope) * (1 + jnp.where(slope > 0, self.hessian.isotropic, 0))
        return curved | (slope < self.share - slack)
