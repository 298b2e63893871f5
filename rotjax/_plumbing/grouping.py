"""From `weights`, `where` and `axis` to the grouping of samples that the solvers take."""

import jax.numpy as jnp

from .._solvers.groups import Along
from .._solvers.samples import Grouping
from .arguments import ArrayLike, Shape, batch_axis, broadcast, real


def along(
    batch: Shape, name: str, weights: ArrayLike | None, where: ArrayLike | None, axis: int
) -> Grouping:
    """Groups along one axis of the `batch` shape of the argument `name`."""
    axis = batch_axis(axis, batch, name)
    given = {}
    if weights is not None:
        given["weights"] = real(weights, "weights")
    if where is not None:
        mask = real(where, "where")
        if jnp.issubdtype(mask.dtype, jnp.floating):
            raise TypeError(f"`where` must be boolean, got dtype {mask.dtype}")
        given["where"] = mask.astype(bool)
    for key, x in given.items():
        if x.ndim == 1:
            if len(x) != batch[axis]:
                raise ValueError(
                    f"one-dimensional `{key}` must have the length of the averaged axis, "
                    f"{batch[axis]}, got {len(x)}"
                )
            given[key] = x.reshape(len(x), *[1] * (-axis - 1))
    full = broadcast(**{name: batch}, **{key: x.shape for key, x in given.items()})
    if full[axis] == 0:
        raise ValueError(
            f"the averaged axis of `{name}` must not be empty, got batch shape {batch}"
        )
    groups = Along(axis + len(full), len(full))
    return Grouping(full, given.get("weights"), given.get("where"), groups)
