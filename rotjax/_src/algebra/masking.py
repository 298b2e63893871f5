"""Bad items in maps that are linear, and so cannot branch on their values."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
from jax import Array

from ..xla.arithmetic import small_product
from ..xla.packing import Vector, pack, unpack_matrix
from . import matrix, square
from .scalar import all_finite
from .vector import finite_entries, total


def all_or_nan(v: Vector) -> Vector:
    """`v`, or NaN throughout if a component is not finite."""
    poison = total(0 * x for x in v)
    return tuple(x + poison for x in v)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def shielded(f: Callable[..., Any], *arguments: Any) -> Any:
    """`f`, with a zero gradient from each item that is not finite in one of the arguments.

    Each argument is components, or packed square matrices.
    """
    return f(*arguments)


@shielded.defjvp
def _shielded_jvp(f: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    valid = reduce(operator.and_, map(_is_finite, primals))
    _, rates = jax.jvp(f, finite_entries(primals), tangents)
    return shielded(f, *primals), jax.tree.map(partial(square.or_zero, valid), rates)


@jax.custom_jvp
def product(a: Array, b: Array) -> Array:
    """`a @ b` of packed square matrices, `shielded`."""
    return small_product(a, b) if a.shape[-1] == 4 else _product(a, b)


product.defjvp(lambda primals, tangents: jax.jvp(_product, primals, tangents))


def _product(a: Array, b: Array) -> Array:
    if a.shape[-1] > square.SMALL:
        return shielded(square.multiply, a, b)
    return pack(shielded(matrix.multiply, unpack_matrix(a), unpack_matrix(b)))


def _is_finite(x: Any) -> Array:
    return all_finite(jax.tree.leaves(x)) if isinstance(x, tuple) else square.is_finite(x)
