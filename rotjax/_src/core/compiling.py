"""The decorator that makes each public function one compiled call."""

import functools
import inspect
from collections.abc import Callable, Hashable, Sequence
from types import NoneType, UnionType
from typing import Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin

import jax

from ..xla import in_even_parts, is_eager, under_mesh_of
from .arguments import RANGES, DTypeLike, PaddedLength, check_number, flag, is_traced
from .jit_inputs import POSITIONS, copied, is_slow_to_copy, prepared
from .layouts import Labelling
from .narrowing import with_wide_exponents
from .padding import Padded
from .representations import Representation
from .tiles import tiled

P = ParamSpec("P")
T = TypeVar("T")

Arguments = dict[str, Any]

# The types of the arguments that choose the program. Any other is traced.
_STATIC = bool, int, str, NoneType, Sequence[int], Hashable, DTypeLike, PaddedLength, Representation


def compiled(
    *,
    layout: Labelling | None = None,
    before: Callable[[Arguments], None] | None = None,
    positions: tuple[str, ...] = POSITIONS,
    split_odd: bool = False,
    tile: Callable[[Arguments], bool] | bool = False,
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`jax.jit`, after the arguments are `prepared` and the options are checked.

    The annotations say which arguments are static, and which are flags.

    Args:
        layout: Which axes to pad in a call outside `jit`, so that a new size needs no new program.
        before: Checks or changes the arguments, defaults included, before `jit` hides their values.
        positions: The arguments that hold poses or points, which must not be blurred by narrowing.
        split_odd: Whether to run it `in_even_parts`, which speeds up a large odd batch. It must
            treat the items of its batch independently.
        tile: Whether a CPU takes a large batch of sets in tiles, or a function of the options
            that says so. It pays unless the samples are summed where they lie.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)
        parameters = signature.parameters
        static = tuple(name for name, x in parameters.items() if _is_static(x.annotation))
        flags = {name for name in static if parameters[name].annotation is bool}
        defaults = {k: None if x.default is x.empty else x.default for k, x in parameters.items()}
        positional = sum(x.kind != x.KEYWORD_ONLY for x in parameters.values())

        @functools.wraps(function)
        def program(**given: Any) -> T:
            options = {name: given.pop(name) for name in static if name in given}

            def of_arrays(arrays: Arguments) -> T:
                return function(**arrays, **options)  # type: ignore[call-arg]

            if layout is not None and (tile(defaults | options) if callable(tile) else tile):
                return tiled(of_arrays, given, defaults | options, layout)
            return in_even_parts(of_arrays, given) if split_odd else of_arrays(given)

        jitted = jax.jit(program, static_argnames=static)
        padded = None if layout is None else Padded(program, jitted, static, defaults, layout)

        positioned = [name for name in positions if name in parameters]

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> T:
            given = dict(zip(parameters, args), **kwargs)
            is_repeated = len(given) < len(args) + len(kwargs)
            if len(args) > positional or is_repeated or kwargs.keys() - defaults:
                return function(*args, **kwargs)  # which raises Python's own error
            for name in flags.intersection(given):
                flag(given[name], name)
            if before is not None:
                bound = signature.bind(**given)
                bound.apply_defaults()
                before(given := bound.arguments)
            if tracers := list(filter(is_traced, given.values())):
                with under_mesh_of(tracers):
                    return prepare_and_call(given)
            return prepare_and_call(given)

        def prepare_and_call(given: Arguments) -> T:
            for name in RANGES.keys() & given:
                check_number(given[name], name)
            given = prepared(given, static, positioned)
            if padded is not None and "weights" in given:
                given["weights"] = with_wide_exponents(given["weights"])
            # A call returns before its work is done, and the user may then refill an array.
            eager = is_eager()
            waits = eager and any(map(is_slow_to_copy, given.values()))
            if not waits:
                given = {name: x if name in static else copied(x) for name, x in given.items()}
            result = padded(given) if eager and padded is not None else jitted(**given)
            return jax.block_until_ready(result) if waits else result

        return call

    return decorate


def _is_static(annotation: Any) -> bool:
    if get_origin(annotation) in (Union, UnionType):
        return all(map(_is_static, get_args(annotation)))
    return get_origin(annotation) is Literal or annotation in _STATIC
