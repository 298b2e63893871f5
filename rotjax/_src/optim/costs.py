"""The bodies of the functions that take a user's cost."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from ..algebra.scalar import expand_like, nan_unless
from ..core.arguments import check_number, floats, group_element, integer, is_float
from ..core.compiling import operands
from ..core.iteration import Stopping
from ..core.representations import MATRICES, POSES
from ..core.status import MeanInfo, with_info
from ..xla.sharding import replicated, resharded, under_mesh_of
from . import newton, programs, retraction
from .programs import Program


def gradient(f: Callable[..., Array]) -> Callable[..., Any]:
    return _on_group(_gradient, f)


def hessian(f: Callable[..., Array]) -> Callable[..., Array]:
    return _on_group(_hessian, f)


def minimize(
    f: Callable[[Any], Array], R0: Any, tol: float | Array | None, max_iter: int | Array
) -> tuple[Any, MeanInfo]:
    _check_function(f)
    check_number(tol, "tol")
    check_number(max_iter, "max_iter")
    # The arrays of a `Partial` are data even if they are Python's numbers.
    cost = f if isinstance(f, Partial) else Partial(lambda x: f(x))
    program, point, data = _traced(lambda x, cost: cost(x), _checked(R0, "R0"), cost)
    return programs.run(_minimize, program, point, data, jax.device_put(Stopping(tol, max_iter)))


def _on_group(derivative: Callable[..., Any], f: Callable[..., Array]) -> Callable[..., Any]:
    _check_function(f)

    def at(R: Any, *args: Any, **kwargs: Any) -> Any:
        traced = _traced(
            lambda x, rest: f(x, *rest[0], **rest[1]), _checked(R, "R"), (args, kwargs)
        )
        return programs.run(derivative, *traced)

    return at


def _check_function(f: Any) -> None:
    if not callable(f):
        raise TypeError(f"`f` must be a function, got {f!r}")


def _checked(tree: Any, name: str) -> Any:
    """A tree of rotations and poses, in one floating type."""

    def is_array(x: Any) -> bool:
        """Lists of numbers are, and so is a list of rotations of one shape."""
        if type(x) not in (list, tuple):
            return hasattr(x, "as_matrix")  # to be refused by name
        shapes = {getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(x)}
        return all(len(shape) < 2 for shape in shapes) or (len(shapes) == 1 and _is_stack(x))

    leaves, nesting = jax.tree.flatten_with_path(tree, is_array)
    if not leaves:
        raise TypeError(f"`{name}` must hold rotations or poses, got {tree!r}")
    names = [name + jax.tree_util.keystr(path) for path, _ in leaves]
    arrays = operands({name: leaf for name, (_, leaf) in zip(names, leaves)})
    return jax.tree.unflatten(nesting, _elements(arrays, tuple(names)))


def _is_stack(x: Any) -> bool:
    if type(x) in (list, tuple):
        return all(map(_is_stack, x))
    return getattr(x, "shape", ())[-2:] == (3, 3)


@partial(jax.jit, static_argnums=1)
def _elements(leaves: list[Any], names: tuple[str, ...]) -> list[Array]:
    return list(map(group_element, floats(**dict(zip(names, leaves))), names))


def _traced(f: Callable[[Any, Any], Array], point: Any, arguments: Any) -> tuple[Program, Any, Any]:
    def scalar(point: Any, arguments: Any) -> tuple[Array, ...]:
        value = f(point, arguments)
        if getattr(value, "shape", None) != () or not is_float(value):
            raise TypeError(f"`f` must return a floating scalar, got {value}")
        own = [x.sum() for x in jax.tree.leaves(point)]
        return jnp.where(True, value.astype(own[0].dtype), sum(own)), *own

    program, data = programs.trace(scalar, point, arguments)
    with_data, *without = (x.aval for x in program.jaxpr.outvars)
    # Under `shard_map` the cost may differ by device, and then so will the point.
    if any(kind != with_data for kind in without):
        value = lax.stop_gradient(program(point, data))
        point = jax.tree.map(lambda x: jnp.where(True, x, value), point)
        program, data = programs.trace(scalar, point, arguments)
    return program, point, data


def _gradient(program: Program, point: Any, data: Any) -> Any:
    found = newton.gradient(lambda x: program(x, data), jax.tree.map(_gated, point))
    return jax.tree.map(lambda x, g: nan_unless(retraction.is_valid(x), g), point, found)


def _hessian(program: Program, R: Any, data: Any) -> Array:
    if not isinstance(R, Array):
        raise TypeError(f"`R` must be one array for a Hessian, got a {type(R).__name__}")
    with under_mesh_of(R):
        whole = _dense(R, "R")
        found = newton.hessian(lambda x: program(resharded(jax.typeof(R), x), data), _gated(whole))
        return nan_unless(retraction.is_valid(whole), found)


def _minimize(program: Program, point: Any, data: Any, stopping: Stopping) -> tuple[Any, MeanInfo]:
    kinds = jax.tree.map(jax.typeof, point)

    def placed(point: Any) -> Any:
        return jax.tree.map(resharded, kinds, point)

    with under_mesh_of(point):
        whole = jax.tree.map(partial(_dense, name="R0"), point)
        valid = jnp.stack([retraction.is_valid(x).all() for x in jax.tree.leaves(whole)]).all()
        start = jax.tree.map(_nearest, whole)
        found, info = with_info(
            newton.minimize(lambda x, data: program(placed(x), data), start, data, valid, stopping)
        )
        return placed(found), info


def _nearest(x: Array) -> Array:
    rep = POSES if retraction.is_pose(x) else MATRICES
    return rep.write(rep.read(x)[0])


def _gated(x: Array) -> Array:
    """The same values, with no gradient to those that are no rotations or poses."""
    return jnp.where(expand_like(retraction.is_valid(x), x), x, lax.stop_gradient(x))


def _dense(x: Array, name: str) -> Array:
    """A stack for a dense Hessian: of a known size, and whole on every device."""
    integer(math.prod(x.shape[:-2]), f"the number of rotations in {name}")
    return replicated(x)
