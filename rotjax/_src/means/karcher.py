"""The Karcher mean: the rotation with the least mean squared angle to the samples."""

from functools import partial
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Quaternion, Vector, inversion, matrix, metrics, quaternion
from ..algebra.scalar import divide, eps, max_abs
from ..algebra.spiral import spiral
from ..algebra.vector import dot, norm, scale, select
from ..core import layouts
from ..core.arguments import ArrayLike, Axes, AxisName, integer, one_of
from ..core.blocks import Summary, added, in_blocks
from ..core.compiling import compiled
from ..core.groups import Groups, axis_names
from ..core.implicit import differentiable
from ..core.iteration import Attempt, Progress, Stopping, best_of, iterate, search_with_kicks
from ..core.reductions import read_per_group, read_samples
from ..core.representations import Representation, Spatial, matrices_like
from ..core.samples import Samples
from ..core.status import Estimate, MaybeInfo, optional_info
from ..core.stragglers import only_for, sparing_stragglers
from ..xla import barrier
from . import branch_and_bound, karcher_so_n, projected, radial

Method = Literal["fixed_point", "newton", "global"]
MAX_ITER = 100
_MARGIN = 32  # eps
_STATIONARITY = radial.stationarity(radial.squared_distance)


class Search(NamedTuple):
    method: Method = "fixed_point"
    starts: int = 1
    cells: int = branch_and_bound.CELLS
    stopping: Stopping = Stopping(None, MAX_ITER)


_DEFAULT = Search()


@optional_info
@compiled(layout=layouts.sets(R=2))
def karcher_mean(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    init: ArrayLike | None = None,
    method: Method = "fixed_point",
    starts: int = 1,
    tol: float | Array | None = None,
    max_iter: int | Array = MAX_ITER,
    cells: int = branch_and_bound.CELLS,
    signed_weights: bool = False,
    axis_name: AxisName = None,
) -> MaybeInfo[Array]:
    """The Karcher mean of rotations, also called the Fréchet, Riemannian or geodesic L2 mean.

    This geometric mean has the least weighted sum of squared angles to the samples Rᵢ:

        argmin over X of Σ wᵢ |log(XᵀRᵢ)|²

    A descent finds a local minimum, at which the mean logarithm Σ wᵢ log(XᵀRᵢ) / Σ wᵢ is 0.
    `info.unique` says whether it is proven to be the global one, as it nearly always is with noise
    of up to 0.7 rad on each axis. Beyond that, use `method="global"`.

    With `signed_weights` it starts from the mean under the weights' sizes. If negative weights make
    the cost curve down there, no mean lies among the samples: that gives NaN and `BAD_WEIGHT`.

    Args:
        R: Sets of rotations `(..., N, n, n)`, n ≥ 2. "global" and `starts` need n = 3.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        init: Where to start, `(..., n, n)`. The default is the projected mean.
        method: "fixed_point" steps by the mean logarithm. "newton" also uses the Hessian, and takes
            fewer, dearer steps. "global" goes on to search the whole group by branch and bound, in
            each set whose mean is not yet proven.
        starts: How many starts to try: `init`, and the others spread over the group.
        tol: Stop when the mean logarithm is no longer than this, in radians. By default the search
            goes on until that is a rounding error.
        max_iter: The most steps to take from each start.
        cells: How many regions "global" keeps at once. If they run out, or if minima tie to within
            256 eps, it returns the best that it found and `info.unique` is false.
        signed_weights: Whether weights may be negative, as those of an unscented filter are. Their
            sum must be positive. Rounding errors grow by Σ|w|/Σw, and once that passes 1/(64 eps)
            the result is NaN.
        axis_name: An axis of `shard_map`, `pmap` or `vmap` along which the samples lie too, or a
            tuple of them, as in `jax.lax.pmean`. Every member gets the result for all samples.

    Returns:
        Rotations `(..., n, n)`. With `return_info`, a pair of that and a `MeanInfo`. A set with a
        bad sample, a bad weight or no sample gives NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.0], [0, 0, 1.0]])
        >>> mean, info = rotjax.karcher_mean(R, [1, 3], return_info=True)
        >>> print(rotjax.angle(mean).round(4), info.unique)
        0.75 True

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, equation 5.2.
        Karcher, "Riemannian Center of Mass and Mollifier Smoothing", Communications on Pure and
            Applied Mathematics 30(5), 1977.
        Fréchet, "Les éléments aléatoires de nature quelconque dans un espace distancié", Annales de
            l'Institut Henri Poincaré 10(4), 1948.
    """
    search = Search(method, starts, cells, Stopping(tol, max_iter))
    rep = matrices_like(R)
    samples = read_samples(rep, R, weights, where, axis, signed_weights, axis_name)
    return karcher_mean_in(rep, samples, init, search, signed_weights, return_info)


def karcher_mean_in(
    rep: Representation,
    samples: Samples,
    init: ArrayLike | None,
    search: Search,
    signed_weights: bool,
    return_info: bool,
) -> MaybeInfo[Array]:
    """The body for every representation."""
    method, starts, cells, stopping = search
    one_of(method, "method", Method)
    integer(starts, "starts", least=1)
    integer(cells, "cells", least=1)
    if method == "global" and signed_weights:
        raise ValueError("`method` 'global' can prove nothing with `signed_weights`")
    start = None
    if init is not None:
        start, samples = read_per_group(rep, init, "init", samples)
    if isinstance(rep, Spatial):
        return rep.report(mean(samples, start, search), return_info)
    if method == "global" or starts > 1:
        raise ValueError(f"`starts` and `method` 'global' need 3×3 rotations, got {rep.trailing}")
    estimate = karcher_so_n.mean(samples, start, method == "newton", stopping)
    return rep.report(estimate, return_info)


def mean(samples: Samples, init: Quaternion | None = None, search: Search = _DEFAULT) -> Estimate:
    """The Karcher mean of unit quaternions."""
    method, starts, cells, _ = search
    fixed, init = lax.stop_gradient((samples, init))
    blocks = in_blocks(fixed)
    start = projected.start(blocks) if init is None else init
    if init is None and samples.cancellation is not None:
        concave = inversion.definite_inverse(Summary(slope)(start, blocks)[1])[1] == 0
        samples = projected.fail_if_signed(samples, concave)
        blocks = blocks._replace(status=samples.status)

    def attempt(samples: Samples, start: Quaternion) -> Attempt:
        return _with_cost(descend(samples, start, search), samples)

    def prove(samples: Samples, so_far: tuple[Attempt, Array]) -> tuple[Attempt, Array]:
        return branch_and_bound.search(samples, partial(attempt, samples), *so_far, cells)

    if starts == 1:
        found = sparing_stragglers(partial(descend, search=search), blocks, start)
    else:
        found = _from_starts(blocks, start, search)
    best = _with_cost(found, blocks)
    unique = is_unique(best.found.state, blocks)
    if method == "global":
        proven = unique & best.found.converged
        best, unique = only_for(
            fixed.is_ok() & ~proven, prove, fixed, (best, proven), cells // 8 + 1
        )
    point = differentiable(_STATIONARITY, best.found.state, samples, axis_names(samples.groups))
    return best.found.estimate(point, samples.status, unique)


def loss(relative: Quaternion) -> Array:
    return metrics.distance(relative, "geodesic", squared=True)


def descend(samples: Samples, start: Quaternion, search: Search = _DEFAULT) -> Progress:
    """Descend to a local minimum. Only negative weights can make a saddle."""
    if samples.cancellation is None:
        return _iterate(samples, start, samples.is_ok(), search)

    def attempt(start: Quaternion, active: Array) -> tuple[Attempt, Array]:
        found = _iterate(samples, start, active, search)
        _, hessian = Summary(slope)(found.state, samples)
        return _with_cost(found, samples), inversion.definite_inverse(hessian)[1] == 0

    return search_with_kicks(attempt, start, samples.is_ok(), radial.kicked, samples.load)


def _with_cost(found: Progress, samples: Samples) -> Attempt:
    return Attempt(found, Summary(_cost)(found.state, samples))


def _cost(point: Quaternion, samples: Samples) -> Array:
    return samples.average(loss(radial.relative(point, samples)))


def slope(point: Quaternion, samples: Samples, curved: bool = True) -> tuple[Vector, Matrix]:
    """The negative gradient of half the cost, and if `curved` its Hessian."""
    terms = radial.squared_distance(point, samples, leave_ridges=True)
    return terms.neg_gradient(samples), terms.hessian(samples) if curved else ()


def newton_step(neg_gradient: Vector, hessian: Matrix) -> tuple[Vector, Array]:
    """The step, and whether it is sure to descend."""
    inverse, det = inversion.definite_inverse(hessian)
    step = matrix.apply(inverse, neg_gradient)
    descends = radial.newton_descends(jnp.sqrt(dot(step, step)), dot(neg_gradient, step))
    return step, barrier((det > 0) & descends)


def _iterate(samples: Samples, start: Quaternion, active: Array, search: Search) -> Progress:
    """Riemannian gradient descent, or Newton's method where its step is sure to descend."""
    tol = search.stopping.tolerance(start[0], default_in_eps=8 * samples.condition_number())
    curved = search.method != "fixed_point" or samples.cancellation is not None

    def step(point: Quaternion) -> tuple[Quaternion, Array, Array]:
        neg_gradient, hessian = Summary(slope, options=(curved,))(point, samples)
        move = neg_gradient  # The Hessian is at most I, so this unit step always descends,
        if curved:
            if samples.cancellation is not None:  # unless a weight is negative
                curvature = max_abs([jnp.ones_like(tol), *map(norm, hessian)])
                move = scale(1 / jnp.maximum(curvature, norm(neg_gradient)), neg_gradient)
            newton, descends = newton_step(neg_gradient, hessian)
            move = select(descends, newton, move)
        residual = jnp.sqrt(dot(neg_gradient, neg_gradient))
        return quaternion.move(point, move), residual, residual <= tol

    return iterate(step, start, active, search.stopping, samples.load)


def is_unique(point: Quaternion, samples: Samples) -> Array:
    return Summary(Tangents.at, Tangents.merged)(point, samples).prove() & samples.none_negative()


class Tangents(NamedTuple):
    """What can prove that a nearly stationary point is the only global minimiser.

    θ² is convex in sin²(θ/2), and so lies above its tangent. Those tangents add up to a quadratic
    form, with the curvature λ = Σ w (θ/2) cot(θ/2) − λmax(Σ w (θ/2) tan(θ/2) uuᵀ) at the point. If
    λ > 0, all minimisers are within 2 atan(|gradient|/λ). There is only one if that is too near to
    be a half turn from any sample, as the cost is then strictly convex.
    """

    neg_gradient: Vector
    curvature: Matrix
    clearance: Array  # the least cos(θ/2), less what rounding may have added
    within_quarter_turn: Array

    @staticmethod
    def at(point: Quaternion, samples: Samples) -> "Tangents":
        terms, c = radial.squared_distance(point, samples), radial.relative(point, samples)[0]
        clearance = jnp.abs(c) - _MARGIN * eps(c)
        outer = -divide(0.5 * jnp.abs(terms.along), clearance, clearance > 0)
        return Tangents(
            terms.neg_gradient(samples),
            terms._replace(outer=outer).hessian(samples),
            -samples.max(-clearance),
            radial.within_quarter_turn(point, samples),
        )

    @staticmethod
    def merged(point: Quaternion, parts: "Tangents", blocks: Groups) -> "Tangents":
        return added(point, parts, blocks)._replace(clearance=-blocks.max(-parts.clearance))

    def prove(self) -> Array:
        is_clear, gradient = self.clearance > 0, norm(self.neg_gradient)
        least = divide(gradient + _MARGIN * eps(gradient), self.clearance, is_clear)
        _, det = inversion.definite_inverse(matrix.shift(self.curvature, -least))
        return (is_clear & (det > 0)) | self.within_quarter_turn


def _from_starts(samples: Samples, start: Quaternion, search: Search) -> Progress:
    """`start`, and the others spread evenly round it."""
    others = spiral(search.starts - 1, start[0].dtype)
    offsets = tuple(map(jnp.append, quaternion.identity(start[0]), others))

    def attempt(_: Attempt, running: Array, count: Array, memory: None) -> Any:
        turned = quaternion.multiply(start, tuple(x[count] for x in offsets))
        found = _with_cost(descend(samples, turned, search), samples)
        return found, count + 1 < search.starts, memory

    return best_of(attempt, start, samples.is_ok(), None)[0]
