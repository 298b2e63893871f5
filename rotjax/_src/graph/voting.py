"""A second start for the robust search, which frees whole clusters that have converged to outliers.

Clusters are merged from single nodes upward, as in Borůvka's algorithm. Each cluster takes the
neighbour and the relative rotation with the largest consensus among its edges. At first a cluster
has one edge to each neighbour, so the cycle consistency of their triangles decides.
"""

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import quaternion
from ..algebra.vector import dot, normalize, select
from ..core.hashing import golden_fractions
from ..core.iteration import Stopping, iterate
from ..xla import sharded_like
from . import cost, spanning_forest, triangles
from .half_edges import half_edges, paired, ransac
from .incidence import Graph, take

_TRIES = 3  # hypotheses for each merge


def regroup(graph: Graph, nodes: Array, scale: Array, active: Array) -> Array:
    """Nodes that fit the winning edges. Those that are given only break ties."""
    graph, size = graph._replace(weights=jnp.where(active[None], graph.weights, 0)), len(graph.free)
    width = cost.widened(scale)  # as errors accumulate along a cycle
    halves = half_edges(graph, nodes)
    fit = cost.agreement(dot(halves.turns[1:], halves.turns[1:]), width)[::2]
    jitter = golden_fractions(lax.broadcasted_iota(jnp.int32, fit.shape, 0)).astype(fit.dtype)
    # A tie goes to an edge that fits now, and then is broken at random.
    votes = graph.weights * triangles.consistency(halves, size, width)
    votes *= 1 + 0.1 * fit + 0.01 * jitter
    votes = paired(votes, votes)
    clusters = lax.broadcasted_iota(jnp.int32, nodes.shape[1:], 0)

    def join(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array, Array]:
        nodes, roots = state
        own, other, turns, _ = half_edges(graph, nodes)
        own, other = take(roots, own), take(roots, other)

        def agreement(candidates: Array) -> Array:
            cos = dot(turns, tuple(take(x, candidates) for x in turns))
            same = take(other, candidates) == other
            return jnp.where(same, cost.agreement(jnp.abs(1 - cos * cos), width), 0)

        best, most = ransac(own, size, votes, jnp.where(own != other, votes, 0), agreement, _TRIES)
        parents, turn = take(other, best), tuple(take(x, best) for x in turns)
        # A cluster joins only one whose own choice has more votes, so no cycle can form.
        at_parent = take(most, parents)
        joins = (most > 0) & ((at_parent > most) | ((at_parent == most) & (parents < clusters)))
        turn = select(joins, turn, quaternion.identity(most))
        poses, parents = spanning_forest.compress_paths(
            (jnp.stack(turn), jnp.where(joins, parents, clusters))
        )
        nodes = jnp.stack(normalize(quaternion.multiply(tuple(take(poses, roots)), tuple(nodes))))
        return (nodes, take(parents, roots)), sharded_like(0, scale), ~joins.any(0)

    first = nodes, sharded_like(clusters, nodes[0])
    return iterate(join, first, active, Stopping(None, 64)).state[0]
