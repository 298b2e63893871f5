"""Vector algebra on components."""

import operator
from collections.abc import Iterable
from functools import partial, reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ..xla import custom_jvp, prevent_cse, reciprocal_sqrt
from . import Vector
from .scalar import max_abs, safe_sqrt, sign, unit_scale

T = TypeVar("T")


def total(terms: Iterable[Array]) -> Array:
    return reduce(operator.add, terms)


def add(*vectors: Vector) -> Vector:
    return tuple(total(terms) for terms in zip(*vectors))


def subtract(a: Vector, b: Vector) -> Vector:
    return tuple(x - y for x, y in zip(a, b))


def scale(factor: Array | float, v: Vector) -> Vector:
    return tuple(factor * x for x in v)


def dot(a: Vector, b: Vector) -> Array:
    return total(x * y for x, y in zip(a, b))


def has_finite_square(v: Vector) -> Array:
    return dot(v, v) < jnp.inf


def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def select(condition: Array, a: T, b: T) -> T:
    """`jnp.where` over matching tuples."""
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), a, b)


def or_zero(condition: Array, values: T) -> T:
    return jax.tree.map(lambda x: jnp.where(condition, x, 0), values)


def or_nan(good: Array, v: Vector) -> Vector:
    """For the formula of a kernel. Elsewhere a NaN constant would trip `jax_debug_nans`."""
    return tuple(jnp.where(good, x, jnp.nan) for x in v)


def basis(index: int, like: Array, size: int = 3) -> Vector:
    return tuple(jnp.asarray(k == index, like.dtype) for k in range(size))


def rescale(v: Vector) -> Vector:
    """The same direction, at a size whose square neither overflows nor underflows."""
    return scale(unit_scale(max_abs(v)), v)


def normalize(v: Vector) -> Vector:
    """The unit vector along `v`, which must be of moderate size."""
    return scale(reciprocal_sqrt(dot(v, v)), v)


def direction(v: Vector) -> Vector:
    """The unit vector along `v`, at any magnitude. At 0 it is 0, with every derivative."""
    v = rescale(v)
    square = dot(v, v)
    return scale(jnp.where(square > 0, reciprocal_sqrt(jnp.where(square > 0, square, 1)), 0), v)


@partial(custom_jvp, nondiff_argnums=(1,))
def norm(v: Vector, short: bool = False) -> Array:
    """The length at any magnitude, or up to 8 if `short`. Every derivative at 0 is 0."""
    inverse: Array | float
    if short:
        most = 2.0 ** (jnp.finfo(v[0].dtype).maxexp // 2 - 4)
        # Constant folding would take the factor out of the squares, which could then underflow.
        factor, inverse = prevent_cse(most, v[0]), 1 / most
    else:
        factor = unit_scale(max_abs(v))
        inverse = unit_scale(factor)
    scaled = scale(factor, v)
    return safe_sqrt(dot(scaled, scaled)) * inverse


@norm.defjvp
def _norm_jvp(short: bool, primals: tuple[Vector], tangents: tuple[Vector]) -> tuple[Array, Array]:
    return norm(*primals, short), dot(direction(*primals), *tangents)


def complete_frame(n: Vector) -> tuple[Vector, Vector]:
    """Unit vectors p, q with p × q = n, for a unit n that has passed a barrier.

    They are the images of two coordinate axes under the reflection that takes n to the farther
    pole, so nothing cancels.
    """
    x, y, z = n
    side = sign(z)
    k = -side * reciprocal_sqrt(1 + side * z) ** 2
    xy = k * x * y
    return (1 + side * k * x * x, side * xy, -side * x), (xy, side + k * y * y, -y)
