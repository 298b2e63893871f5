"""A spanning forest, and rotations that fit its edges, in a logarithmic number of passes.

Each tree hooks onto its neighbour with the lowest root. Then all nodes jump to their parent's
parent, until they hang from a root.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from ..._kernels import quaternion
from ..._kernels.quaternion import Quaternion
from ..._kernels.vector import normalize, select
from ..driver import Limits, iterate
from .edges import Ends

Forest = tuple[Array, Array]  # each node's rotation, seen from its parent, and that parent
_LIMITS = Limits(None, 64)  # two rounds at least halve the number of trees


def grow(ends: Ends, turns: Quaternion, linked: Array, size: int) -> Forest:
    """Over the `linked` edges, which graphs may share. Every parent in the result is a root."""
    if linked.shape[1] == 1:
        return jax.vmap(partial(_grow, ends, size, linked[:, 0]), -1, -1)(turns)
    return jax.vmap(partial(_grow, ends, size), -1, -1)(linked, turns)


def _take(x: Array, index: Array) -> Array:
    return jnp.take(x, index, -1, mode="clip")


def _grow(ends: Ends, size: int, linked: Array, turns: Quaternion) -> Forest:
    """For one graph."""

    def roots(parents: Array) -> tuple[Array, Array, Array]:
        first, second = (_take(parents, end) for end in ends)
        return first, second, linked & (first != second)

    def hook(forest: Forest) -> tuple[Forest, Array, Array]:
        poses, parents = forest
        first, second, crosses = roots(parents)
        high, low = jnp.maximum(first, second), jnp.where(crosses, jnp.minimum(first, second), size)
        lowest = jnp.full_like(parents, size).at[high].min(low)
        offers = jnp.where(low == _take(lowest, high), jnp.arange(len(low), dtype=low.dtype), 0)
        edge = jnp.zeros_like(parents).at[high].max(offers)

        start, end = (tuple(_take(poses, _take(nodes, edge))) for nodes in ends)
        turn = tuple(_take(x, edge) for x in turns)
        link = quaternion.multiply(quaternion.multiply(start, turn), quaternion.conjugate(end))
        link = select(_take(first, edge) == lowest, link, quaternion.conjugate(link))
        forest = _flattened(select(lowest < size, (jnp.stack(link), lowest), forest))
        return forest, jnp.zeros((), poses.dtype), ~roots(forest[1])[2].any()

    # Each start is made from the data that it will depend on, to be sharded as that is.
    parents = jnp.arange(size, dtype=jnp.int32) + 0 * (ends[0][0] + linked[0].astype(jnp.int32))
    poses = jnp.eye(4, 1, dtype=turns[0].dtype) + jnp.zeros((1, size), turns[0].dtype) * turns[0][0]
    return iterate(hook, (poses, parents), parents[0] == 0, _LIMITS).state


def _flattened(forest: Forest) -> Forest:
    def is_flat(parents: Array) -> Array:
        return (_take(parents, parents) == parents).all()

    def jump(forest: Forest) -> tuple[Forest, Array, Array]:
        poses, parents = forest
        poses = jnp.stack(
            normalize(quaternion.multiply(tuple(_take(poses, parents)), tuple(poses)))
        )
        parents = _take(parents, parents)
        return (poses, parents), jnp.zeros((), poses.dtype), is_flat(parents)

    return iterate(jump, forest, ~is_flat(forest[1]), _LIMITS).state
