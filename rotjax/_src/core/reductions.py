"""From the arguments `weights`, `where` and `axis` to the samples that the solvers take."""

from collections.abc import Sequence
from typing import Any

from jax import Array

from .arguments import (
    ArrayLike,
    Axes,
    AxisName,
    Shape,
    at_rank,
    brief,
    broadcast,
    integer,
    is_float,
    real,
)
from .groups import Along, across, of_first_member
from .representations import Representation
from .samples import Grouping, Samples, broadcast_points, collect
from .status import Status


def read_samples(
    rep: Representation,
    x: ArrayLike,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    axis: Axes,
    signed: bool = False,
    axis_name: AxisName = None,
) -> Samples:
    """The rotations in `x`, weighted and grouped along `axis`, with a status for each group."""
    x = rep.check(x)
    grouping = along(rep.batch(x), rep.name, weights, where, axis, signed, axis_name)
    return collect(*rep.read(x), grouping)


def read_per_group(
    rep: Representation, x: ArrayLike, name: str, samples: Samples
) -> tuple[Any, Samples]:
    """One rotation for each group of samples. A bad one spoils its group as a bad sample does."""
    x = rep.check(x, name).astype(samples.total.dtype)
    groups = samples.status.shape
    if broadcast(**{name: rep.batch(x, name), "the result": groups}) != groups:
        raise ValueError(f"`{name}` must broadcast to the batch shape {groups}, got {x.shape}")
    q, valid = broadcast_points(*rep.read(of_first_member(x, samples.groups)), groups)
    return q, samples.fail_where(~valid, Status.BAD_SAMPLE)


def along(
    batch: Shape,
    name: str,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    axis: Axes,
    signed: bool = False,
    axis_name: AxisName = None,
) -> Grouping:
    """Groups along some axes of the `batch` shape of the argument `name`."""
    axes = batch_axes(axis, batch, name)
    given = {}
    if weights is not None:
        given["weights"] = real(weights, "weights")
    if where is not None:
        mask = real(where, "where")
        if is_float(mask):
            raise TypeError(f"`where` must be boolean, got dtype {mask.dtype}")
        given["where"] = mask.astype(bool)
    given = {key: _lined_up(x, key, batch, axes) if x.ndim == 1 else x for key, x in given.items()}
    full = broadcast(**{name: batch}, **{key: x.shape for key, x in given.items()})
    if any(full[k] == 0 for k in axes):
        raise ValueError(
            f"the averaged axis of `{name}` must not be empty, got batch shape {batch}"
        )
    given = {key: at_rank(x, len(full)) for key, x in given.items()}
    groups = across(Along(tuple(k + len(full) for k in axes), len(full)), axis_name)
    return Grouping(full, given.get("weights"), given.get("where"), groups, signed)


def batch_axis(axis: Any, batch: Shape, name: str) -> int:
    """`axis` as a negative index into `batch`."""
    axis = integer(axis, "axis")
    if not batch:
        raise ValueError(f"`{name}` must have a batch axis to run along, got a single item")
    if not -len(batch) <= axis < len(batch):
        raise ValueError(f"`axis` must index the batch shape {batch} of `{name}`, got {axis}")
    return axis % len(batch) - len(batch)


def batch_axes(axis: Axes, batch: Shape, name: str) -> Shape:
    """One axis, several or with None all, as negative indices into `batch` in rising order."""
    if axis is None:
        axis = range(max(len(batch), 1))
    given = axis if isinstance(axis, Sequence) else (axis,)
    axes = sorted({batch_axis(x, batch, name) for x in given})
    if not axes or len(axes) < len(given):
        raise ValueError(f"`axis` must name at least one axis, and none twice, got {brief(axis)}")
    return tuple(axes)


def _lined_up(x: Array, name: str, batch: Shape, axes: Shape) -> Array:
    """A one-dimensional array runs along the averaged axis, or of several, the batch's last."""
    axis = axes[-1]
    if len(axes) > 1 and axis != -1:
        raise ValueError(
            f"one-dimensional `{name}` could run along any of several averaged axes: "
            f"give it a shape that broadcasts against {batch}, got {x.shape}"
        )
    if x.shape[0] != batch[axis]:
        raise ValueError(
            f"one-dimensional `{name}` must have the length of the averaged axis, "
            f"{batch[axis]}, got {x.shape[0]}"
        )
    return x.reshape(x.shape[0], *[1] * (-axis - 1))
