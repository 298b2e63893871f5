"""The rotation or pose X with the least Σ hᵀΛh, where h = log(X⁻¹·sample) and Λ is its information.

Each of the samples' `points` is a pair of its components and its Λ.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Vector, definite, matrix, quaternion, tangent
from ..algebra.scalar import divide, eps
from ..algebra.spiral import spiral
from ..algebra.vector import add, dot, scale, select, subtract, total
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Attempt, Progress, Stopping, best_of, iterate
from ..core.samples import Samples
from ..core.status import Estimate, Status
from ..core.stragglers import sparing_stragglers
from ..core.terms import Mean
from ..maps.procrustes import nearest_quaternion
from ..xla import materialize, materialize_jointly, pack, reciprocal_sqrt, unpack

Sample = tuple[Vector, Matrix]
_STOPPING = Stopping(None, 100)
_STARTS = 12  # further ones, for a set with a sample beyond a quarter turn
_ROUNDING = 8  # eps
_ISOTROPY = 1e-3  # added for the start, which so follows the samples along an unobserved axis


class _Damping(NamedTuple):
    """`level`·diag(`scales`) covers the rounding of a set's information."""

    level: Array
    scales: Vector

    def inverse(self, hessian: Matrix) -> Matrix:
        return definite.inverse(definite.shift(hessian, self.level, self.scales))


def solve(samples: Samples, slack: float) -> tuple[Estimate, Matrix, Array]:
    """The minimiser, its covariance, and whether that exists. A Λ may be indefinite by `slack`."""
    information, start = _start(lax.stop_gradient(samples))
    samples = samples.fail_where(total(definite.block_traces(information)) == 0, Status.NO_SAMPLES)
    scales, level = definite.scales(information), _ROUNDING * eps(start[0])
    is_rounded, is_observed = (
        definite.is_definite(definite.shift(information, x, scales)) for x in (level, -level)
    )
    damping = _Damping(jnp.where(is_rounded, jnp.full_like(start[0], level), 2 * slack), scales)
    damping = _Damping((x := materialize_jointly((damping.level, *scales)))[0], x[1:])

    # Far from the origin, the steps of a translation would be lost to rounding.
    (points, matrices), origin = samples.points, start[4:]
    points = points[:4] + subtract(points[4:], samples.groups.to_samples(origin))
    samples = samples._replace(points=(points, matrices))
    fixed, start = lax.stop_gradient(samples), start[:4] + tuple(map(jnp.zeros_like, origin))

    found = sparing_stragglers(_search, fixed, (start, damping))
    point = differentiable(_STATIONARITY, found.state, (samples, damping))
    covariance = definite.inverse(definite.from_upper(_means(samples, _gauss_newton, point)))
    unique = is_observed & _is_unique(found.state, fixed, information)
    estimate = found.estimate(point[:4] + add(point[4:], origin), samples.status, unique)
    return (
        estimate,
        matrix.times(1 / samples.total, covariance),
        is_observed & (covariance[0][0] > 0),
    )


def _means(samples: Samples, formula: Any, *at: Any) -> Vector:
    """The mean of each value of a costly formula. They are packed, so as to share their work."""

    def terms(sample: Sample, *at: Any) -> Mean:
        values = jnp.broadcast_arrays(samples.like(), *formula(sample, *at))[1:]
        rows = [pack(values[k : k + 16]) for k in range(0, len(values), 16)]
        return Mean(values=materialize(rows))

    return tuple(x for row in samples.reduce(terms, *at) for x in unpack(row))


def _start(samples: Samples) -> tuple[Matrix, Vector]:
    """The mean Λ, and the minimiser with the chord 2 sin(θ/2) in place of each angle θ."""

    def terms(sample: Sample) -> Vector:
        point, information = sample
        trace, *others = definite.block_traces(information)
        gain = matrix.shift(matrix.times(-1, information), (0.5 + _ISOTROPY) * trace)
        pull = matrix.entries(matrix.multiply(quaternion.to_matrix(point[:4]), gain))
        return pull + scale(total(others or [trace]), point[4:]) + definite.upper(information)

    means, size = _means(samples, terms), len(samples.points[1])
    information = definite.from_upper(means[6 + size :])
    weight = definite.block_traces(information)[-1]
    rotation = unpack(nearest_quaternion(pack((means[:3], means[3:6], means[6:9]))))
    return information, rotation + scale(divide(1, weight, weight > 0), means[9 : 6 + size])


def _residual(sample: Sample, point: Vector) -> tuple[Vector, Vector]:
    """h and Λh."""
    h = tangent.log(point, sample[0])
    return h, materialize_jointly(matrix.apply(sample[1], h))


def _neg_gradient(sample: Sample, point: Vector) -> Vector:
    h, p = _residual(sample, point)
    return tangent.pullback(h)(p)


def _hessian(information: Matrix, h: Vector, p: Vector, share: Array | float | None) -> Vector:
    pull = tangent.pullback(h)
    half = matrix.transpose(tuple(map(pull, information)))
    found = definite.upper(tuple(map(pull, half)))
    if share is None:
        return found
    return add(found, definite.stored(scale(share, definite.upper(tangent.curvature(h, p)))))


def _gauss_newton(sample: Sample, point: Vector) -> Vector:
    return _hessian(sample[1], *_residual(sample, point), None)


def _newton(sample: Sample, point: Vector) -> Vector:
    return _hessian(sample[1], *_residual(sample, point), 1.0)


def _solve(point: Vector, data: tuple[Samples, _Damping], change: Vector) -> Vector:
    """A step of iterative refinement takes the damping out again."""
    samples, damping = data
    inverse = damping.inverse(definite.from_upper(_means(samples, _newton, point)))
    rate = materialize_jointly(matrix.apply(inverse, change))
    held_back = tuple(damping.level * x * y for x, y in zip(damping.scales, rate))
    return materialize_jointly(add(rate, matrix.apply(inverse, held_back)))


_STATIONARITY = Stationarity(
    lambda point, data: _means(data[0], _neg_gradient, point), _solve, tangent.velocity
)


class _State(NamedTuple):
    point: Vector
    step: Vector  # that led here from the best point so far
    cost: Array  # there, and its rounding error
    noise: Array
    decrease: Array  # that the step promised
    share: Array  # of the Hessian's second-order term: 0 for Gauss-Newton, and 1 for Newton
    remote: Array  # the share of samples beyond a quarter turn


def _terms(sample: Sample, point: Vector, share: Array, level: Array) -> Vector:
    h, p = _residual(sample, point)
    length = total(map(jnp.abs, (h[0], *h[3:], *point[4:])[1:] or h))
    errors = scale(_ROUNDING * eps(length), (jnp.ones_like(length),) * 3 + (length,) * 3)
    noise = dot(
        definite.scales(sample[1]),
        tuple(level * x * x + e * (jnp.abs(x) + e) for x, e in zip(h, errors)),
    )
    remote = (dot(h[:3], h[:3]) > (jnp.pi / 2) ** 2).astype(noise.dtype)
    return dot(h, p), noise, remote, *tangent.pullback(h)(p), *_hessian(sample[1], h, p, share)


def _step(samples: Samples, damping: _Damping, old: _State) -> tuple[_State, Array, Array]:
    """Newton's step, which is taken back in part if the cost rises.

    Where the Hessian is indefinite the point stays, and the next pass is nearer to Gauss-Newton.
    """
    size = len(old.step)
    cost, noise, remote, *rest = _means(samples, _terms, old.point, old.share, damping.level)
    inverse = damping.inverse(definite.from_upper(tuple(rest[size:])))
    step = materialize_jointly(matrix.apply(inverse, tuple(rest[:size])))
    decrease, turn = dot(step, tuple(rest)), dot(step[:3], step[:3])
    is_convex, falls = inverse[0][0] > 0, cost <= old.cost + noise + old.noise

    # The error after Newton's step is about its square, unless rounding stops that first.
    shift = dot(damping.scales[3:], tuple(x * x for x in step[3:])) if size > 3 else 0
    square = turn + shift / total(damping.scales[:3])
    stalls = (decrease <= noise) & (4 * decrease >= old.decrease)
    converged = falls & is_convex & (old.share == 1) & (stalls | (16 * square <= eps(cost)))

    step = scale(reciprocal_sqrt(jnp.maximum(turn, 1)), step)
    share = jnp.where(is_convex, jnp.minimum(2 * old.share, 1), 0.25 * old.share)
    ahead = _State(
        (), step, cost, noise, jnp.where(is_convex, decrease, old.decrease), share, remote
    )
    back = old._replace(point=(), step=scale(0.25, old.step))
    move = materialize_jointly(select(falls, step, scale(-0.75, old.step)))
    point = materialize_jointly(tangent.move(old.point, move))
    residual = jnp.where(converged, turn, jnp.sqrt(turn))
    return select(falls, ahead, back)._replace(point=point), residual, converged


def _search(samples: Samples, given: tuple[Vector, _Damping]) -> Progress:
    """A sample's pull flips at a half turn, so a wide set may have several local minima."""
    start, damping = given
    zero = jnp.zeros_like(start[0])
    turns = tuple(map(jnp.append, quaternion.identity(zero), spiral(_STARTS, zero.dtype)))

    def attempt(_: Attempt, running: Array, count: Array, memory: None) -> Any:
        point = quaternion.multiply(start[:4], tuple(x[count] for x in turns)) + start[4:]
        first = _State(
            point, (zero,) * (len(point) - 1), zero + jnp.inf, zero, zero + jnp.inf, zero + 1, zero
        )
        found = iterate(partial(_step, samples, damping), first, running, _STOPPING, samples.load)
        end = found.state
        # A later start must win by more than rounding.
        cost = end.cost + jnp.where(count > 0, end.noise, 0)
        again = ((count > 0) | (end.remote > 0) | ~found.converged) & (count < _STARTS)
        return Attempt(found._replace(state=end.point), cost), again, memory

    return best_of(attempt, start, samples.is_ok(), None, samples.load)[0]


def _is_unique(point: Vector, samples: Samples, information: Matrix) -> Array:
    """Whether a stationary point is proven to be the only global minimiser.

    In units that give each block of the mean Λ a trace of 1, let λ be its least eigenvalue and S the
    mean of tr(Λ)|h|². The chords show that a cheaper point lies within 2 asin √(S/λ), if Λ is taken
    with its translation marginalised out. With all samples within a quarter turn, a step d that
    short changes each h by −J d, give or take |h||d|²/7, or twice that for poses. So the cost rises
    if S < λ/2, or λ/4 for poses.
    """
    size, traces = len(information), definite.block_traces(information)
    units = tuple(divide(1, x, x > 0) for x in traces)

    def terms(sample: Sample, point: Vector, traces: Vector, units: Vector) -> Vector:
        h = tangent.log(point, sample[0])
        squares = tuple(dot(h[k : k + 3], h[k : k + 3]) for k in range(0, size, 3))
        spread = dot(definite.block_traces(sample[1]), units) * dot(squares, traces) * units[0]
        safe = definite.shift(sample[1], _ROUNDING * eps(spread), definite.scales(sample[1]))
        marginal = definite.sweep(safe, range(3, size))[0]
        remote = (squares[0] > (jnp.pi / 2) ** 2).astype(spread.dtype)
        return spread, remote, *definite.upper(tuple(row[:3] for row in marginal[:3]))

    spread, remote, *marginal = _means(samples, terms, point, traces, units)
    diagonal = definite.axis_traces(information)
    whole, turning = (
        definite.is_definite(definite.shift(x, -2 * len(traces) * spread, diagonal))
        for x in (information, definite.from_upper(tuple(marginal)))
    )
    return whole & turning & (remote == 0)
