"""The arguments of the functions that take a user's cost: the cost, and the point that it is of."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..core.arguments import brief, floats, group_element, integer, is_float
from ..core.jit_inputs import copied, operands
from ..xla import replicated
from . import jaxpr_cache
from .jaxpr_cache import TracedCost


def check_function(f: Any) -> None:
    if not callable(f):
        raise TypeError(f"`f` must be a function, got {brief(f)}")


def check_point(tree: Any, name: str) -> Any:
    """A tree of rotations and poses, in one floating type."""

    def is_array(x: Any) -> bool:
        """Lists of numbers are, and so is a list of rotations of one shape."""
        if type(x) not in (list, tuple):
            return hasattr(x, "as_matrix")  # to be refused by name
        shapes = {getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(x)}
        return all(len(shape) < 2 for shape in shapes) or (len(shapes) == 1 and _is_stack(x))

    leaves, nesting = jax.tree.flatten_with_path(tree, is_array)
    if not leaves:
        raise TypeError(f"`{name}` must hold rotations or poses, got {brief(tree)}")
    names = [name + jax.tree_util.keystr(path) for path, _ in leaves]
    arrays = operands({name: leaf for name, (_, leaf) in zip(names, leaves)}, positions=names)
    return jax.tree.unflatten(nesting, _elements(arrays, tuple(names)))


def _is_stack(x: Any) -> bool:
    if type(x) in (list, tuple):
        return all(map(_is_stack, x))
    return getattr(x, "shape", ())[-2:] == (3, 3)


@partial(jax.jit, static_argnums=1)
def _elements(leaves: list[Any], names: tuple[str, ...]) -> list[Array]:
    return list(map(group_element, floats(**dict(zip(names, leaves))), names))


def trace_cost(
    f: Callable[[Any, Any], Array], point: Any, arguments: Any
) -> tuple[TracedCost, Any, Any]:
    """`f(point, arguments)` as a jaxpr, with the point and the other arrays that it reads.

    Beside the cost, the jaxpr returns a number made from each leaf of the point alone. Their types
    show whether the cost varies over more devices than the point does.
    """

    def scalar(point: Any, arguments: Any) -> tuple[Array, ...]:
        value = f(point, arguments)
        if getattr(value, "shape", None) != () or not is_float(value):
            raise TypeError(f"`f` must return a floating scalar, got {value}")
        own = [x.sum() for x in jax.tree.leaves(point)]
        return jnp.where(True, value.astype(own[0].dtype), sum(own)), *own

    cost, data = jaxpr_cache.trace(scalar, point, arguments)
    with_data, *without = (x.aval for x in cost.jaxpr.outvars)
    # Under `shard_map` the cost may differ by device. Then so will the point in a loop, whose
    # type cannot change, so it must be marked as varying from the start.
    if any(kind != with_data for kind in without):
        value = lax.stop_gradient(cost(point, data))
        point = jax.tree.map(lambda x: jnp.where(True, x, value), point)
        cost, data = jaxpr_cache.trace(scalar, point, arguments)
    return cost, point, copied(data)


def for_dense_hessian(x: Array, name: str) -> Array:
    """A stack for a dense Hessian: of a known size, and whole on every device."""
    integer(math.prod(x.shape[:-2]), f"the number of rotations in {name}")
    return replicated(x)
