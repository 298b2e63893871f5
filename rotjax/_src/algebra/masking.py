"""Ways to keep a bad item out of its neighbours' results and out of every derivative.

Most maps read a bad item as a constant with a flag, and turn the flag into NaN at the end. Two
kinds need more: linear maps, which would lose their transpose if they branched on their values,
and those whose flag has to pass a barrier, for which there is the sentinel.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
from jax import Array

from ..xla import custom_jvp, joint_barrier, pack, small_product, unpack_matrix
from . import Vector, matrix, square
from .scalar import all_finite
from .vector import (
    basis,
    constant_unless,
    finite_entries,
    has_finite_square,
    or_zero,
    scale,
    select,
    total,
)


def or_sentinel(valid: Array, unit: Vector) -> Vector:
    """A unit vector where it is `valid`, and elsewhere the sentinel (2, 0, 0, ...).

    No unit vector has a component of 2, so the flag can ride in the vector itself. Behind a barrier
    a flag of its own would cost one more array, and one more pass over the input to fill it.
    """
    return select(valid, unit, scale(2, basis(0, unit[0], size=len(unit))))


def is_not_sentinel(unit: Vector) -> Array:
    """The flag that `or_sentinel` was given. The bound is half way between 1 and 2."""
    return unit[0] < 1.5


def past_barrier(unit: Vector, valid: Array) -> tuple[Vector, Array]:
    """A vector that starts with a unit one, and its flag, computed once and in a single loop."""
    unit = joint_barrier(or_sentinel(valid, unit))
    return unit, is_not_sentinel(unit)


def all_or_nan(v: Vector) -> Vector:
    """`v`, or NaN throughout if a component is not finite."""
    poison = total(0 * x for x in v)
    return tuple(x + poison for x in v)


@partial(custom_jvp, nondiff_argnums=(0,), linear=True)
def masked_jvp(f: Callable[..., Any], *arguments: Any) -> Any:
    """`f`, with a zero gradient from each item that is not finite in one of the arguments.

    Each argument is components, or packed square matrices.
    """
    return f(*arguments)


@masked_jvp.defjvp
def _shielded_jvp(f: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    valid = reduce(operator.and_, map(_is_finite, primals))
    _, rates = jax.jvp(f, finite_entries(primals), tangents)
    return masked_jvp(f, *primals), jax.tree.map(partial(square.or_zero, valid), rates)


@partial(custom_jvp, linear=True)
def product(a: Array, b: Array) -> Array:
    """`a @ b` of packed square matrices, under `masked_jvp`."""
    return small_product(a, b) if a.shape[-1] == 4 else _product(a, b)


product.defjvp(lambda primals, tangents: jax.jvp(_product, primals, tangents))


def _product(a: Array, b: Array) -> Array:
    if a.shape[-1] > square.SMALL:
        return masked_jvp(square.multiply, a, b)
    return pack(masked_jvp(matrix.multiply, unpack_matrix(a), unpack_matrix(b)))


def _is_finite(x: Any) -> Array:
    return all_finite(jax.tree.leaves(x)) if isinstance(x, tuple) else square.is_finite(x)


@partial(custom_jvp, nondiff_argnums=(0,))
def of_rotation_vector(f: Callable[[Vector], Any], w: Vector) -> Any:
    """The components `f(w)`, for an `f` that makes NaN of a bad vector by itself.

    So only the derivatives pay for the masks that keep them 0 there.
    """
    return f(w)


@of_rotation_vector.defjvp
def _of_rotation_vector_jvp(f: Callable[[Vector], Any], primals: Any, tangents: Any) -> Any:
    valid = has_finite_square(*primals)
    value, rate = jax.jvp(f, constant_unless(valid, primals), or_zero(valid, tangents))
    return value, or_zero(valid, rate)
