"""The bodies of the functions on keyframes at given times."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..algebra import quaternion
from ..algebra.quaternion import Quaternion
from ..algebra.scalar import divide, expand_like
from ..algebra.vector import add, or_zero, scale
from ..core.arguments import ArrayLike, at_rank, integer, is_at_least
from ..core.compiling import compiled, operands
from ..core.representations import MATRICES, Representation, pack_valid
from ..xla.partitions import in_chunks
from ..xla.sharding import with_auto_axes
from ..xla.storage import materialize, materialize_jointly
from . import curves, splines, timestamps
from .timestamps import Given


class Location(NamedTuple):
    """Where each moment lies among keyframes."""

    keyframe: Array  # the one before it
    fraction: Array  # of the way to the next
    valid: Array


def interpolate(rep: Representation, times: Any, x: ArrayLike, new_times: Any) -> Array:
    (x,) = operands({rep.name: x})
    return _interpolate(rep, x, *timestamps.receive(x, times=times, new_times=new_times))


def spline(times: Any, R: ArrayLike, new_times: Any, order: int) -> Array:
    return _spline(order, R, *timestamps.receive(R, times=times, new_times=new_times))


def angular_velocity(times: Any, R: ArrayLike) -> Array:
    return _angular_velocity(R, *timestamps.receive(R, times=times))


@compiled("rep")
def _interpolate(rep: Representation, x: ArrayLike, times: Given, new_times: Given) -> Array:
    x = _keyframes(rep, x, times, least=1)
    return with_auto_axes(partial(_slerp_at, rep), x, len(rep.batch(x)) - 1, times, new_times)


@compiled("order")
def _spline(order: int, R: ArrayLike, times: Given, new_times: Given) -> Array:
    if integer(order, "order") not in (0, 1, 2):
        raise ValueError(f"`order` must be 0, 1 or 2, got {order}")
    R = _keyframes(MATRICES, R, times, least=2)
    return with_auto_axes(partial(_spline_at, order), R, R.ndim - 3, times, new_times)


@compiled()
def _angular_velocity(R: ArrayLike, times: Given) -> Array:
    def rates(R: Array, times: Given) -> Array:
        return pack_valid(*curves.rates(*_steps(R, times)[1:]))

    R = _keyframes(MATRICES, R, times, least=2)
    return with_auto_axes(rates, R, R.ndim - 2, times)


def _keyframes(rep: Representation, x: ArrayLike, times: Given, least: int) -> Array:
    x, shape = rep.check(x), times.parts[0].shape
    if len(shape) != 1 or not is_at_least(shape[0], least):
        raise ValueError(f"`times` must have shape (N,) with N >= {least}, got {shape}")
    if rep.batch(x)[-1:] != shape:
        expected = ", ".join(map(str, shape + rep.trailing))
        raise ValueError(
            f"`{rep.name}` must have shape (..., {expected}) to match `times`, got {x.shape}"
        )
    return x


def _slerp_at(rep: Representation, x: Array, times: Given, new_times: Given) -> Array:
    index, fraction, located = locate(x, times, new_times, extend=False)
    keyframes, last = rep.read(x), rep.batch(x)[-1] - 1
    (start, start_valid), (end, end_valid) = (
        curves.taken(keyframes, at) for at in (index, jnp.minimum(index + 1, last))
    )
    fraction, located = (at_rank(x, start_valid.ndim) for x in (fraction, located))
    valid = located & start_valid & (end_valid | (fraction == 0))
    t = jnp.where(valid & end_valid, fraction, 0).astype(x.dtype)
    moved = add(scale(1 - t, start[4:]), scale(t, end[4:]))
    return rep.write(quaternion.slerp(start[:4], end[:4], t) + moved, valid)


def _steps(R: Array, given: Given) -> tuple[Quaternion, curves.Steps, Array]:
    """The keyframes, the steps between them, and which steps are sound."""
    (times,), (q, valid) = timestamps.read(R, given), MATRICES.read(R)
    known = jnp.isfinite(times[0])
    spans = (timestamps.intervals(or_zero(known, times))[1:] * given.tick).astype(R.dtype)
    ordered = known[:-1] & known[1:] & (spans > 0) & (spans < jnp.inf)
    sound = valid[..., :-1] & valid[..., 1:] & at_rank(ordered, valid.ndim)
    spans = jnp.where(sound, at_rank(spans, valid.ndim), 1)
    return q, curves.Steps(or_zero(sound, curves.turns(q)), spans), sound


def _spline_at(order: int, R: Array, times: Given, new_times: Given) -> Array:
    q, steps, sound = _steps(R, times)
    rates, solved = splines.knot_rates(steps, sound.all(-1, keepdims=True))
    table = q, materialize(curves.cubics(steps, rates))

    def evaluate(new_times: Given) -> Array:
        index, fraction, located = locate(R, times, new_times, extend=True)
        start, cubic = curves.taken(table, index)
        rank = start[0].ndim
        valid = expand_like(solved[..., 0], start[0]) & at_rank(
            located & (jnp.abs(fraction) < 1e5), rank
        )
        fraction = materialize(jnp.where(valid, at_rank(fraction, rank), 0).astype(R.dtype))
        if order == 0:
            turn = quaternion.exp(cubic.turn(fraction))
            return MATRICES.write(materialize_jointly(quaternion.multiply(start, turn)), valid)
        derivative = cubic.rate if order == 1 else cubic.acceleration
        return pack_valid(derivative(fraction), valid)

    return in_chunks(evaluate, new_times, R.ndim - 3)


def locate(like: Array, given: Given, asked: Given, extend: bool) -> Location:
    """Outside the keyframes the fraction is 0, unless the steps at the ends `extend` there."""
    times, moments = timestamps.read(like, given, asked)
    known, finite = jnp.isfinite(times[0]), jnp.isfinite(moments[0])
    times, moments = or_zero(known, times), or_zero(finite, moments)
    valid = finite & (known & (timestamps.intervals(times) >= 0)).all()
    passed = timestamps.count_passed(times, moments)
    start, end = timestamps.at(times, passed - 1), timestamps.at(times, passed)
    if (dtype := timestamps.coarsest(given, asked)) is not None:
        merged = timestamps.merged(times, dtype, rounded=timestamps.coarsest(given) == dtype)
        for neighbour, index in ((start, passed - 1), (end, passed)):
            alike = neighbour[0].astype(dtype) == moments[0].astype(dtype)
            valid &= ~(alike & timestamps.at((merged,), index)[0])
    if extend:
        passed = jnp.clip(passed, 1, times[0].size - 1)
        start, end = timestamps.at(times, passed - 1), timestamps.at(times, passed)
    span = timestamps.elapsed(start, end)
    fraction = divide(timestamps.elapsed(start, moments), span, span > 0)
    return Location(jnp.maximum(passed - 1, 0), fraction, valid)
