"""The decorators that make each public function one compiled call."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from ..xla import in_even_parts, is_eager, under_mesh_of
from .arguments import RANGES, check_number, is_traced
from .layouts import Labelling
from .operands import is_list_on_host, prepared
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
                listed = [x for x in given if x not in static and is_list_on_host(given[x])]
                given = prepared(given, static)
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
