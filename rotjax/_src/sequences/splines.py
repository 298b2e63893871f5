"""Cubic splines on rotations, with continuous angular velocity and acceleration.

Between two keyframes the rotation vector from the first is a Hermite cubic. The rates at the
keyframes make the acceleration continuous, and at the two ends are those of the end steps, as in
SciPy. Each jump in the acceleration depends on the rate at its own keyframe about twice as much as
on those at both neighbours. So a Jacobi iteration, which corrects each rate for its own jump,
halves the error with no pass along the sequence.
"""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Vector, matrix, quaternion, rodrigues
from ..algebra.scalar import eps, expand_like, max_abs, nan_unless
from ..algebra.vector import add, or_zero, scale, select, subtract
from ..core.arguments import ArrayLike, PaddedLength, at_rank, integer
from ..core.compiling import compiled
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Progress, Stopping, iterate
from ..core.layouts import Layout
from ..core.representations import MATRICES, pack_valid
from ..xla import in_chunks, materialize, materialize_jointly
from . import timestamps
from .angular_velocity import Steps, distinct_rows, earlier, later, read_steps
from .interpolation import locate
from .keyframes import keyframe_layout, map_sequences, take_keyframes
from .timestamps import DurationLike, TimeArgument, TimesLike

_STOPPING = Stopping(None, 400)


def spline(
    times: TimesLike,
    R: ArrayLike,
    new_times: TimesLike,
    *,
    order: int = 0,
    axis: int = -1,
    where: ArrayLike | None = None,
    max_gap: DurationLike | None = None,
) -> Array:
    """A cubic spline through keyframes, with continuous angular velocity and acceleration.

    It is SciPy's `RotationSpline`. Outside the keyframes the cubics at the ends go on, for up to
    100,000 of their steps. Across a gap in a recording it keeps the velocities at the edges, and so
    may swing far: `max_gap` gives NaN there instead.

    Times may be floats, integers or `datetime64`. NumPy arrays and lists keep all their digits, so
    Unix seconds and nanoseconds work as they are, also when a jitted function closes over them. As
    JAX arrays or arguments of `jit` they have 32 bits unless `jax_enable_x64` is on, so subtract an
    origin first. A result is NaN where rounding could move a step by more than 3%.

    Args:
        times: The keyframes' times `(N,)`, N ≥ 2. Of equal times only the last counts.
        R: The keyframes `(..., N, 3, 3)`.
        new_times: The times to evaluate at, of any shape `(*M)`.
        order: 0 for rotations, 1 for the angular velocity and 2 for the angular acceleration.
        axis: The batch axis along which the keyframes run.
        where: Booleans `(N,)` or `(..., N)` that say which keyframes count, in each sequence on
            its own. One that does not count is passed over, and may hold anything, as may its time.
        max_gap: The result is NaN between keyframes that are farther apart than this, and farther
            than this beyond the ends. It is in the unit of `times`. For `datetime64` it is a
            `timedelta64`, or a number of seconds.

    Returns:
        Rotations `(..., *M, 3, 3)`, or vectors `(..., *M, 3)` in the body's frame, in radians per
        unit of `times` or its square. For `datetime64` the unit is the second. `*M` takes the place
        of `axis`. A whole sequence is NaN if the times decrease, if fewer than two distinct ones
        count, if a keyframe is bad, or if the times are so uneven and the turns so large that the
        velocities do not settle.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.0], [0, 0, 0.5], [0, 0, 1.5]])
        >>> print(rotjax.spline([0, 1, 3], R, 2.0, order=1)[2].round(4))
        0.5

    References:
        "Smooth Attitude Interpolation", the note behind SciPy's `RotationSpline`, 2019.
    """
    known, asked = timestamps.receive(R, times=times, new_times=new_times)
    return _spline(order, R, known, asked, axis, where, timestamps.receive_gap(max_gap, known))


def _layout(given: Mapping[str, Any]) -> Layout:
    """The layout of interpolation, but here a keyframe costs more than a query."""
    layout = keyframe_layout("R", given)
    return layout._replace(presets=(layout.presets[0][::-1], layout.presets[1]))


@compiled(layout=_layout)
def _spline(
    order: int,
    R: ArrayLike,
    times: TimeArgument,
    new_times: TimeArgument,
    axis: int,
    where: ArrayLike | None,
    max_gap: Array | float | None,
    *,
    length: PaddedLength | None = None,
) -> Array:
    if integer(order, "order") not in (0, 1, 2):
        raise ValueError(f"`order` must be 0, 1 or 2, got {order}")
    f = partial(_spline_at, order)
    return map_sequences(f, MATRICES, R, times, axis, where, length, new_times, max_gap)


def _spline_at(
    order: int, R: Array, times: TimeArgument, count: Any, new_times: TimeArgument, max_gap: Any
) -> Array:
    rows = distinct_rows(R, times, count)
    q, steps, valid_steps, coarse = read_steps(R, rows)
    # An error in a step's rate shrinks to about a quarter with each step beyond it.
    coarse = lax.reduce_window(coarse.ravel(), False, lax.bitwise_or, (7,), (1,), [(3, 3)])
    valid_steps |= _beyond(steps)
    rates, solved = _knot_rates(steps, valid_steps.all(-1, keepdims=True))
    table = q, _hermite(steps, rates)

    def evaluate(new_times: TimeArgument) -> Array:
        index, fraction, located = locate(R, rows.times, rows.size, new_times, max_gap, extend=True)
        located &= ~take_keyframes(coarse, index)
        start, cubic = take_keyframes(table, index)
        rank = start[0].ndim
        located &= jnp.abs(fraction) < 1e5
        valid = expand_like(solved[..., 0], start[0]) & at_rank(located, rank)
        fraction = materialize(jnp.where(valid, at_rank(fraction, rank), 0).astype(R.dtype))
        if order == 0:
            turn = quaternion.exp(cubic.turn(fraction))
            return MATRICES.write(materialize_jointly(quaternion.multiply(start, turn)), valid)
        derivative = cubic.rate if order == 1 else cubic.acceleration
        return pack_valid(derivative(fraction), valid)

    return in_chunks(evaluate, new_times, R.ndim - 3)  # whose temporaries then stay in the cache


class _Cubic(NamedTuple):
    """The rotation vector from a keyframe and its two derivatives in time, as polynomials.

    Their variable is the fraction of the step, and their coefficients start with the highest.
    """

    turns: tuple[Vector, ...]  # without its constant, which is 0
    slopes: tuple[Vector, ...]
    second_derivatives: tuple[Vector, ...]

    def turn(self, t: Array) -> Vector:
        return scale(t, _horner(self.turns, t))

    def rate(self, t: Array) -> Vector:
        return _rate(self.turn(t), materialize(_horner(self.slopes, t)))

    def acceleration(self, t: Array) -> Vector:
        slope, second = materialize((_horner(self.slopes, t), _horner(self.second_derivatives, t)))
        return jax.jvp(_rate, (self.turn(t), slope), (slope, second))[1]


def _horner(coefficients: tuple[Vector, ...], t: Array) -> Vector:
    return reduce(lambda higher, x: add(scale(t, higher), x), coefficients)


def _rate(turn: Vector, slope: Vector) -> Vector:
    """Twice the vector part of q*·q′, for q = exp(turn)."""
    q, rate = jax.jvp(quaternion.exp, (turn,), (slope,))
    return materialize_jointly(scale(2, quaternion.between(q, rate)[1:]))


def _hermite(steps: Steps, rates: Vector) -> _Cubic:
    """The cubics that have the `rates` at both ends of each step."""
    turn, span, _ = steps
    start = scale(span, earlier(rates))
    end = scale(span, matrix.apply(rodrigues.right_jacobian_inverse(turn), later(rates)))
    cube = subtract(add(start, end), scale(2, turn))
    turns = cube, subtract(turn, add(start, cube)), start
    slopes = tuple(scale(k / span, x) for k, x in zip((3, 2, 1), turns))
    return _Cubic(turns, slopes, tuple(scale(k / span, x) for k, x in zip((2, 1), slopes)))


def _knot_rates(steps: Steps, active: Array) -> tuple[Vector, Array]:
    """The angular velocity at each keyframe, and whether they were all found.

    That flag and `active` have an axis of length 1 in place of the keyframes.
    """
    fixed = lax.stop_gradient(steps)
    start = tuple(jnp.concatenate([x[..., :1], x], -1) for x in fixed.mean_rates())
    found = _jacobi(lambda rates: _corrections(rates, fixed), start, active)
    rates = or_zero(found.converged, found.state)
    return differentiable(_STATIONARITY, rates, steps), found.converged


def _jacobi(corrections: Callable[[Vector], Vector], start: Vector, active: Array) -> Progress:
    def step(x: Vector) -> tuple[Vector, Array, Array]:
        change = corrections(x)
        residual, size = (max_abs(v).max(-1, keepdims=True) for v in (change, x))
        return add(x, change), residual, (residual <= 16 * eps(size) * size) & (size < jnp.inf)

    return iterate(step, start, active, _STOPPING)


def _corrections(rates: Vector, steps: Steps) -> Vector:
    cubics, spans = _hermite(steps, rates), steps.spans
    arriving = earlier(cubics.acceleration(jnp.ones_like(spans)))
    leaving = later(cubics.second_derivatives[-1])
    inner = scale(0.25 / (1 / earlier(spans) + 1 / later(spans)), subtract(leaving, arriving))
    means = steps.mean_rates()
    # The last keyframe has the rate of the step before it, and so has any padding.
    inner = select(later(_beyond(steps)), earlier(subtract(means, later(rates))), inner)
    return tuple(
        jnp.concatenate([mean[..., :1] - x[..., :1], change, mean[..., -1:] - x[..., -1:]], -1)
        for x, change, mean in zip(rates, inner, means)
    )


def _beyond(steps: Steps) -> Array:
    """Which steps are padding."""
    return lax.broadcasted_iota(jnp.int32, steps.spans.shape, steps.spans.ndim - 1) >= steps.end


def _solve(rates: Vector, steps: Steps, change: Vector) -> Vector:
    _, response = jax.linearize(lambda x: scale(-1, _corrections(x, steps)), rates)

    def solve(product: Callable[[Vector], Vector], b: Vector) -> Vector:
        active = max_abs(b).max(-1, keepdims=True) != 0
        found = _jacobi(lambda x: subtract(b, product(x)), b, active)
        size = max_abs(found.state).max(-1, keepdims=True)
        return tuple(nan_unless(found.residual <= eps(size) ** 0.5 * size, x) for x in found.state)

    return lax.custom_linear_solve(response, change, solve, solve)


_STATIONARITY = Stationarity(_corrections, _solve, lambda _, change: change)
