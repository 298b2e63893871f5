"""Padding, by which calls outside `jit` share a few programs, whatever the sizes of their inputs.

NumPy arrays are padded and cropped on the host, which compiles nothing. JAX arrays stay on their
device, at the cost of a small program for each new size.
"""

import inspect
from collections.abc import Callable, Collection
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from ..xla import QUICK_COMPILING, is_on_one_device
from . import buckets
from .arguments import PaddedLength
from .buckets import Lengths, Padding
from .layouts import Labelling

_TRUE_LENGTHS = "true_lengths"
_small_program = partial(jax.jit, static_argnums=0, compiler_options=QUICK_COMPILING)


class Padded:
    """A function that is called on padded arguments, and whose result is cropped."""

    def __init__(
        self, function: Callable[..., Any], static: tuple[str, ...], layout: Labelling
    ) -> None:
        def program(**arguments: Any) -> Any:
            for name, true in arguments.pop(_TRUE_LENGTHS, {}).items():
                arguments[name] = PaddedLength(arguments[name], true)
            return function(**arguments)

        program.__name__ = function.__name__
        self._program = jax.jit(program, static_argnames=static)
        self._quick = jax.jit(program, static_argnames=static, compiler_options=QUICK_COMPILING)
        parameters = inspect.signature(function).parameters.items()
        self._defaults = {
            name: None if x.default is x.empty else x.default for name, x in parameters
        }
        self._static, self._layout = static, layout
        self._choose = lru_cache(maxsize=1024, typed=True)(self._choose_anew)

    def __call__(self, arguments: dict[str, Any], listed: Collection[str]) -> Any:
        """The result, or None if these arguments are not to be padded.

        Those that were `listed` have been put on the device, but came from the host.
        """
        given = {}
        for name, x in arguments.items():
            if name in self._static or x is None:
                given[name] = x
            elif type(x) is np.ndarray or all(map(_can_be_padded, jax.tree.leaves(x))):
                given[name] = getattr(x, "shape", ())
            else:
                return None
        try:
            padding = self._choose(**given)
            return None if padding is None else self._run(padding, arguments, listed)
        except (TypeError, ValueError):
            return None  # the call without padding raises it again, with the user's own shapes

    def _choose_anew(self, **given: Any) -> Padding | None:
        given = self._defaults | given
        return buckets.choose(self._layout(given), given)

    def _run(self, padding: Padding, arguments: dict[str, Any], listed: Collection[str]) -> Any:
        arguments = arguments | {name: padded for name, _, padded in padding.lengths}
        on_device, must_pad = {}, bool(padding.mask or padding.lengths)
        for name, shape in padding.shapes:
            x = arguments[name]
            if type(x) is np.ndarray:
                arguments[name] = _pad_on_host(shape, x)
            elif name in listed:
                arguments[name] = jax.device_put(_pad_on_host(shape, jax.device_get(x)))
            elif not isinstance(jax.tree.leaves(x)[0], Array):
                arguments[name] = jax.tree.map(partial(_pad_on_host, shape), x)
            elif shape:
                on_device[name], must_pad = x, must_pad or any(shape)

        if not on_device:
            arguments |= jax.device_put(_marks(padding)) if listed else _marks(padding)
        elif must_pad:
            arguments |= _pad_on_device(padding, on_device)
        result = (self._quick if padding.few else self._program)(**arguments)
        if not any(padding.result):
            return result
        return (_crop_on_device if on_device else _crop_on_host)(padding.result, result)


def _can_be_padded(x: Any) -> bool:
    if isinstance(x, Array):
        return is_on_one_device(x)
    return isinstance(x, np.ndarray | np.generic | int | float) and not isinstance(
        x, np.ma.MaskedArray
    )


def _marks(padding: Padding) -> dict[str, Any]:
    """The further arguments that tell a function where its padding starts."""
    marks: dict[str, Any] = {}
    if padding.lengths:
        marks[_TRUE_LENGTHS] = {name: np.array(true, np.int32) for name, true, _ in padding.lengths}
    if padding.mask is not None:
        name, true, padded = padding.mask
        marks[name] = _pad_on_host(padded, np.ones(true, bool))
    return marks


def _pad_on_host(lengths: Lengths, x: Any) -> Any:
    if not any(lengths):
        return x
    shape = x.shape[: len(lengths)]
    padded = np.zeros(
        (*(new or old for new, old in zip(lengths, shape)), *x.shape[len(shape) :]), x.dtype
    )
    padded[tuple(map(slice, shape))] = x
    return padded


@_small_program
def _pad_on_device(padding: Padding, arguments: dict[str, Any]) -> dict[str, Any]:
    def pad(lengths: Lengths, x: Array) -> Array:
        margins = [
            (0, (new or old) - old, 0) for new, old in zip(lengths + (None,) * x.ndim, x.shape)
        ]
        return lax.pad(x, lax.full_like(x, 0, shape=()), margins)

    shapes = dict(padding.shapes)
    padded = {name: jax.tree.map(partial(pad, shapes[name]), x) for name, x in arguments.items()}
    return padded | _marks(padding)


def _crop(lengths: Lengths, x: Any) -> Any:
    return x[tuple(map(slice, lengths[: x.ndim]))]


def _crop_on_host(lengths: Lengths, result: Any) -> Any:
    def crop(x: Array) -> Array:
        return jax.device_put(_crop(lengths, np.asarray(x))) if any(lengths[: x.ndim]) else x

    return jax.tree.map(crop, result)


@_small_program
def _crop_on_device(lengths: Lengths, result: Any) -> Any:
    return jax.tree.map(partial(_crop, lengths), result)
