"""Each edge seen from both its ends, and polls among the edges of each node or cluster."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, quaternion
from ..xla import materialize, scalar_zero
from .incidence import Graph, reduce_by, take


class HalfEdges(NamedTuple):
    """Edge e is at 2e and 2e + 1, so that padding the edges moves none."""

    own: Array  # the node that it is seen from
    other: Array
    turns: Quaternion  # of its own node, on the left, that would make it fit
    weights: Array


def half_edges(graph: Graph, nodes: Array) -> HalfEdges:
    mismatches, (first, second) = graph.mismatches(nodes), (x[:, None] for x in graph.ends)
    turns = tuple(map(paired, quaternion.conjugate(mismatches), mismatches))
    weights = paired(graph.weights, graph.weights)
    return HalfEdges(paired(first, second), paired(second, first), turns, weights)


def paired(at_first: Array, at_second: Array) -> Array:
    return lax.collapse(jnp.stack([at_first, at_second], 1), 0, 2)


def poll(
    voters: Array,
    size: int,
    votes: Array,
    priority: Array,
    agreement: Callable[[Array], Array],
    tries: int,
) -> tuple[Array, Array]:
    """For each of `size` groups, the half-edge that gets the most votes in it, and their sum.

    Args:
        voters: The group of each half-edge.
        size: The number of groups.
        votes: How much each half-edge counts.
        priority: The order in which they stand as candidates. Only positive ones do, and none that
            agrees with an earlier one.
        agreement: From the candidate that each half-edge is asked about, a number from 0 to 1.
        tries: The most candidates in a group.
    """
    numbers = lax.broadcasted_iota(jnp.int32, votes.shape, 0)

    def consider(state: tuple[Array, ...]) -> tuple[Array, ...]:
        priority, best, most, count = state
        top = reduce_by("max", priority, voters, size)
        is_top = priority == take(top, voters)
        candidate = reduce_by("max", jnp.where(is_top, numbers, 0), voters, size)
        asked = take(candidate, voters)
        each = materialize(agreement(asked))  # speeds up robust graphs
        support = jnp.where(top > 0, reduce_by("add", votes * each, voters, size), 0)
        priority = jnp.where((asked == numbers) | (each > 0.8), 0, priority)
        return (
            priority,
            jnp.where(support > most, candidate, best),
            jnp.maximum(support, most),
            count + 1,
        )

    zero = jnp.zeros((size, 1), votes.dtype) * (priority * votes)[:1]
    first: tuple[Array, ...] = priority, zero.astype(jnp.int32), zero, scalar_zero(zero)
    _, best, most, _ = lax.while_loop(lambda x: (x[0] > 0).any() & (x[3] < tries), consider, first)
    return best, most
