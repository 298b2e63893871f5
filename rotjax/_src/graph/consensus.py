"""A second chance for a node that has settled on its outliers.

Each of its edges says how the node should turn. If more of them agree on some other turn than on
none, it takes that one.
"""

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, quaternion
from ..algebra.vector import dot, select
from ..core.groups import Segments, golden_fractions
from ..core.samples import Grouping, collect
from ..means import robust
from . import cost
from .incidence import Graph


def reassign(graph: Graph, nodes: Array, scale: Array) -> tuple[Array, Array]:
    """The nodes, and whether any has moved."""
    mismatches, size = graph.mismatches(nodes), len(graph.free)
    proposals = tuple(map(jnp.concatenate, zip(quaternion.conjugate(mismatches), mismatches)))
    owners, weights = jnp.concatenate(graph.ends), jnp.concatenate([graph.weights] * 2)
    grouping = Grouping(weights.shape, weights, None, Segments(owners, (owners,), (size,), 0))
    samples = collect(proposals, jnp.ones_like(weights, bool), grouping)

    def support(r: Quaternion) -> Array:
        return cost.agreement(dot(r[1:], r[1:]), scale)

    here = support(proposals)
    # Each edge has a key of its own, which does not depend on how many follow it.
    keys = golden_fractions(lax.iota(jnp.int32, graph.weights.shape[0]))
    order = jnp.where(here < 0.5, jnp.concatenate([keys, 1 - keys])[:, None].astype(here.dtype), -1)
    best, most = robust.best_sample(samples, order, robust.CANDIDATES, support, duplicate_above=0.8)
    moves = most > 1.05 * samples.average(here)
    return select(moves, jnp.stack(quaternion.multiply(best, tuple(nodes))), nodes), moves.any(0)
