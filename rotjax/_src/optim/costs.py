"""Checks on a user's cost function, and on the pytree of rotations and poses that it takes."""

import math
from functools import partial
from typing import Any

import jax
from jax import Array

from ..core.arguments import brief, floats, group_element, integer
from ..core.jit_inputs import operands
from ..xla import replicated


def check_function(f: Any) -> None:
    if not callable(f):
        raise TypeError(f"`f` must be a function, got {brief(f)}")


def check_point(tree: Any, name: str) -> Any:
    """A tree of rotations and poses, in one floating type."""

    def is_array(x: Any) -> bool:
        """Whether `x` is one leaf: a list of numbers, or a list of rotations of one shape."""
        if type(x) not in (list, tuple):
            return hasattr(x, "as_matrix")  # to be refused by name
        shapes = {getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(x)}
        return all(len(shape) < 2 for shape in shapes) or (len(shapes) == 1 and _is_stack(x))

    leaves, treedef = jax.tree.flatten_with_path(tree, is_array)
    if not leaves:
        raise TypeError(f"`{name}` must hold rotations or poses, got {brief(tree)}")
    names = [name + jax.tree_util.keystr(path) for path, _ in leaves]
    arrays = operands({name: leaf for name, (_, leaf) in zip(names, leaves)}, positions=names)
    return jax.tree.unflatten(treedef, _elements(arrays, tuple(names)))


def _is_stack(x: Any) -> bool:
    if type(x) in (list, tuple):
        return all(map(_is_stack, x))
    return getattr(x, "shape", ())[-2:] == (3, 3)


@partial(jax.jit, static_argnums=1)
def _elements(leaves: list[Any], names: tuple[str, ...]) -> list[Array]:
    return list(map(group_element, floats(**dict(zip(names, leaves))), names))


def for_dense_hessian(x: Array, name: str) -> Array:
    """Replicate a stack, whose size must be concrete."""
    integer(math.prod(x.shape[:-2]), f"the number of rotations in {name}")
    return replicated(x)
