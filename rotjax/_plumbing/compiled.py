"""The decorator that makes each public function one compiled call."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .._hints.partitions import in_even_parts
from .arguments import check_limit

P = ParamSpec("P")
T = TypeVar("T")

_LIMITS = frozenset({"atol", "max_iter", "tol"})


def compiled(*static: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`jax.jit`, but a list is one array, and limits are checked while their values are known.

    `static` names the arguments that choose the program. All others are traced.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        names = tuple(inspect.signature(function).parameters)
        jitted = jax.jit(function, static_argnames=static)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> T:
            for name in _LIMITS.intersection(kwargs):
                check_limit(kwargs[name], name)
            if any(isinstance(x, list | tuple) for x in (*args, *kwargs.values())):
                given = _without_lists(dict(zip(names, args)) | kwargs, static)
                args = (*(given[name] for name in names[: len(args)]), *args[len(names) :])
                kwargs = {name: given[name] for name in kwargs}
            return jitted(*args, **kwargs)

        return call

    return decorate


def compiled_map(*static: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`compiled`, for a function that treats each item of its batch apart from the others."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def mapped(*args: Any, **kwargs: Any) -> T:
            given = signature.bind(*args, **kwargs).arguments
            options = {name: given.pop(name) for name in static if name in given}
            return in_even_parts(lambda arrays: function(**arrays, **options), given)  # type: ignore[call-arg]

        return compiled(*static)(mapped)

    return decorate


def _without_lists(given: dict[str, Any], static: tuple[str, ...]) -> dict[str, Any]:
    # Like a Python float, a list of them does not widen the arrays beside it.
    sizes = [x.dtype.itemsize for x in given.values() if _is_float_array(x)]
    narrow = bool(sizes) and max(sizes) <= 4

    def convert(name: str, x: Any) -> Any:
        if not isinstance(x, list | tuple):
            return x
        if name in static:
            return tuple(x)
        try:
            array = jnp.asarray(x)
        except (TypeError, ValueError) as error:
            raise ValueError(f"`{name}` must be a regular array of numbers: {error}") from None
        return array.astype(jnp.float32) if narrow and _is_float_array(array) else array

    return {name: convert(name, x) for name, x in given.items()}


def _is_float_array(x: Any) -> bool:
    return isinstance(x, jax.Array | np.ndarray) and jnp.issubdtype(x.dtype, jnp.floating)
