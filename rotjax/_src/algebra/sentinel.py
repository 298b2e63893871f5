"""A flag for bad items that rides in a unit vector, so that it costs no array of its own."""

from jax import Array

from ..xla import in_one_loop
from . import Vector
from .vector import basis, scale, select


def or_sentinel(valid: Array, unit: Vector) -> Vector:
    """A unit vector where it is `valid`, and elsewhere the sentinel (2, 0, 0, ...).

    No unit vector has a component of 2, so the flag can ride in the vector itself. Behind a barrier
    a flag of its own would cost one more array, and one more pass over the input to fill it.
    """
    return select(valid, unit, scale(2, basis(0, unit[0], size=len(unit))))


def is_not_sentinel(unit: Vector) -> Array:
    """The flag that `or_sentinel` was given. The bound is half way to 2, and NaN fails it."""
    return unit[0] < 1.5


def flagged(good: Array, unit: Vector) -> tuple[Vector, Array]:
    """What a kernel returns for a unit vector whose components rest on one decision."""
    return in_one_loop(or_sentinel(good, unit)), good
