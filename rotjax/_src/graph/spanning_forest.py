"""A spanning forest, and rotations that fit its edges, in a logarithmic number of passes.

As in Borůvka's algorithm, each tree hooks onto a neighbour: the one with the lowest root. Then, by
pointer jumping, all nodes move to their parent's parent until they hang from a root.
"""

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, quaternion
from ..algebra.vector import normalize, select
from ..core.iteration import Stopping, iterate
from .incidence import Ends, gather

Forest = tuple[Array, Array]  # each node's rotation, seen from its parent, and that parent
_STOPPING = Stopping(None, 64)  # two rounds at least halve the number of trees


def boruvka(ends: Ends, measurements: Quaternion, linked: Array, size: int) -> Forest:
    """Over the `linked` edges, which graphs may share. Every parent in the result is a root."""
    numbers, graphs = (lax.broadcasted_iota(jnp.int32, linked.shape, axis) for axis in (0, 1))

    def roots(parents: Array) -> tuple[Array, Array, Array]:
        first, second = (gather(parents, end) for end in ends)
        return first, second, linked & (first != second)

    def hook(forest: Forest) -> tuple[Forest, Array, Array]:
        poses, parents = forest
        first, second, crosses = roots(parents)
        high, low = jnp.maximum(first, second), jnp.where(crosses, jnp.minimum(first, second), size)
        lowest = jnp.full_like(parents, size).at[high, graphs].min(low)
        offers = jnp.where(low == _take(lowest, high), numbers, 0)
        edge = jnp.zeros_like(parents).at[high, graphs].max(offers)

        start, end = (tuple(_take(poses, nodes.take(edge, mode="clip"))) for nodes in ends)
        turn = tuple(_take(x, edge) for x in measurements)
        link = quaternion.multiply(quaternion.multiply(start, turn), quaternion.conjugate(end))
        link = select(_take(first, edge) == lowest, link, quaternion.conjugate(link))
        forest = _flattened(select(lowest < size, (jnp.stack(link), lowest), forest))
        return forest, jnp.zeros((), poses.dtype), ~roots(forest[1])[2].any(0)

    # Each start is made from the data that it will depend on, to be sharded as that is.
    parents = jnp.arange(size, dtype=jnp.int32)[:, None] + 0 * jnp.where(linked[:1], ends[0][0], 0)
    zero = jnp.zeros((size, 1), measurements[0].dtype) * measurements[0][:1]
    poses = jnp.stack([zero + 1, zero, zero, zero])
    return iterate(hook, (poses, parents), parents[0] == 0, _STOPPING).state


def _flattened(forest: Forest) -> Forest:
    def is_flat(parents: Array) -> Array:
        return (_take(parents, parents) == parents).all(0)

    def jump(forest: Forest) -> tuple[Forest, Array, Array]:
        poses, parents = forest
        joined = quaternion.multiply(tuple(_take(poses, parents)), tuple(poses))
        poses = jnp.stack(normalize(joined))
        parents = _take(parents, parents)
        return (poses, parents), jnp.zeros((), poses.dtype), is_flat(parents)

    return iterate(jump, forest, ~is_flat(forest[1]), _STOPPING).state


def _take(x: Array, index: Array) -> Array:
    """`gather`, by an index that may differ between graphs."""
    if index.shape[1] == 1:
        return gather(x, index[:, 0])
    return jnp.take_along_axis(x, index.reshape((1,) * (x.ndim - 2) + index.shape), -2, mode="clip")
