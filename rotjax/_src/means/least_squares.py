"""The rotation or pose X with the least Σ hᵀΛh, where h = log(X⁻¹·sample) and Λ is its information.

Each of the samples' `points` is a pair of its components and its Λ.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Vector, definite, matrix, quaternion, tangent
from ..algebra.scalar import divide, eps, is_normal, max_abs
from ..algebra.spiral import spiral
from ..algebra.vector import add, dot, or_zero, scale, select, subtract, total
from ..core.compaction import with_compaction
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Progress, Stopping, iterate
from ..core.restarts import Attempt, best_of
from ..core.samples import Samples
from ..core.status import Estimate, Status
from ..core.terms import Mean
from ..maps.procrustes import nearest_quaternion
from ..xla import (
    FLAT,
    as_rows,
    barrier,
    materialize,
    materialize_jointly,
    pack,
    reciprocal_sqrt,
    unpack,
)

Sample = tuple[Vector, Matrix]
_STOPPING = Stopping(None, 100)
_STARTS = 12  # further ones, for a set with a sample beyond a quarter turn
_ROUNDING = 8  # eps
_ISOTROPY = 1e-3  # added for the start, which so follows the samples along an unobserved axis


class _Damping(NamedTuple):
    """`level`·diag(`scales`) covers the rounding of a set's information, which may be singular."""

    level: Array
    scales: Vector

    def solve(self, hessian: Vector, v: Vector) -> tuple[Vector, Array]:
        return definite.solve(definite.shift(matrix.from_upper(hessian), *self), v)


def solve(samples: Samples, slack: float) -> tuple[Estimate, Matrix, Array]:
    """The minimiser, its covariance, and whether that exists. A Λ may be indefinite by `slack`."""
    information, start = _start(lax.stop_gradient(samples))
    samples = samples.fail_where(total(definite.block_traces(information)) == 0, Status.NO_SAMPLES)
    for trace in definite.block_traces(information):  # whose products would leave the type's range
        reciprocal = divide(1, trace, trace > 0)
        is_moderate = is_normal(eps(trace) * trace) & is_normal(eps(trace) * reciprocal)
        samples = samples.fail_where((trace > 0) & ~is_moderate, Status.BAD_WEIGHT)
    scales, level = definite.scales(information), jnp.full_like(start[0], _ROUNDING * eps(start[0]))
    is_semidefinite, is_observed = (
        definite.is_definite(definite.shift(information, x, scales)) for x in (level, -level)
    )
    stored = materialize_jointly((jnp.where(is_semidefinite, level, 2 * slack), *scales))
    damping = _Damping(stored[0], stored[1:])

    # Far from the origin, the steps of a translation would be lost to rounding.
    (points, matrices), origin = samples.points, start[4:]
    points = points[:4] + subtract(points[4:], samples.sets.to_samples(origin))
    samples = samples._replace(points=(points, matrices))
    fixed, start = lax.stop_gradient(samples), start[:4] + tuple(map(jnp.zeros_like, origin))

    found = with_compaction(_search, fixed, (start, damping), cost=8)
    point = differentiable(_STATIONARITY, found.state, (samples, damping))
    inverse = definite.inverse(matrix.from_upper(_means(samples, _hessian, point)))
    unique = is_observed & _is_unique(found.state, fixed, information)
    estimate = found.estimate(point[:4] + add(point[4:], origin), samples.status, unique)
    return estimate, matrix.times(1 / samples.total, inverse), is_observed & (inverse[0][0] > 0)


def _means(samples: Samples, formula: Callable[..., Vector], *at: Any) -> Vector:
    """The mean of each value of a costly formula. Packed, they share their work in one fusion."""

    def terms(sample: Sample, *at: Any) -> Mean:
        if samples.weights is not None:  # or a huge value could overflow behind the mask
            translation, information = or_zero(samples.counted(), (sample[0][4:], sample[1]))
            sample = sample[0][:4] + translation, information
        values = jnp.broadcast_arrays(samples.like(), *formula(sample, *at))[1:]
        return Mean(values=materialize(list(map(pack, as_rows(values, FLAT)))))

    return tuple(x for row in samples.reduce(terms, *at) for x in unpack(row))


def _start(samples: Samples) -> tuple[Matrix, Vector]:
    """The mean Λ, and the minimiser with the chord 2 sin(θ/2) in place of each angle θ."""

    def terms(sample: Sample) -> Vector:
        point, information = sample
        traces = definite.block_traces(information)
        gain = matrix.shift(matrix.times(-1, information), (0.5 + _ISOTROPY) * traces[0])
        pull = matrix.entries(matrix.multiply(quaternion.to_matrix(point[:4]), gain))
        return pull + scale(traces[-1], point[4:]) + matrix.upper(information)

    means, split = _means(samples, terms), 6 + len(samples.points[1])
    information = matrix.from_upper(means[split:])
    weight = definite.block_traces(information)[-1]
    rotation = unpack(nearest_quaternion(pack(as_rows(means[:9], 3))))
    return information, rotation + scale(divide(1, weight, weight > 0), means[9:split])


def _residual(sample: Sample, point: Vector) -> tuple[Vector, Vector]:
    """h and Λh. Each fusion that reads them would otherwise take the logarithm again."""
    h = materialize_jointly(tangent.log(point, sample[0]))
    return h, materialize_jointly(matrix.apply(sample[1], h))


def _expansion(sample: Sample, point: Vector, share: Any = None) -> tuple[Vector, ...]:
    """h, Λh, the negative gradient, and JᵀΛJ plus a `share` of the rest of the Hessian."""
    h, p = _residual(sample, point)
    pull = tangent.pullback(h)
    hessian = matrix.upper(tuple(map(pull, matrix.transpose(tuple(map(pull, sample[1]))))))
    if share is not None:
        rest = scale(share, matrix.upper(tangent.curvature(h, p)))
        hessian = add(hessian, definite.stored(rest))
    return h, p, pull(p), hessian


def _neg_gradient(sample: Sample, point: Vector) -> Vector:
    h, p = _residual(sample, point)
    return tangent.pullback(h)(p)


def _hessian(sample: Sample, point: Vector, share: float | None = None) -> Vector:
    return _expansion(sample, point, share)[3]


def _solve(point: Vector, data: tuple[Samples, _Damping], change: Vector) -> Vector:
    """A step of iterative refinement takes the damping out again."""
    samples, damping = data
    hessian = _means(samples, partial(_hessian, share=1.0), point)
    rate, _ = damping.solve(hessian, change)
    held_back = tuple(damping.level * x * y for x, y in zip(damping.scales, rate))
    return add(rate, damping.solve(hessian, held_back)[0])


_STATIONARITY = Stationarity(
    lambda point, data: _means(data[0], _neg_gradient, point), _solve, tangent.velocity
)


class _Best(NamedTuple):
    """The best point of a descent so far, which lies one `step` behind the next point to try."""

    step: Vector
    cost: Array
    noise: Array  # the rounding error of the cost
    decrease: Array  # that the step promises
    share: Array  # for `_expansion`: 0 is the Gauss-Newton method, and 1 is Newton's
    remote: Array  # the share of the samples beyond a quarter turn


def _is_remote(h: Vector) -> Array:
    return (dot(h[:3], h[:3]) > (jnp.pi / 2) ** 2).astype(h[0].dtype)


def _terms(sample: Sample, point: Vector, share: Array, level: Array) -> Vector:
    h, p, neg_gradient, hessian = _expansion(sample, point, share)
    sizes = (1.0,) * 3 + ((max_abs(h[3:] + point[4:]),) * 3 if h[3:] else ())
    errors = (_ROUNDING * eps(level) * x for x in sizes)
    squares = tuple(level * x * x + error * (abs(x) + error) for x, error in zip(h, errors))
    noise = dot(definite.scales(sample[1]), squares)
    return dot(h, p), noise, _is_remote(h), *neg_gradient, *hessian


def _step(samples: Samples, damping: _Damping, state: tuple[Vector, _Best]) -> Any:
    """Newton's method, which backtracks if the cost rises.

    Where the Hessian is indefinite the point stays, and the next pass is nearer to Gauss-Newton.
    """
    point, old = state
    means, size = _means(samples, _terms, point, old.share, damping.level), len(old.step)
    (cost, noise, remote), neg_gradient = means[:3], means[3 : 3 + size]
    step, is_convex = damping.solve(means[3 + size :], neg_gradient)
    falls = barrier(cost <= old.cost + noise + old.noise)
    decrease = jnp.where(is_convex, dot(step, neg_gradient), old.decrease)

    # The error after Newton's step is about its square, unless rounding stops that first.
    turn, weighted = dot(step[:3], step[:3]), dot(damping.scales, tuple(x * x for x in step))
    is_tiny = 16 * (turn + weighted / total(damping.scales[:3])) <= eps(cost)
    stalls = (decrease <= noise) & (4 * decrease >= old.decrease)
    converged = falls & is_convex & (old.share == 1) & (is_tiny | stalls)

    step = scale(reciprocal_sqrt(jnp.maximum(turn, 1)), step)  # at most a radian
    share = jnp.where(is_convex, jnp.minimum(2 * old.share, 1), 0.25 * old.share)
    ahead = _Best(step, cost, noise, decrease, share, remote)
    best = select(falls, ahead, old._replace(step=scale(0.25, old.step)))
    move = materialize_jointly(select(falls, step, scale(-0.75, old.step)))
    point = materialize_jointly(tangent.move(point, move))
    return (point, best), jnp.where(converged, turn, jnp.sqrt(turn)), converged


def _search(samples: Samples, given: tuple[Vector, _Damping]) -> Progress:
    """A sample's pull flips at a half turn, so a wide set may have several local minima."""
    (start, damping), zero = given, jnp.zeros_like(samples.total)
    turns = tuple(map(jnp.append, quaternion.identity(zero), spiral(_STARTS, zero.dtype)))
    blank = _Best((zero,) * (len(start) - 1), zero + jnp.inf, zero, zero + jnp.inf, zero + 1, zero)
    step = partial(_step, samples, damping)

    def attempt(_: Attempt, running: Array, count: Array, memory: None) -> Any:
        is_next = lax.iota(count.dtype, _STARTS + 1) == count  # a gather fails on an explicit mesh
        turn = tuple(x.sum() for x in or_zero(is_next, turns))
        point = quaternion.multiply(start[:4], turn) + start[4:]
        found = iterate(step, (point, blank), running, _STOPPING, samples.schedule)
        point, end = found.state
        back = materialize_jointly(or_zero(~found.converged, scale(-1, end.step)))
        point = materialize_jointly(tangent.move(point, back))  # the last try may have overshot
        cost = end.cost + jnp.where(count > 0, end.noise, 0)  # a tie goes to the first start
        again = ((count > 0) | (end.remote > 0) | ~found.converged) & (count < _STARTS)
        return Attempt(found._replace(state=point), cost), again, memory

    return best_of(attempt, start, samples.is_ok(), None, samples.schedule)[0]


def _is_unique(point: Vector, samples: Samples, information: Matrix) -> Array:
    """Whether a stationary point is proven to be the only global minimiser.

    In units that give each block of the mean Λ a trace of 1, let λ be its least eigenvalue and S
    the mean of tr(Λ)|h|². The chords show that a cheaper point lies within 2 asin √(S/λ), if Λ is
    taken with its translation marginalised out. With all samples within a quarter turn, a step d
    that short changes each h by −J d, give or take |h||d|²/7, or twice that for poses. So the cost
    rises if S < λ/2, or λ/4 for poses.
    """
    size, traces = len(information), definite.block_traces(information)
    units = tuple(divide(1, x, x > 0) for x in traces)

    def terms(sample: Sample, point: Vector, traces: Vector, units: Vector) -> Vector:
        h = tangent.log(point, sample[0])
        squares = tuple(dot(h[k : k + 3], h[k : k + 3]) for k in range(0, size, 3))
        spread = dot(definite.block_traces(sample[1]), units) * dot(squares, traces) * units[0]
        safe = definite.shift(sample[1], _ROUNDING * eps(spread), definite.scales(sample[1]))
        marginal = definite.sweep(safe, range(3, size))[0]
        return spread, _is_remote(h), *matrix.upper(tuple(row[:3] for row in marginal[:3]))

    spread, remote, *marginal = _means(samples, terms, point, traces, units)
    diagonal = definite.axis_traces(information)
    whole, turning = (
        definite.is_definite(definite.shift(x, -2 * len(traces) * spread, diagonal))
        for x in (information, matrix.from_upper(tuple(marginal)))
    )
    return whole & turning & (remote == 0)
