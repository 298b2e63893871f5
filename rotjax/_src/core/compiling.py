"""The decorators that make each public function one compiled call."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..xla import in_even_parts, is_eager, under_mesh_of
from .arguments import RANGES, check_number, is_float, is_traced, rectangular, refuse_objects
from .layouts import Labelling
from .padding import Padded

P = ParamSpec("P")
T = TypeVar("T")

Arguments = dict[str, Any]


def compiled(
    *static: str,
    before: Callable[[Arguments], None] | None = None,
    layout: Labelling | None = None,
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`jax.jit`, but a list is one array, and numbers are checked while their values are known.

    Args:
        static: The arguments that choose the program. All others are traced.
        before: Checks or changes the arguments, defaults included, before `jit` hides their values.
        layout: Which axes to pad in a call outside `jit`, so that a new size needs no new program.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)
        names = tuple(signature.parameters)
        jitted = jax.jit(function, static_argnames=static)
        padded = None if layout is None else Padded(function, static, layout)
        positional = sum(x.kind != x.KEYWORD_ONLY for x in signature.parameters.values())

        def is_ready(name: str, x: Any) -> bool:
            if name in static:
                return isinstance(x, str | int)
            return x is None or isinstance(x, np.ndarray | jax.Array)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> T:
            given = dict(zip(names, args), **kwargs)
            if len(args) > positional or len(given) < len(args) + len(kwargs):
                return function(*args, **kwargs)  # which raises Python's own error
            if before is not None:
                bound = signature.bind(**given)
                bound.apply_defaults()
                before(given := bound.arguments)
            if tracers := list(filter(is_traced, args)):
                with under_mesh_of(tracers):
                    return prepare_and_call(given)
            return prepare_and_call(given)

        def prepare_and_call(given: Arguments) -> T:
            for name in RANGES.keys() & given:
                check_number(given[name], name)
            listed = []
            if not all(map(is_ready, given, given.values())):
                listed = [x for x in given if x not in static and _is_list_on_host(given[x])]
                given = _prepared(given, static)
            if padded and is_eager() and (result := padded(given, listed)) is not None:
                return result
            return jitted(**given)

        return call

    return decorate


def compiled_map(*static: str, layout: Labelling) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`compiled`, for a function that treats each item of its batch apart from the others."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def mapped(*args: Any, **kwargs: Any) -> T:
            given = signature.bind(*args, **kwargs).arguments
            options = {name: given.pop(name) for name in static if name in given}
            return in_even_parts(lambda arrays: function(**arrays, **options), given)  # type: ignore[call-arg]

        return compiled(*static, layout=layout)(mapped)

    return decorate


def operands(given: dict[str, Any]) -> list[Any]:
    """What `compiled` makes of arguments, for those that a user knows by other names."""
    return list(_prepared(given, static=()).values())


def _is_list_on_host(x: Any) -> bool:
    return isinstance(x, list | tuple) and not any(
        isinstance(y, jax.Array) for y in jax.tree.leaves(x)
    )


def _prepared(given: dict[str, Any], static: tuple[str, ...]) -> dict[str, Any]:
    # Like a Python float, a list of them does not widen the arrays beside it.
    arrays = [x for x in given.values() if isinstance(x, np.ndarray | jax.Array)]
    sizes = [x.dtype.itemsize for x in arrays if is_float(x)]
    narrow = bool(sizes) and max(sizes) <= 4
    eager = not any(map(is_traced, given.values()))
    return {
        name: _option(name, x) if name in static else _operand(name, x, narrow, eager)
        for name, x in given.items()
    }


def _option(name: str, x: Any) -> Any:
    """A hashable value. An array that is not traced will do, such as `ids.max() + 1`."""
    if is_traced(x):
        raise TypeError(f"`{name}` shapes the program, so it must be static, got a traced value")
    if isinstance(x, np.ndarray | jax.Array):
        x = jax.device_get(x).tolist()
    return tuple(_option(name, item) for item in x) if isinstance(x, list | tuple) else x


def _operand(name: str, x: Any, narrow: bool, eager: bool) -> Any:
    refuse_objects(x, name)
    if isinstance(x, str):
        hint = f": pass rotjax.symmetry.group({x!r})" if name == "group" else ""
        raise TypeError(f"`{name}` must be an array, got the string {x!r}{hint}")
    if eager and isinstance(x, int | float):
        return jax.device_put(x)  # explicitly, or a transfer guard would refuse `tol=1e-6`
    if not isinstance(x, list | tuple):
        return x
    array = rectangular(x, name, _on_host if _is_list_on_host(x) else jnp.asarray)
    array = array.astype(jnp.float32) if narrow and is_float(array) else array
    return jax.device_put(array) if eager and isinstance(array, np.ndarray) else array


def _on_host(x: Sequence[Any]) -> Any:
    """The numbers and the type of `jnp.asarray(x)`, which would compile for each shape."""
    if (array := np.asarray(x)).dtype.kind not in "biuf" or array.size == 0:
        return jnp.asarray(x)
    kinds = {getattr(leaf, "dtype", type(leaf)): leaf for leaf in jax.tree.leaves(x)}
    return np.asarray(x, jnp.result_type(*kinds.values()))
