"""Plans: nodes aggregated into ever larger clusters, as for algebraic multigrid."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra.scalar import unit_scale
from ..core.arguments import ArrayLike, integer, is_traced, rectangular
from ..core.hashing import golden_fractions
from ..xla import barrier
from .edge_lists import check_edges
from .incidence import Ends
from .node_ids import on_host

DENSE = 200  # the most clusters on the last level

_JOINING = 3  # neighbours that a node takes into its cluster


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Plan:
    """Clusters of a graph's nodes, as `rotjax.graph.plan` makes them. It affects only the speed.

    Attributes:
        clusters: For each level, the cluster on the next that each of its nodes belongs to.
    """

    clusters: tuple[Array, ...]  # the last level maps each cluster to itself


def plan(edges: ArrayLike, num_nodes: int) -> Plan:
    """Clusters of nodes that speed up `synchronize` on a large graph whose edges are traced.

    They are the levels of a multigrid preconditioner. `synchronize` makes this plan by itself if it
    knows the edges. Where they are an argument of `jit`, it must make a poorer one on the device,
    unless you make this one outside and pass it in. A plan affects only the speed, so it stays
    valid when edges are added or masked. It is not used with `weights` or `information`, nor for up
    to 200 nodes.

    Args:
        edges: The nodes (i, j) of each edge, as integers `(..., E, 2)`. Edges out of range are
            ignored, and a batch gets one plan for all its graphs.
        num_nodes: The number of nodes.

    Returns:
        A `Plan`. It is a pytree of integers, and may be an argument of `jit`.

    Examples:
        >>> import rotjax
        >>> chain = [(i, i + 1) for i in range(1000)]
        >>> plan = rotjax.graph.plan(chain, 1001)
        >>> R = rotjax.exp([[0, 0, 0.001]] * 1000)
        >>> print(rotjax.angle(rotjax.graph.synchronize(R, chain, 1001, plan=plan)[-1]).round(3))
        1.0
    """
    if any(map(is_traced, jax.tree.leaves(edges))):
        raise TypeError("`edges` must be concrete, as a plan is made on the host, outside `jit`")
    size = integer(num_nodes, "num_nodes", least=1)
    given = rectangular(jax.device_get(edges), "edges", np.asarray)
    check_edges(given)
    return Plan(tuple(jax.device_put(_levels(given.reshape(-1, 2), size))))


def automatic_plan(edges: Any, size: int, where: Any) -> Plan | None:
    """A plan from the host, which finds better clusters, if a large graph's edges are known."""
    if size <= DENSE:
        return None
    pairs, kept = on_host(edges), on_host(True if where is None else where)
    if pairs is None or pairs.dtype.kind not in "iu" or pairs.shape[1:] != (2,):
        return None
    if kept is None or kept.shape not in ((), (len(pairs),)):
        return None
    counted = np.where(kept.reshape(-1, 1), pairs.astype(np.int32), np.int32(-1))
    return Plan(jax.device_put(_padded_levels(counted.tobytes(), size)))


@lru_cache(maxsize=4)  # as a user's loop often solves the same graph
def _padded_levels(edges: bytes, size: int) -> tuple[np.ndarray, ...]:
    """`_levels` with empty clusters up to a power of two, so similar graphs share a program."""
    *joins, top = _levels(np.frombuffer(edges, np.int32).reshape(-1, 2), size)
    *sizes, last = (2 ** (len(x) - 1).bit_length() for x in (*joins, top))
    padded = (np.pad(x, (0, length - len(x))) for x, length in zip(joins, sizes))
    return *padded, np.arange(min(last, DENSE), dtype=np.int32)


def fitted(plan: Plan, size: int) -> Plan:
    """The plan for `size` nodes, of which those that it does not know are padding."""
    first, *rest = plan.clusters
    return Plan((jnp.pad(first[:size], (0, max(size - len(first), 0))), *rest))


def check_plan(plan: Any, size: int) -> None:
    if plan is not None and not isinstance(plan, Plan):
        raise TypeError(f"`plan` must come from rotjax.graph.plan, got a {type(plan).__name__}")
    if plan is not None and len(plan.clusters[0]) != size:
        raise ValueError(f"`plan` must be for {size} nodes, got one for {len(plan.clusters[0])}")


def _levels(edges: np.ndarray, size: int) -> list[np.ndarray]:
    """Each level's map to the next, for edges `(E, 2)` between `size` nodes."""
    found, edges = [], edges.astype(np.int64)
    edges = edges[((edges >= 0) & (edges < size)).all(1)]
    while size > DENSE:
        edges = edges[edges[:, 0] != edges[:, 1]]
        pairs = np.unique(np.concatenate([edges @ [size, 1], edges @ [1, size]]))
        edges = np.stack(np.divmod(pairs, size), 1)
        found.append(_clusters(edges, size))
        edges, size = found[-1][edges], found[-1].max() + 1
    return [x.astype(np.int32) for x in (*found, np.arange(size))]


def _clusters(edges: np.ndarray, size: int) -> np.ndarray:
    """Greedy aggregation: a node seeds a cluster with a few free neighbours, or else joins one."""
    starts = np.searchsorted(edges[:, 0], np.arange(size + 1)).tolist()
    neighbours, seeds = edges[:, 1], np.full(size, -1)
    for node in range(size):
        if seeds[node] < 0:
            near = neighbours[starts[node] : starts[node + 1]]
            if (near := near[seeds[near] < 0][:_JOINING]).size:
                seeds[near] = seeds[node] = node
    joining = edges[(seeds[edges[:, 0]] < 0) & (seeds[edges[:, 1]] >= 0)]
    seeds[joining[:, 0]] = seeds[joining[:, 1]]
    return np.unique(seeds, return_inverse=True)[1]  # nodes with no edge share a cluster


def aggregate(ends: Ends, weights: Array, free: Array) -> Plan:
    """A plan made on the device, by rounds in which each cluster joins its heaviest neighbour.

    So a part with heavy edges is one cluster on some level, however light the edges that leave it.
    Cluster 0 holds the nodes that are not `free`, and joins no other. A round at least halves the
    rest, which gives each level a static size. It is skipped if they fit that size already.
    """
    size, capacities = len(free) + 1, [len(free) // 2 + 1]
    while capacities[-1] > DENSE:
        capacities.append(max(capacities[-1] // 2 + 1, DENSE))
    own, numbers = (lax.iota(jnp.int32, n) for n in (size, weights.shape[0]))
    weights = weights * unit_scale(weights.max())

    def merge(ends: Array, capacity: Array) -> tuple[Array, Array]:
        # Ties are broken at random, or a whole chain would become one cluster.
        noise = golden_fractions(numbers * (numbers + capacity)).astype(weights.dtype)
        keys = jnp.where(ends[0] != ends[1], weights * (1 + noise), 0)
        keys = jnp.broadcast_to(barrier(keys), ends.shape)
        heaviest = jnp.zeros(size, keys.dtype).at[ends].max(keys)
        candidates = jnp.where(keys == heaviest.take(ends, mode="clip"), numbers[None], 0)
        edge = jnp.zeros_like(own).at[ends].max(candidates)
        linked = (heaviest > 0) & (own > 0)
        parents = jnp.where(linked, ends.take(edge, 1, mode="clip").sum(0, jnp.int32) - own, 0)
        # Of two that chose each other, the lower is the root.
        parents = jnp.where((_follow(parents) == own) & (own < parents), own, parents)
        parents = lax.fori_loop(0, size.bit_length(), lambda _, x: _follow(x), parents)
        parents = jnp.where(linked & (linked.sum(dtype=jnp.int32) < capacity), own, parents)
        join = (lax.cumsum((parents == own).astype(jnp.int32)) - 1).take(parents, mode="clip")
        return join.take(ends, mode="clip"), join

    first = jnp.where(free, own[1:], 0)
    _, joins = lax.scan(
        merge, first.take(jnp.stack(ends), mode="clip"), jnp.array(capacities, jnp.int32)
    )
    coarser = (join[:count] for join, count in zip(joins[1:], capacities))
    return Plan((joins[0].take(first, mode="clip"), *coarser, own[: capacities[-1]]))


def _follow(parents: Array) -> Array:
    return parents.take(parents, mode="clip")
