"""An approximately maximum spanning forest, and rotations that fit it, in logarithmic depth.

As in Borůvka's algorithm, each tree hooks onto a neighbour: the one with the lowest root. Pointer
jumping then makes the root every node's parent. As in Kruskal's algorithm, light edges are used
only when no heavy one joins two trees.
"""

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, quaternion
from ..algebra.vector import normalize, select
from ..core.iteration import Stopping, iterate
from ..xla import sharded_like
from .incidence import Ends, gather, take

Forest = tuple[Array, Array]  # each node's rotation relative to its parent, and that parent
_WEIGHT_RATIO = 64  # weights within this factor of the heaviest that is left are used together
_STOPPING = Stopping(None, 2**16)  # never reached: among such edges, two rounds halve the trees


def boruvka(
    ends: Ends, measurements: Quaternion, weights: Array, link_weights: Array, size: int
) -> tuple[Array, Array, Array]:
    """Each node's rotation and root, and the bottleneck: the least weight that the forest needs.

    The forest is chosen by `link_weights`, which graphs may share. An edge with 0 is left out.
    A root is the lowest node of its component.
    """
    measurements, weights = lax.stop_gradient((measurements, weights))
    numbers, graphs = (lax.broadcasted_iota(jnp.int32, link_weights.shape, axis) for axis in (0, 1))

    def roots(parents: Array) -> tuple[Array, Array, Array]:
        first, second = (gather(parents, end) for end in ends)
        return first, second, jnp.where(first != second, link_weights, 0)

    def hook(state: tuple[Forest, Array]) -> tuple[tuple[Forest, Array], Array, Array]:
        (poses, parents), bottleneck = state
        first, second, crossing = roots(parents)
        usable = (crossing > 0) & (crossing >= crossing.max(0, keepdims=True) / _WEIGHT_RATIO)
        high, low = jnp.maximum(first, second), jnp.where(usable, jnp.minimum(first, second), size)
        lowest = jnp.full_like(parents, size).at[high, graphs].min(low)
        candidates = jnp.where(low == take(lowest, high), numbers, 0)
        edge = jnp.zeros_like(parents).at[high, graphs].max(candidates)

        start, end = (tuple(take(poses, nodes.take(edge, mode="clip"))) for nodes in ends)
        turn = tuple(take(x, edge) for x in measurements)
        link = quaternion.multiply(quaternion.multiply(start, turn), quaternion.conjugate(end))
        link = select(take(first, edge) == lowest, link, quaternion.conjugate(link))
        forest = compress_paths(select(lowest < size, (jnp.stack(link), lowest), (poses, parents)))
        lightest = jnp.where(lowest < size, take(weights, edge), jnp.inf).min(0)
        done = ~(roots(forest[1])[2] > 0).any(0)
        return (forest, jnp.minimum(bottleneck, lightest)), jnp.zeros((), poses.dtype), done

    # Derive the initial carry from the data, so that it has the sharding of the loop's result.
    parents = jnp.arange(size, dtype=jnp.int32)[:, None]
    parents = sharded_like(sharded_like(parents, link_weights[:1]), ends[0][0])
    zero = jnp.zeros((size, 1), measurements[0].dtype) * measurements[0][:1]
    first = (jnp.stack([zero + 1, zero, zero, zero]), parents), weights.max(0)
    (poses, parents), bottleneck = iterate(hook, first, parents[0] == 0, _STOPPING).state
    return poses, parents, bottleneck


def lowest_nodes(ends: Ends, linking: Array, size: int) -> Array:
    """The lowest node of each node's component. The rotations are dead code, and are removed."""
    ones = linking.astype(jnp.float32)
    return boruvka(ends, (ones,) * 4, ones, ones, size)[1]


def compress_paths(forest: Forest) -> Forest:
    """Pointer jumping: the same forest, with each root as the parent of all its nodes."""

    def is_flat(parents: Array) -> Array:
        return (take(parents, parents) == parents).all(0)

    def jump(forest: Forest) -> tuple[Forest, Array, Array]:
        poses, parents = forest
        joined = quaternion.multiply(tuple(take(poses, parents)), tuple(poses))
        poses = jnp.stack(normalize(joined))
        parents = take(parents, parents)
        return (poses, parents), jnp.zeros((), poses.dtype), is_flat(parents)

    return iterate(jump, forest, ~is_flat(forest[1]), _STOPPING).state
