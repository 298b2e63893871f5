"""Directed half-edges, and RANSAC among those of each node or cluster."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, quaternion
from ..xla import materialize, scalar_zero
from .incidence import Graph, reduce_by, take


class HalfEdges(NamedTuple):
    """Edge e is at 2e and 2e + 1, so that padding the edges moves none."""

    own: Array  # the node that it starts at
    other: Array
    turns: Quaternion  # the rotation of that node, on the left, that would make the edge fit
    weights: Array


def half_edges(graph: Graph, nodes: Array) -> HalfEdges:
    mismatches, (first, second) = graph.mismatches(nodes), (x[:, None] for x in graph.ends)
    turns = tuple(map(paired, quaternion.conjugate(mismatches), mismatches))
    weights = paired(graph.weights, graph.weights)
    return HalfEdges(paired(first, second), paired(second, first), turns, weights)


def paired(at_first: Array, at_second: Array) -> Array:
    return lax.collapse(jnp.stack([at_first, at_second], 1), 0, 2)


def ransac(
    voters: Array,
    size: int,
    votes: Array,
    priority: Array,
    agreement: Callable[[Array], Array],
    tries: int,
) -> tuple[Array, Array]:
    """For each of `size` segments, the half-edge with the largest consensus, and that consensus.

    Args:
        voters: The segment of scores half-edge.
        size: The number of segments.
        votes: The weight of scores half-edge.
        priority: The order in which they are tried as hypotheses. One is skipped if this is not
            positive, or if it agrees with an earlier hypothesis.
        agreement: From the index of scores half-edge's hypothesis, its inlier score from 0 to 1.
        tries: The most hypotheses in a segment.
    """
    numbers = lax.broadcasted_iota(jnp.int32, votes.shape, 0)

    def consider(state: tuple[Array, ...]) -> tuple[Array, ...]:
        priority, best, most, count = state
        top = reduce_by("max", priority, voters, size)
        is_top = priority == take(top, voters)
        candidate = reduce_by("max", jnp.where(is_top, numbers, 0), voters, size)
        hypothesis = take(candidate, voters)
        scores = materialize(agreement(hypothesis))
        support = jnp.where(top > 0, reduce_by("add", votes * scores, voters, size), 0)
        priority = jnp.where((hypothesis == numbers) | (scores > 0.8), 0, priority)
        best = jnp.where(support > most, candidate, best)
        return priority, best, jnp.maximum(support, most), count + 1

    zero = jnp.zeros((size, 1), votes.dtype) * (priority * votes)[:1]
    first: tuple[Array, ...] = priority, zero.astype(jnp.int32), zero, scalar_zero(zero)
    _, best, most, _ = lax.while_loop(lambda x: (x[0] > 0).any() & (x[3] < tries), consider, first)
    return best, most
