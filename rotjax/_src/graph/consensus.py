"""RANSAC at each node, which frees a node that has converged to its outliers.

Each edge gives a hypothesis for its node's rotation. The best is refined by mean shift, and the
node takes it if its consensus exceeds that of the current rotation.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, Vector, matrix, quaternion
from ..algebra.scalar import max_abs
from ..algebra.vector import dot, normalize, rescale, select
from ..core.hashing import golden_fractions
from ..xla import barrier, materialize
from . import cost
from .half_edges import half_edges, paired, ransac
from .incidence import Graph, reduce_by, take

_MeanShift = tuple[Quaternion, Quaternion, Array]  # the turn to try next, the best and its votes


def reassign(
    graph: Graph, nodes: Array, scale: Array, tries: int, seed: Array
) -> tuple[Array, Array]:
    """The nodes, and whether any has moved. `seed` sets the order of the hypotheses."""
    own, other, turns, weights = half_edges(graph, nodes)
    size, squared_error = len(graph.free), _squared_error(graph, nodes)
    isotropic = paired(*[graph.isotropic().weights] * 2)

    def u_after(turn: Quaternion) -> Array:
        """The u of each half-edge after a turn of its node."""
        return squared_error(quaternion.between(turn, turns)[1:])

    def agreement(turn: Quaternion) -> Array:
        return cost.agreement(u_after(turn), scale)

    def at_nodes(x: Array) -> Array:
        return reduce_by("add", x, own, size)

    def candidate(numbers: Array) -> Quaternion:
        return tuple(take(x, numbers) for x in turns)

    def mean_shift(_: int, state: _MeanShift) -> _MeanShift:
        """One edge's hypothesis is noisy, and would lose to a rotation fitted to many."""
        turn, best, most = state
        at_edges = tuple(take(x, own) for x in turn)
        each = agreement(at_edges)
        support = at_nodes(weights * each)
        shares = materialize(isotropic * each**2 * dot(at_edges, turns))
        mean = tuple(at_nodes(shares * x) for x in turns)
        mean = select(max_abs(mean) > 0, mean, turn)
        return normalize(rescale(mean)), *select(support > most, (turn, support), (best, most))

    u_now = squared_error(turns[1:])
    scores_now = cost.agreement(u_now, scale)
    numbers = lax.broadcasted_iota(jnp.int32, weights.shape, 0) + 1
    order = 1 + golden_fractions(numbers * (1 + seed[None])).astype(scores_now.dtype)
    priority = jnp.where((scores_now < 0.5) & (weights > 0), order, 0)
    winner, votes = ransac(own, size, weights, priority, lambda x: agreement(candidate(x)), tries)
    first = candidate(winner)
    _, best, most = lax.fori_loop(0, 3, mean_shift, (first, first, votes))
    gain = most - 1.002 * at_nodes(weights * scores_now)
    u_at_best = materialize(u_after(tuple(take(x, own) for x in best)))
    # A few outliers may agree by chance, so the move must not lose at a wider scale either.
    width = cost.widened(scale)
    wider = cost.agreement(u_at_best, width) - 0.95 * cost.agreement(u_now, width)
    gain = barrier(jnp.where((votes > 0) & (at_nodes(weights * wider) > 0), gain, 0))
    # Of two nodes that an inlier would join, only the one with the larger gain moves.
    neighbour_gains = jnp.where((u_at_best < scale[None]) & (weights > 0), take(gain, other), 0)
    moves = (gain > 0) & (gain >= reduce_by("max", neighbour_gains, own, size))
    return select(moves, jnp.stack(quaternion.multiply(best, tuple(nodes))), nodes), moves.any(0)


def _squared_error(graph: Graph, nodes: Array) -> Callable[[Vector], Array]:
    """The u of each half-edge, as a function of the vector part of its mismatch."""
    if graph.information is None:
        return lambda v: dot(v, v)
    first, second = graph.at_ends(nodes)
    frames = quaternion.multiply(first, graph.measurements), second
    axes = jax.tree.map(paired, *(cost.world_axes(graph, x) for x in frames))
    values = tuple(paired(row[k], row[k]) for k, row in enumerate(graph.information.principal))
    return lambda v: dot(values, tuple(x * x for x in matrix.apply(axes, v)))
