"""A spanning forest of heavy edges, and rotations that fit them, in few passes.

As in Borůvka's algorithm, each tree hooks onto a neighbour: the one with the lowest root. Then, by
pointer jumping, all nodes move to their parent's parent until they hang from a root. As in
Kruskal's, light edges wait until the heavy ones are used up.
"""

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, quaternion
from ..algebra.vector import normalize, select
from ..core.iteration import Stopping, iterate
from .incidence import Ends, gather, take

Forest = tuple[Array, Array]  # each node's rotation, seen from its parent, and that parent
_ALIKE = 64  # weights within this factor of the heaviest that is left are used together
_STOPPING = Stopping(None, 2**16)  # never reached: among such edges, two rounds halve the trees


def boruvka(
    ends: Ends, measurements: Quaternion, weights: Array, strengths: Array, size: int
) -> tuple[Array, Array, Array]:
    """Each node's rotation and root, and the bottleneck: the least weight that the forest needs.

    The edges of positive `strengths` link. Those stand for the weights, and graphs may share them.
    A root is the lowest node of its component.
    """
    measurements, weights = lax.stop_gradient((measurements, weights))
    numbers, graphs = (lax.broadcasted_iota(jnp.int32, strengths.shape, axis) for axis in (0, 1))

    def roots(parents: Array) -> tuple[Array, Array, Array]:
        first, second = (gather(parents, end) for end in ends)
        return first, second, jnp.where(first != second, strengths, 0)

    def hook(state: tuple[Forest, Array]) -> tuple[tuple[Forest, Array], Array, Array]:
        (poses, parents), bottleneck = state
        first, second, crossing = roots(parents)
        usable = (crossing > 0) & (crossing >= crossing.max(0, keepdims=True) / _ALIKE)
        high, low = jnp.maximum(first, second), jnp.where(usable, jnp.minimum(first, second), size)
        lowest = jnp.full_like(parents, size).at[high, graphs].min(low)
        offers = jnp.where(low == take(lowest, high), numbers, 0)
        edge = jnp.zeros_like(parents).at[high, graphs].max(offers)

        start, end = (tuple(take(poses, nodes.take(edge, mode="clip"))) for nodes in ends)
        turn = tuple(take(x, edge) for x in measurements)
        link = quaternion.multiply(quaternion.multiply(start, turn), quaternion.conjugate(end))
        link = select(take(first, edge) == lowest, link, quaternion.conjugate(link))
        forest = flattened(select(lowest < size, (jnp.stack(link), lowest), (poses, parents)))
        lightest = jnp.where(lowest < size, take(weights, edge), jnp.inf).min(0)
        done = ~(roots(forest[1])[2] > 0).any(0)
        return (forest, jnp.minimum(bottleneck, lightest)), jnp.zeros((), poses.dtype), done

    # Each start is made from the data that it will depend on, to be sharded as that is.
    parents = jnp.arange(size, dtype=jnp.int32)[:, None]
    parents += 0 * jnp.where(strengths[:1] > 0, ends[0][0], 0)
    zero = jnp.zeros((size, 1), measurements[0].dtype) * measurements[0][:1]
    first = (jnp.stack([zero + 1, zero, zero, zero]), parents), weights.max(0)
    (poses, parents), bottleneck = iterate(hook, first, parents[0] == 0, _STOPPING).state
    return poses, parents, bottleneck


def lowest_nodes(ends: Ends, linking: Array, size: int) -> Array:
    """The lowest node of each node's component. The compiler drops the work on rotations."""
    ones = linking.astype(jnp.float32)
    return boruvka(ends, (ones,) * 4, ones, ones, size)[1]


def flattened(forest: Forest) -> Forest:
    """The same rotations, with every node hanging from its root."""

    def is_flat(parents: Array) -> Array:
        return (take(parents, parents) == parents).all(0)

    def jump(forest: Forest) -> tuple[Forest, Array, Array]:
        poses, parents = forest
        joined = quaternion.multiply(tuple(take(poses, parents)), tuple(poses))
        poses = jnp.stack(normalize(joined))
        parents = take(parents, parents)
        return (poses, parents), jnp.zeros((), poses.dtype), is_flat(parents)

    return iterate(jump, forest, ~is_flat(forest[1]), _STOPPING).state
