"""Curves through keyframes, which run along the last axis. Rates are in the body's frame."""

from functools import reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ..algebra import matrix, quaternion, rodrigues
from ..algebra.quaternion import Quaternion
from ..algebra.vector import add, scale, subtract
from ..xla.packing import Vector
from ..xla.storage import joint_barrier, materialize

T = TypeVar("T")


def earlier(values: T) -> T:
    return jax.tree.map(lambda x: x[..., :-1], values)


def later(values: T) -> T:
    return jax.tree.map(lambda x: x[..., 1:], values)


def taken(values: T, index: Array) -> T:
    return jax.tree.map(lambda x: jnp.take(x, index, -1, mode="clip"), values)


def turns(q: Quaternion) -> Vector:
    """The shortest from each keyframe to the next."""
    return materialize(quaternion.log(joint_barrier(quaternion.separation(earlier(q), later(q)))))


class Steps(NamedTuple):
    turns: Vector
    spans: Array

    def mean_rates(self) -> Vector:
        return tuple(x / self.spans for x in self.turns)


def rates(steps: Steps, sound: Array) -> tuple[Vector, Array]:
    """The rate at each keyframe, and whether both steps that it rests on are `sound`.

    To second order a step's mean rate is the rate at its middle. Draw a line through two of those.
    """
    count = sound.shape[-1]
    knot = jnp.arange(count + 1)
    first = jnp.maximum(jnp.minimum(knot, count - 1) - 1, 0)
    (before, lead_in, a), (after, lead_out, b) = (
        taken((steps.mean_rates(), steps.spans, sound), at)
        for at in (first, jnp.minimum(first + 1, count - 1))
    )
    # Twice the time from the middle of the first step.
    since = jnp.where(knot == count, lead_in + 2 * lead_out, lead_in)
    since = jnp.where(knot == 0, -lead_in, since)
    return add(before, scale(since / (lead_in + lead_out), subtract(after, before))), a & b


class Cubic(NamedTuple):
    """The rotation vector from a keyframe and its two derivatives in time, as polynomials.

    Their variable is the fraction of the step, and their coefficients start with the highest.
    """

    turns: tuple[Vector, ...]  # without its constant, which is 0
    slopes: tuple[Vector, ...]
    bends: tuple[Vector, ...]

    def turn(self, t: Array) -> Vector:
        return materialize(scale(t, _horner(self.turns, t)))

    def rate(self, t: Array) -> Vector:
        return _rate(self.turn(t), materialize(_horner(self.slopes, t)))

    def acceleration(self, t: Array) -> Vector:
        slope, bend = materialize((_horner(self.slopes, t), _horner(self.bends, t)))
        return jax.jvp(_rate, (self.turn(t), slope), (slope, bend))[1]


def _horner(coefficients: tuple[Vector, ...], t: Array) -> Vector:
    return reduce(lambda higher, x: add(scale(t, higher), x), coefficients)


def _rate(turn: Vector, slope: Vector) -> Vector:
    """Twice the vector part of q*·q′, for q = exp(turn)."""
    return scale(2, quaternion.between(*jax.jvp(quaternion.exp, (turn,), (slope,)))[1:])


def cubics(steps: Steps, rates: Vector) -> Cubic:
    """Hermite's, which has the `rates` at both ends of each step."""
    turn, span = steps
    start = scale(span, earlier(rates))
    end = scale(span, matrix.apply(rodrigues.right_jacobian_inverse(turn), later(rates)))
    cube = subtract(add(start, end), scale(2, turn))
    turns = cube, subtract(turn, add(start, cube)), start
    slopes = tuple(scale(k / span, x) for k, x in zip((3, 2, 1), turns))
    return Cubic(turns, slopes, tuple(scale(k / span, x) for k, x in zip((2, 1), slopes)))
