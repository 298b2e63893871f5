"""A spanning forest of heavy edges, and rotations that fit them, in few passes.

As in Borůvka's algorithm, each tree hooks onto a neighbour: the one with the lowest root. Then, by
pointer jumping, all nodes move to their parent's parent until they hang from a root. As in
Kruskal's, light edges wait until the heavy ones are used up.
"""

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import quaternion
from ..algebra.vector import normalize, select
from ..core.iteration import Stopping, iterate
from ..core.samples import Samples
from .incidence import Ends, gather

Forest = tuple[Array, Array]  # each node's rotation, seen from its parent, and that parent
_ALIKE = 64  # weights within this factor of the heaviest that is left are used together
_STOPPING = Stopping(None, 2**16)  # never reached: among such edges, two rounds halve the trees


def boruvka(
    ends: Ends, samples: Samples, strengths: Array, size: int
) -> tuple[Array, Array, Array]:
    """Each node's rotation and root, and the bottleneck: the least weight that the forest needs.

    The edges of positive `strengths` link. Those stand for the weights, and graphs may share them.
    """
    measurements, weights = lax.stop_gradient((samples.points, samples.counted_weights()))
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
        offers = jnp.where(low == _take(lowest, high), numbers, 0)
        edge = jnp.zeros_like(parents).at[high, graphs].max(offers)

        start, end = (tuple(_take(poses, nodes.take(edge, mode="clip"))) for nodes in ends)
        turn = tuple(_take(x, edge) for x in measurements)
        link = quaternion.multiply(quaternion.multiply(start, turn), quaternion.conjugate(end))
        link = select(_take(first, edge) == lowest, link, quaternion.conjugate(link))
        forest = _flattened(select(lowest < size, (jnp.stack(link), lowest), (poses, parents)))
        lightest = jnp.where(lowest < size, _take(weights, edge), jnp.inf).min(0)
        done = ~(roots(forest[1])[2] > 0).any(0)
        return (forest, jnp.minimum(bottleneck, lightest)), jnp.zeros((), poses.dtype), done

    # Each start is made from the data that it will depend on, to be sharded as that is.
    parents = jnp.arange(size, dtype=jnp.int32)[:, None]
    parents += 0 * jnp.where(strengths[:1] > 0, ends[0][0], 0)
    zero = jnp.zeros((size, 1), measurements[0].dtype) * measurements[0][:1]
    first = (jnp.stack([zero + 1, zero, zero, zero]), parents), weights.max(0)
    (poses, parents), bottleneck = iterate(hook, first, parents[0] == 0, _STOPPING).state
    return poses, parents, bottleneck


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
