"""Padding, by which calls outside `jit` share a few programs, whatever the sizes of their inputs.

NumPy arrays are padded on the host, which compiles nothing, and on a CPU their result is cropped
there too. Anything else stays on its device, at the cost of a small program for each new size.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from ..xla import QUICK_COMPILING, is_on_one_device, shares_host_memory
from . import buckets
from .arguments import PaddedLength, Shape
from .buckets import Lengths, Padding
from .layouts import Labelling

_UNPADDED = "unpadded_lengths"
_KEPT = 256  # small programs, of about a megabyte each


class Padded:
    """A function that is called on padded arguments, and whose result is cropped."""

    def __init__(
        self,
        function: Callable[..., Any],
        plain: Any,
        static: tuple[str, ...],
        defaults: dict[str, Any],
        layout: Labelling,
    ) -> None:
        def program(**arguments: Any) -> Any:
            for name, unpadded in arguments.pop(_UNPADDED, {}).items():
                arguments[name] = PaddedLength(arguments[name], unpadded)
            return function(**arguments)

        program.__name__ = function.__name__
        self._program = jax.jit(program, static_argnames=static)
        self._quick = jax.jit(program, static_argnames=static, compiler_options=QUICK_COMPILING)
        self._plain, self._static, self._defaults, self._layout = plain, static, defaults, layout
        self._choose = lru_cache(maxsize=1024, typed=True)(self._choose_anew)

    def __call__(self, arguments: dict[str, Any]) -> Any:
        others = [x for x in arguments.values() if type(x) is not np.ndarray]
        on_devices = others and [x for x in jax.tree.leaves(others) if isinstance(x, Array)]
        if not all(map(is_on_one_device, on_devices)):
            return self._plain(**arguments)
        try:
            if (padding := self._choose(**self._shapes(arguments))) is not None:
                return self._run(padding, arguments, on_devices)
        except (TypeError, ValueError):
            self._plain.trace(**arguments)  # which raises that again, with the user's own shapes
            raise
        return self._plain(**arguments)

    def _shapes(self, arguments: dict[str, Any]) -> dict[str, Any]:
        return {
            name: x if name in self._static or x is None else getattr(x, "shape", ())
            for name, x in arguments.items()
        }

    def _choose_anew(self, **given: Any) -> Padding | None:
        given = self._defaults | given
        return buckets.choose(self._layout(given), given)

    def _run(self, padding: Padding, arguments: dict[str, Any], on_devices: list[Array]) -> Any:
        arguments = arguments | {name: padded for name, _, padded in padding.lengths}
        on_device, must_pad = {}, bool(padding.mask or padding.lengths)
        for name, shape in padding.shapes:
            x = arguments[name]
            if type(x) is np.ndarray:
                arguments[name] = _pad_on_host(shape, x)
            elif not isinstance(jax.tree.leaves(x)[0], Array):
                arguments[name] = jax.tree.map(partial(_pad_on_host, shape), x)
            elif shape:
                on_device[name], must_pad = x, must_pad or any(shape)

        if not on_device:
            arguments |= _marks(padding)
        elif must_pad:
            arguments |= _small_program(_pad_on_device, padding)(on_device)
        result = (self._quick if padding.compile_fast else self._program)(**arguments)
        if not any(padding.result):
            return result
        if on_device or any(x.committed for x in on_devices) or not shares_host_memory():
            return _small_program(_crop_on_device, padding.result)(result)
        return _crop_on_host(padding.result, result)


@lru_cache(maxsize=_KEPT)
def _small_program(f: Callable[..., Any], sizes: Any) -> Callable[..., Any]:
    """JAX would keep the programs of one function for ever, however many sizes come."""
    return jax.jit(partial(f, sizes), compiler_options=QUICK_COMPILING)


def _marks(padding: Padding) -> dict[str, Any]:
    """The further arguments that tell a function where its padding starts."""
    marks: dict[str, Any] = {}
    if padding.lengths:
        marks[_UNPADDED] = {
            name: np.array(unpadded, np.int32) for name, unpadded, _ in padding.lengths
        }
    if padding.mask is not None:
        name, unpadded, padded = padding.mask
        marks[name] = _pad_on_host(padded, np.ones(unpadded, bool))
    return marks


def _pad_on_host(lengths: Lengths, x: Any) -> Any:
    if not any(lengths):
        return x
    shape, place = _padded_shape(lengths, x.shape)
    padded = np.zeros(shape, x.dtype)
    padded[place] = x
    return padded


@lru_cache(maxsize=1024)
def _padded_shape(lengths: Lengths, shape: Shape) -> tuple[Shape, tuple[slice, ...]]:
    """Also where the array lies in it."""
    leading = shape[: len(lengths)]
    grown = (new or old for new, old in zip(lengths, leading))
    return (*grown, *shape[len(leading) :]), tuple(map(slice, leading))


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

    return crop(result) if isinstance(result, Array) else jax.tree.map(crop, result)


def _crop_on_device(lengths: Lengths, result: Any) -> Any:
    return jax.tree.map(partial(_crop, lengths), result)
