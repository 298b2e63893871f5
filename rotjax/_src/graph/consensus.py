"""A second chance for a node that has settled on its outliers.

Each of its edges says how the node should turn. If more of them agree on some other turn than on
none, it takes that one.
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
from .half_edges import half_edges, paired, poll
from .incidence import Graph, reduce_by, take

_Shifting = tuple[Quaternion, Quaternion, Array]  # the turn to try next, the best and its votes


def reassign(
    graph: Graph, nodes: Array, scale: Array, tries: int, seed: Array
) -> tuple[Array, Array]:
    """The nodes, and whether any has moved. Each `seed` has other edges tried first."""
    own, other, turns, weights = half_edges(graph, nodes)
    size, misfit = len(graph.free), _misfit(graph, nodes)
    trusted = paired(*[graph.isotropic().weights] * 2)

    def lacking(turn: Quaternion) -> Array:
        """The u of each half-edge after a turn of its node."""
        return misfit(quaternion.between(turn, turns)[1:])

    def agreement(turn: Quaternion) -> Array:
        return cost.agreement(lacking(turn), scale)

    def at_nodes(x: Array) -> Array:
        return reduce_by("add", x, own, size)

    def candidate(numbers: Array) -> Quaternion:
        return tuple(take(x, numbers) for x in turns)

    def shift_to_mean(_: int, state: _Shifting) -> _Shifting:
        """One edge's turn is noisy, and must be refined to beat a node's present place."""
        turn, best, most = state
        asked = tuple(take(x, own) for x in turn)
        each = agreement(asked)
        support = at_nodes(weights * each)
        shares = materialize(trusted * each**2 * dot(asked, turns))  # speeds up robust graphs
        mean = tuple(at_nodes(shares * x) for x in turns)
        mean = select(max_abs(mean) > 0, mean, turn)
        return normalize(rescale(mean)), *select(support > most, (turn, support), (best, most))

    here = cost.agreement(misfit(turns[1:]), scale)
    numbers = lax.broadcasted_iota(jnp.int32, weights.shape, 0) + 1
    order = 1 + golden_fractions(numbers * (1 + seed[None])).astype(here.dtype)
    priority = jnp.where((here < 0.5) & (weights > 0), order, 0)
    winner, votes = poll(own, size, weights, priority, lambda x: agreement(candidate(x)), tries)
    first = candidate(winner)
    _, best, most = lax.fori_loop(0, 3, shift_to_mean, (first, first, votes))
    gain = most - 1.002 * at_nodes(weights * here)
    # Among poor edges a few may agree by chance. So a wider view must not speak against the move.
    # Storing it speeds up robust graphs.
    there, width = materialize(lacking(tuple(take(x, own) for x in best))), cost.widened(scale)
    wider = cost.agreement(there, width) - 0.95 * cost.agreement(misfit(turns[1:]), width)
    gain = barrier(jnp.where((votes > 0) & (at_nodes(weights * wider) > 0), gain, 0))
    # A node waits if one that it would lean on has more to gain by moving itself.
    rivals = jnp.where((there < scale[None]) & (weights > 0), take(gain, other), 0)
    moves = (gain > 0) & (gain >= reduce_by("max", rivals, own, size))
    return select(moves, jnp.stack(quaternion.multiply(best, tuple(nodes))), nodes), moves.any(0)


def _misfit(graph: Graph, nodes: Array) -> Callable[[Vector], Array]:
    """The u of each half-edge, from the vector part of the turn that it still lacks."""
    if graph.information is None:
        return lambda v: dot(v, v)
    first, second = graph.at_ends(nodes)
    frames = quaternion.multiply(first, graph.measurements), second
    axes = jax.tree.map(paired, *(cost.world_axes(graph, x) for x in frames))
    values = tuple(paired(row[k], row[k]) for k, row in enumerate(graph.information.principal))
    return lambda v: dot(values, tuple(x * x for x in matrix.apply(axes, v)))
