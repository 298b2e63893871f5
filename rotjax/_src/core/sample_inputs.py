"""From the arguments `weights`, `where` and `axis` to the samples that the solvers take."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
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
from .narrowing import WideWeights, safe_exponent
from .representations import Representation
from .samples import Samples
from .sets import Along, Sets, across, of_first_member
from .status import Status
from .weighting import Grouping, broadcast_points, collect


def read_samples(
    rep: Representation,
    x: ArrayLike,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    axis: Axes,
    signed: bool = False,
    axis_name: AxisName = None,
) -> Samples:
    """The rotations in `x`, weighted and grouped along `axis`, with a status for each set."""
    x = rep.check(x)
    grouping = along(rep.batch(x), rep.name, weights, where, axis, signed, axis_name)
    return collect(*rep.read(x), grouping)


def read_per_set(
    rep: Representation, x: ArrayLike, name: str, samples: Samples
) -> tuple[Any, Samples]:
    """One rotation for each set of samples. A bad one spoils its set as a bad sample does."""
    x = rep.check(x, name).astype(samples.total.dtype)
    sets = samples.status.shape
    if broadcast(**{name: rep.batch(x, name), "the result": sets}) != sets:
        raise ValueError(f"`{name}` must broadcast to the batch shape {sets}, got {x.shape}")
    q, valid = broadcast_points(*rep.read(of_first_member(x, samples.sets)), sets)
    return q, samples.fail_where(~valid, Status.BAD_SAMPLE)


def along(
    batch: Shape,
    name: str,
    weights: ArrayLike | WideWeights | None,
    where: ArrayLike | None,
    axis: Axes,
    signed: bool = False,
    axis_name: AxisName = None,
) -> Grouping:
    """Sets along some axes of the `batch` shape of the argument `name`."""
    axes = batch_axes(axis, batch, name)
    full, weights, mask = read_weights(batch, name, weights, where, axes)
    sets = across(Along(tuple(k + len(full) for k in axes), len(full)), axis_name)
    return Grouping(full, in_range(weights, mask, sets), mask, sets, signed)


def read_weights(
    batch: Shape, name: str, weights: Any, where: ArrayLike | None, axes: Shape
) -> tuple[Shape, Any, Array | None]:
    """The batch shape that all broadcast to, and the weights and the mask at its rank."""
    given: dict[str, Any] = {}
    if weights is not None:
        given["weights"] = weights if isinstance(weights, WideWeights) else real(weights, "weights")
    if where is not None:
        mask = real(where, "where")
        if is_float(mask):
            raise TypeError(f"`where` must be boolean, got dtype {mask.dtype}")
        given["where"] = mask.astype(bool)
    given = {key: jax.tree.map(partial(_lined_up, key, batch, axes), x) for key, x in given.items()}
    shapes = {key: x.shape for key, x in given.items()}
    full = broadcast(**{name: batch}, **shapes)
    if any(full[k] == 0 for k in axes):
        raise ValueError(
            f"the averaged axis of `{name}` must not be empty, got batch shape {batch}"
        )
    _refuse_columns(shapes, batch, axes)
    given = jax.tree.map(partial(at_rank, rank=len(full)), given)
    return full, given.get("weights"), given.get("where")


def in_range(weights: Any, where: Array | None, sets: Sets) -> Array | None:
    """Plain weights. `WideWeights` are scaled so that the largest of each set is near 1."""
    if not isinstance(weights, WideWeights):
        return weights
    counted = jnp.isfinite(weights.mantissa) & (weights.mantissa != 0)
    exponent = jnp.where(counted if where is None else counted & where, weights.exponent, -(2**20))
    relative = exponent - sets.to_samples(sets.max(exponent))
    least = -safe_exponent(weights.mantissa.dtype)  # a sample whose weight is not 0 still counts
    return jnp.ldexp(weights.mantissa, jnp.maximum(relative, least))


def _refuse_columns(shapes: dict[str, Shape], batch: Shape, axes: Shape) -> None:
    """Weights that are constant within sets, and only make copies of them, are a mistake."""

    def spanned(shape: Shape) -> set[int]:
        return {k for k, length in enumerate(shape, -len(shape)) if length != 1}

    varying = [spanned(x) for x in shapes.values() if not spanned(x).isdisjoint(axes)]
    own = spanned(batch).union(*varying)
    for name, shape in shapes.items():
        if spanned(shape) - own and not own.isdisjoint(axes):
            expected = tuple(batch[k] for k in axes) if len(axes) == 1 else batch
            raise ValueError(
                f"`{name}` of shape {shape} is the same for all samples of a set, so it would only "
                f"repeat the result. For one entry for each sample pass the shape {expected}, as "
                f"`{name}[..., 0]` makes of a column"
            )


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


def _lined_up(name: str, batch: Shape, axes: Shape, x: Array) -> Array:
    """A one-dimensional array runs along the averaged axis, or of several, the batch's last."""
    if x.ndim != 1:
        return x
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
