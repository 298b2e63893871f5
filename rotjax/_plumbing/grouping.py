"""From `weights`, `where` and `axis` to the grouping of samples that the solvers take."""

import jax.numpy as jnp
from jax import Array

from .._solvers.groups import Along
from .._solvers.samples import Grouping
from .arguments import ArrayLike, Axes, Shape, at_rank, batch_axes, broadcast, real


def along(
    batch: Shape,
    name: str,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    axis: Axes,
    signed: bool = False,
) -> Grouping:
    """Groups along some axes of the `batch` shape of the argument `name`."""
    axes = batch_axes(axis, batch, name)
    given = {}
    if weights is not None:
        given["weights"] = real(weights, "weights")
    if where is not None:
        mask = real(where, "where")
        if jnp.issubdtype(mask.dtype, jnp.floating):
            raise TypeError(f"`where` must be boolean, got dtype {mask.dtype}")
        given["where"] = mask.astype(bool)
    given = {key: _lined_up(x, key, batch, axes) if x.ndim == 1 else x for key, x in given.items()}
    full = broadcast(**{name: batch}, **{key: x.shape for key, x in given.items()})
    if any(full[k] == 0 for k in axes):
        raise ValueError(
            f"the averaged axis of `{name}` must not be empty, got batch shape {batch}"
        )
    given = {key: at_rank(x, len(full)) for key, x in given.items()}
    groups = Along(tuple(k + len(full) for k in axes), len(full))
    return Grouping(full, given.get("weights"), given.get("where"), groups, signed)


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
