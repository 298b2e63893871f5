"""Which axes of a function's arguments and results may be padded, and how the padding is masked.

Each such axis has a label, and axes of one label are padded alike. Batch axes broadcast, so their
labels are their places from the end: −1, −2 and so on. Any other has a name, such as "nodes".
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .arguments import Shape
from .sample_inputs import batch_axes

Label = int | str | None  # None for an axis that keeps its length
Labels = tuple[Label, ...]


class Layout(NamedTuple):
    """The padding is zeros, which a function reads as bad items, weights of 0 or a false mask.

    Attributes:
        arguments: The labels of the leading axes of each array that may be padded.
        result: Those of every array in the result, as far as it has axes.
        mask: An argument that was not given, and that is to be false in the padding.
        lengths: The static arguments that are the length of an axis, such as `num_nodes`. Each
            becomes a `PaddedLength`, also if it was None.
        presets: For two axes that vary apart, their labels and the few shapes that they share.
        heavy: Whether an item takes so long that little padding can be spared.
    """

    arguments: Mapping[str, Labels]
    result: Labels
    mask: str | None = None
    lengths: Mapping[str, Label] = {}
    presets: tuple[Labels, tuple[Shape, ...]] = ((), ())
    heavy: bool = False


# From the shape of each array and the value of each static argument. It may raise for bad ones.
Labelling = Callable[[Mapping[str, Any]], Layout]

# A query or a segment costs several times as much as a keyframe or a sample, so it is padded less.
PAIRS_OF_SIZES = (64, 64), (512, 64), (512, 512), (4096, 64), (4096, 512), (4096, 4096)


def batch_labels(shape: Shape, rank: int) -> Labels:
    """Labels for the batch axes of an array whose items have `rank` axes."""
    return tuple(range(rank - len(shape), 0))


def batched(**ranks: int) -> Labelling:
    """The layout of a function whose results do not depend on later items: a map, or a scan.

    Each keyword names a batched argument, and says how many axes its items have.
    """

    def layout(given: Mapping[str, Any]) -> Layout:
        labels = {name: batch_labels(given[name], rank) for name, rank in ranks.items()}
        return Layout(labels, max(labels.values(), key=len))

    return layout


def pairwise(given: Mapping[str, Any]) -> Layout:
    """The layout of a table with a row for each matrix of `a`, and a column for each of `b`."""
    a, b = batch_labels(given["a"], 3), batch_labels(given["b"], 3)
    return Layout(
        {"a": (*a, "rows"), "b": (*b, "columns")}, (*max(a, b, key=len), "rows", "columns")
    )


def sets(*, mask: str = "where", by_position: bool = False, **ranks: int) -> Labelling:
    """The layout of a function with one result for each set of samples along `axis`.

    Args:
        mask: The argument that can leave samples out.
        by_position: Whether the result depends on a sample's position in its set. Padding would
            move the samples of a set that has several axes.
        ranks: As in `batched`, for the arguments that hold samples.
    """

    def layout(given: Mapping[str, Any]) -> Layout:
        if all(len(given[x] or ()) <= rank for x, rank in ranks.items()):
            return Layout({}, ())  # an alignment takes a single pair, with no axis to pad
        found, axes = samples(given, ranks, mask)
        if by_position and len(axes) > 1:
            found = _fixed(found, axes)
        kept = tuple(x for k, x in enumerate(found.result, -len(found.result)) if k not in axes)
        each = {
            name: kept[len(kept) - len(batch_labels(given[name], max(ranks.values()))) :]
            for name in ("init", "mean")
            if given.get(name) is not None
        }
        return found._replace(arguments={**found.arguments, **each}, result=kept)

    return layout


def measurements(name: str) -> Labelling:
    """`sets`, of samples that each have a covariance. One batch axis of those runs along `axis`."""
    layout = sets(mask="where", by_position=False, covariance=2, information=2, **{name: 2})

    def lined_up(given: Mapping[str, Any]) -> Layout:
        is_list = len(given["covariance"] or given["information"] or ()) == 3
        return Layout({}, ()) if is_list and given["axis"] != -1 else layout(given)

    return lined_up


def windows(**ranks: int) -> Labelling:
    """The layout of a function with a result at each sample, from the samples round it."""
    return lambda given: samples(given, ranks, "where")[0]


def segments(**ranks: int) -> Labelling:
    """The layout of a function with a result for each of `num_segments`."""

    def layout(given: Mapping[str, Any]) -> Layout:
        found, (*_, axis) = samples(given, ranks, "where")
        return found._replace(
            result=(*found.result[:axis], "segments", *found.result[axis:][1:]),
            lengths={"num_segments": "segments"},
            presets=((axis, "segments"), PAIRS_OF_SIZES),
        )

    return layout


def samples(given: Mapping[str, Any], ranks: Mapping[str, int], mask: str) -> tuple[Layout, Shape]:
    """A layout whose result has every axis of the samples, and the axes that they run along."""
    labels = {x: batch_labels(given[x], rank) for x, rank in ranks.items() if given[x] is not None}
    axes = batch_axes(given.get("axis", -1), (1,) * max(map(len, labels.values())), "")
    weighing = [x for x in ("weights", "where") if given.get(x) is not None]
    for name in [*weighing, *given.keys() & {"segment_ids"}]:
        labels[name] = axes[-1:] if len(given[name]) == 1 else batch_labels(given[name], 0)
    whole = tuple(range(-max(map(len, labels.values())), 0))
    spanned = {k for x in weighing for k, length in zip(labels[x], given[x]) if length != 1}
    # Padding weighs nothing along the axes that weights or a mask have.
    if not (bare := tuple(k for k in axes if k not in spanned)):
        return Layout(labels, whole), axes
    if given[mask] is not None:
        return _fixed(Layout(labels, whole), bare), axes
    labels[mask] = tuple(k if k in axes else None for k in range(axes[0], 0))
    return Layout(labels, whole, mask), axes


def _fixed(layout: Layout, axes: Shape) -> Layout:
    """The same, but those axes keep their lengths."""

    def others(labels: Labels) -> Labels:
        return tuple(None if k in axes else k for k in labels)

    arguments = {name: others(x) for name, x in layout.arguments.items() if name != layout.mask}
    return Layout(arguments, others(layout.result))
