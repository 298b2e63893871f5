"""The rotation that best aligns two sets of vectors."""

import jax.numpy as jnp
from jax import Array

from .._kernels.layout import pack, unpack
from .._kernels.scalar import all_finite, nan_unless
from .._solvers import closed_form
from .._solvers.samples import Samples
from .arguments import ArrayLike, batch_shape, broadcast, floats
from .compiled import compiled
from .reductions import along


@compiled
def align_vectors(target: ArrayLike, source: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """The rotation R that minimises Σ weight·|target − R source|² (Wahba's problem).

    Args:
        target, source: Vectors `(..., N, 3)`, or one pair `(3,)`. Longer ones count for more.
        weights: As in `projected_mean`. A pair with weight 0 may hold anything.

    Returns:
        Rotations `(..., 3, 3)`. If the vectors leave a choice, as one pair does, the rotation of
        smallest angle.

    >>> R = rotjax.align_vectors([0, 1, 0], [1, 0, 0])
    >>> R.round().astype(int).tolist()
    [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    """
    samples = vector_pairs(target, source, weights)
    return nan_unless(samples.usable(), pack(closed_form.alignment(samples).point))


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
    points = unpack(target), unpack(source)
    valid = all_finite(points[0] + points[1])
    clean = tuple(tuple(jnp.where(valid, x, 0) for x in v) for v in points)
    return along(batch or (1,), "target", weights, None, -1)(clean, valid)
