"""The few sizes that inputs are padded to. They depend on nothing but the shapes of one call."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from ..xla import is_few
from .arguments import Shape, integer
from .layouts import Label, Labels, Layout

_LEAST = 64  # items, to which the smallest inputs are padded
_SPARE = 4096  # items, up to which any waste costs less than one more program would
_WASTE = 1.5  # the factor by which a larger input may grow
_MOST = 2**15  # items, beyond which an input gets a program of its own

Sizes = dict[Label, int]
Lengths = tuple[int | None, ...]  # of an array's leading axes, with None for one that stays


class Padding(NamedTuple):
    """What to do for one call."""

    shapes: tuple[tuple[str, Lengths], ...]  # of the arguments, once padded
    mask: tuple[str, Shape, Shape] | None  # its name, and its shape before and after
    lengths: tuple[tuple[str, int, int], ...]  # the same for the static lengths
    result: Lengths  # once cropped
    unpadded_sizes: tuple[int, ...]  # so that each size has its own program that pads
    compile_fast: bool  # whether the items are so few that compile time matters most


def choose(layout: Layout, given: Mapping[str, Any]) -> Padding | None:
    """How to pad, judged from the shapes alone.

    None if the input is large or empty, or has lengths that disagree.
    """
    arrays = {x: labels for x, labels in layout.arguments.items() if x != layout.mask}
    lengths = {pair for name, labels in arrays.items() for pair in zip(labels, given[name])}
    lengths |= {
        (k, integer(given[x], x)) for x, k in layout.lengths.items() if given[x] is not None
    }
    lengths = {(label, n) for label, n in lengths if label is not None and n != 1}
    sizes = dict(sorted(lengths, key=str))
    if not sizes or len(sizes) < len(lengths) or min(sizes.values()) <= 0:
        return None

    weight = max(_weight(labels, given[name]) for name, labels in arrays.items())
    if weight == 0 or (padded := _padded_sizes(layout, sizes, weight)) is None:
        return None

    grown = {label: n for label, n in padded.items() if n > sizes[label]}

    def shape(name: str) -> Lengths:
        return tuple(None if n == 1 else grown.get(x) for x, n in zip(arrays[name], given[name]))

    mask = None
    if layout.mask is not None:
        labels = layout.arguments[layout.mask]
        before, after = (tuple(each.get(x, 1) for x in labels) for each in (sizes, padded))
        mask = layout.mask, before, after
    return Padding(
        shapes=tuple((name, shape(name)) for name in arrays),
        mask=mask,
        lengths=tuple(
            (x, sizes.get(k, 1), padded.get(k, 1))
            for x, k in layout.lengths.items()
            if given[x] is not None or any(k in labels for labels in arrays.values())
        ),
        result=tuple(sizes[x] if x in grown else None for x in layout.result),
        unpadded_sizes=tuple(sizes.values()),
        compile_fast=is_few(weight * _items(layout, padded)),
    )


def _weight(labels: Labels, shape: Shape) -> float:
    """How many items one place on the labelled axes stands for.

    Matrices of more than 4 × 4 count as several, by the work of their product.
    """
    unlabelled = math.prod(n for label, n in zip(labels, shape) if label is None)
    return unlabelled * max(math.prod(shape[len(labels) :]) / 16, 1) ** 1.5


def _padded_sizes(layout: Layout, sizes: Sizes, weight: float) -> Sizes | None:
    """The sizes on the coarsest scale that wastes little. A length of 1 broadcasts, and stays."""
    labels, presets = layout.presets
    if set(labels) == sizes.keys():
        for preset in presets:
            if all(sizes[x] <= n for x, n in zip(labels, preset)):
                return dict(zip(labels, preset))

    def items(sizes: Sizes) -> float:
        return weight * _items(layout, sizes)

    if items(sizes) > _MOST:
        return None
    for scale in _SCALES[-1:] if layout.heavy else _SCALES:
        padded = {label: scale(n) for label, n in sizes.items()}
        if items(padded) <= max(_SPARE, _WASTE * items(sizes)):
            break
    while len(padded) == 1 and items(padded) < _LEAST:
        padded = {label: 4 * n for label, n in padded.items()}
    return padded


def _items(layout: Layout, sizes: Sizes) -> int:
    """The most that any argument or result holds, once it is broadcast over the batch."""
    batch = {x for x in layout.result if isinstance(x, int)}
    spans = (batch | set(x) for x in (*layout.arguments.values(), layout.result))
    return max(math.prod(sizes.get(x, 1) for x in span) for span in spans)


def _power_of_four(n: int) -> int:
    return 4 ** (((n - 1).bit_length() + 1) // 2)


def _with_few_digits(digits: int, n: int) -> int:
    """Rounded up to so many binary digits."""
    unit = 2 ** max((n - 1).bit_length() - digits, 0)
    return -(-n // unit) * unit


_SCALES: list[Callable[[int], int]] = [
    _power_of_four,
    *(partial(_with_few_digits, digits) for digits in (0, 2, 3)),
]
