"""The samples of an alignment: pairs of vectors."""

import jax.numpy as jnp

from .._kernels.vector import or_zero
from .._solvers.samples import Samples, collect
from .arguments import ArrayLike, batch_shape, broadcast, floats
from .forms import read_vector
from .grouping import along


def vector_pairs(target: ArrayLike, source: ArrayLike, weights: ArrayLike | None) -> Samples:
    target, source = floats(target=target, source=source)
    batch = broadcast(
        target=batch_shape(target, "target", 3), source=batch_shape(source, "source", 3)
    )
    target, source = (jnp.atleast_2d(x) for x in (target, source))
    if target.shape[-2] != source.shape[-2]:
        raise ValueError(
            f"`target` and `source` must hold equally many vectors, "
            f"got {target.shape} and {source.shape}"
        )
    (target_v, target_valid), (source_v, source_valid) = read_vector(target), read_vector(source)
    grouping = along(batch or (1,), "target", weights, None, -1)
    valid = target_valid & source_valid
    return collect(or_zero(valid, (target_v, source_v)), valid, grouping)
