"""The Karcher mean: the rotation with the least mean squared angle to the samples."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, inversion, matrix, metrics, quaternion
from ..algebra.scalar import divide, eps, max_abs
from ..algebra.spiral import spiral
from ..algebra.vector import dot, norm, scale, select
from ..core import layouts
from ..core.arguments import ArrayLike, Axes, AxisName, integer, one_of
from ..core.blocks import in_blocks
from ..core.compaction import compacted, with_compaction
from ..core.compiling import compiled
from ..core.implicit import differentiable
from ..core.iteration import Progress, Stopping, iterate
from ..core.representations import Representation, Spatial, matrices_like
from ..core.restarts import Attempt, best_of, search_with_kicks
from ..core.sample_inputs import read_per_set, read_samples
from ..core.samples import Samples
from ..core.sets import axis_names
from ..core.status import Estimate, MaybeInfo, optional_info
from ..core.terms import Max, Mean
from ..xla import barrier
from . import branch_and_bound, karcher_so_n, projected, radial, traps

Method = Literal["fixed_point", "newton", "global"]
MAX_ITER = 100
_MARGIN = 32  # eps
_STATIONARITY = radial.stationarity(radial.at_all_samples(radial.squared_distance))


class Search(NamedTuple):
    method: Method = "fixed_point"
    starts: int = 1
    cells: int = branch_and_bound.CELLS
    stopping: Stopping = Stopping(None, MAX_ITER)


_DEFAULT = Search()


@optional_info
@compiled(layout=layouts.sets(R=2), tile=True)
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

    A descent finds a minimum, at which the mean logarithm Σ wᵢ log(XᵀRᵢ) / Σ wᵢ is 0. In three
    dimensions it then looks beyond any sample near a half turn, which could hide a lower one.
    `info.unique` says whether the result is proven to be the global minimum, as it nearly always is
    with noise of up to 0.7 rad on each axis. For a proof beyond that, use `method="global"`.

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
        init: Where to start, `(..., n, n)`, to get the local minimum near it. The default is the
            projected mean.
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
        start, samples = read_per_set(rep, init, "init", samples)
    if isinstance(rep, Spatial):
        return rep.report(mean(samples, start, search), return_info)
    if method == "global" or starts > 1:
        raise ValueError(f"`starts` and `method` 'global' need 3×3 rotations, got {rep.trailing}")
    estimate = karcher_so_n.mean(samples, start, method == "newton", stopping)
    return rep.report(estimate, return_info)


def mean(samples: Samples, init: Quaternion | None = None, search: Search = _DEFAULT) -> Estimate:
    """The Karcher mean of unit quaternions."""
    fixed, start = lax.stop_gradient((samples, init))
    blocks = in_blocks(fixed)
    if start is None:
        start = projected.start(blocks)
        if samples.cancellation is not None:
            samples = projected.fail_if_signed(samples, ~_is_convex_at(start, blocks))
            blocks = blocks._replace(status=samples.status)

    stays_near = init is not None or samples.cancellation is not None
    solve = partial(descend if stays_near else minimize, search=search)
    if search.starts > 1:
        found = _from_starts(solve, blocks, start, search.starts)
    else:
        found = with_compaction(solve, blocks, start)
    unique = is_unique(found.state, blocks)
    if search.method == "global":
        so_far = _with_cost(found, blocks), unique & found.converged
        needed = fixed.is_ok() & ~so_far[1]
        (found, _), unique = compacted(
            needed, partial(_prove, search), fixed, so_far, search.cells // 8 + 1
        )
    point = differentiable(_STATIONARITY, found.state, samples, axis_names(samples.sets))
    return found.estimate(point, samples.status, unique)


def minimize(samples: Samples, start: Quaternion, search: Search = _DEFAULT) -> Progress:
    """Descend, and look beyond the samples that may trap the descent. No weight may be negative."""

    def attempt(start: Quaternion, active: Array) -> Progress:
        return _descent(samples, start, active, search)[0]

    found, remoteness = _descent(samples, start, samples.is_ok(), search)
    return traps.escape(samples, found, remoteness, attempt, partial(_with_cost, samples=samples))


def descend(samples: Samples, start: Quaternion, search: Search = _DEFAULT) -> Progress:
    """Descend to a local minimum. Only negative weights can make a saddle."""
    if samples.cancellation is None:
        return _descent(samples, start, samples.is_ok(), search)[0]

    def attempt(start: Quaternion, active: Array) -> tuple[Attempt, Array]:
        found = _descent(samples, start, active, search)[0]
        return _with_cost(found, samples), ~_is_convex_at(found.state, samples)

    return search_with_kicks(attempt, start, samples.is_ok(), radial.kicked, samples.schedule)


def _descent(
    samples: Samples, start: Quaternion, active: Array, search: Search
) -> tuple[Progress, Array]:
    """Where the descent ends, and the `radial.remoteness` of the samples from there."""
    tol = search.stopping.tolerance(start[0], default_in_eps=8 * samples.condition_number())
    if search.method != "fixed_point" or samples.cancellation is not None:
        return _newton(samples, start, active, tol, search.stopping)

    def step(point: Quaternion) -> tuple[Quaternion, Array, Array]:
        """The Hessian is at most I, so a step by the mean logarithm always descends."""
        mean_log = samples.reduce(_logarithm, point)
        residual = jnp.sqrt(dot(mean_log, mean_log))
        return quaternion.move(point, mean_log), residual, residual <= tol

    found = iterate(step, start, active, search.stopping, samples.schedule)
    return found, samples.reduce(radial.remoteness, found.state)


def _logarithm(q: Quaternion, point: Quaternion) -> Mean:
    return radial.squared_distance(q, point, leave_ridges=True).neg_gradient()


def _second_order(q: Quaternion, point: Quaternion) -> tuple[Mean, radial.Hessian, Max]:
    terms = radial.squared_distance(q, point, leave_ridges=True)
    return terms.neg_gradient(), terms.hessian(), radial.remoteness(q, point)


def _newton(
    samples: Samples, start: Quaternion, active: Array, tol: Array, stopping: Stopping
) -> tuple[Progress, Array]:
    """Newton's method where its step is sure to descend, and otherwise gradient descent."""

    def step(state: tuple[Quaternion, Array]) -> tuple[tuple[Quaternion, Array], Array, Array]:
        mean_log, curvature, remoteness = samples.reduce(_second_order, state[0])
        hessian, move = curvature.matrix(), mean_log
        inverse, det = inversion.definite_inverse(hessian)
        newton = matrix.apply(inverse, mean_log)
        residual, length = (jnp.sqrt(dot(x, x)) for x in (mean_log, newton))
        descends = barrier((det > 0) & radial.newton_descends(length, dot(mean_log, newton)))
        converged = residual <= tol
        if samples.cancellation is None:
            # Unless a sample passes a half turn, the Hessian changes by less than twice the
            # distance moved. That bounds the next residual, and saves the pass that would find it.
            is_smooth = descends & (length + 64 * eps(length) < -remoteness)
            converged |= is_smooth & (length * length <= tol / 4)
            residual = jnp.where(is_smooth & converged, length * length, residual)
        else:
            steepest = max_abs([jnp.ones_like(tol), residual, *map(norm, hessian)])
            move = scale(1 / steepest, mean_log)
        point = quaternion.move(state[0], select(descends, newton, move))
        return (point, remoteness), residual, converged

    found = iterate(step, (start, jnp.zeros_like(start[0])), active, stopping, samples.schedule)
    return found._replace(state=found.state[0]), found.state[1]


def _is_convex_at(point: Quaternion, samples: Samples) -> Array:
    return inversion.is_definite(samples.reduce(_second_order, point)[1].matrix())


def loss(relative: Quaternion) -> Array:
    return metrics.distance(relative, "geodesic", squared=True)


def _cost(q: Quaternion, point: Quaternion) -> Mean:
    return Mean(loss(radial.relative(q, point)))


def _with_cost(found: Progress, samples: Samples) -> Attempt:
    return Attempt(found, samples.reduce(_cost, found.state))


def _prove(search: Search, samples: Samples, so_far: tuple[Attempt, Array]) -> Any:
    def attempt(start: Quaternion) -> Attempt:
        return _with_cost(descend(samples, start, search), samples)

    return branch_and_bound.search(samples, attempt, *so_far, search.cells)


def is_unique(point: Quaternion, samples: Samples) -> Array:
    """Whether a nearly stationary point is proven to be the only global minimiser.

    θ² is convex in sin²(θ/2), and so lies above its tangent. Those tangents add up to a quadratic
    form, with the curvature λ = Σ w (θ/2) cot(θ/2) − λmax(Σ w (θ/2) tan(θ/2) uuᵀ) at the point. If
    λ > 0, all minimisers are within 2 atan(|gradient|/λ). There is only one if that is too near to
    be a half turn from any sample, as the cost is then strictly convex.
    """
    neg_gradient, curvature, remoteness = samples.reduce(_tangents, point)
    margin = _MARGIN * eps(remoteness)
    clearance = -remoteness - margin
    least = divide(norm(neg_gradient) + margin, clearance, clearance > 0)
    is_curved = inversion.is_definite(matrix.shift(curvature.matrix(), -least))
    proven = ((clearance > 0) & is_curved) | radial.is_within_quarter_turn(remoteness)
    return proven & samples.none_negative()


def _tangents(q: Quaternion, point: Quaternion) -> tuple[Mean, radial.Hessian, Max]:
    terms, farthest = radial.squared_distance(q, point), radial.remoteness(q, point)
    clearance = -farthest.values - _MARGIN * eps(terms.along)
    outer = -divide(0.5 * jnp.abs(terms.along), clearance, clearance > 0)
    return terms.neg_gradient(), terms._replace(outer=outer).hessian(), farthest


def _from_starts(
    solve: Callable[[Samples, Quaternion], Progress],
    samples: Samples,
    start: Quaternion,
    starts: int,
) -> Progress:
    """`start`, and the others spread evenly round it."""
    others = spiral(starts - 1, start[0].dtype)
    offsets = tuple(map(jnp.append, quaternion.identity(start[0]), others))

    def attempt(_: Attempt, running: Array, count: Array, memory: None) -> Any:
        turned = quaternion.multiply(start, tuple(x[count] for x in offsets))
        found = _with_cost(solve(samples, turned), samples)
        return found, count + 1 < starts, memory

    return best_of(attempt, start, samples.is_ok(), None)[0]
