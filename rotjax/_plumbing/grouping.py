"""From `weights`, `where` and `axis` to the grouping of samples that the solvers take."""

import jax.numpy as jnp

from .._solvers.groups import Along
from .._solvers.samples import Grouping
from .arguments import ArrayLike, Shape, at_rank, batch_axis, broadcast, real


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
            if x.shape[0] != batch[axis]:
                raise ValueError(
                    f"one-dimensional `{key}` must have the length of the averaged axis, "
                    f"{batch[axis]}, got {x.shape[0]}"
                )
            given[key] = x.reshape(x.shape[0], *[1] * (-axis - 1))
    full = broadcast(**{name: batch}, **{key: x.shape for key, x in given.items()})
    if full[axis] == 0:
        raise ValueError(
            f"the averaged axis of `{name}` must not be empty, got batch shape {batch}"
        )
    given = {key: at_rank(x, len(full)) for key, x in given.items()}
    groups = Along(axis + len(full), len(full))
    return Grouping(full, given.get("weights"), given.get("where"), groups)
