"""Cycle consistency: an edge is likely an inlier if its triangles compose to the identity.

Each node samples a few of its neighbours in turn. An edge of that node is in a triangle if its
other end is adjacent to the sampled neighbour too, which a hash table of the edges tells. So the
time is linear in the edges, whatever the degrees are.
"""

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import quaternion
from ..algebra.vector import dot
from ..core.hashing import GOLDEN, hashed, table_bits
from ..xla import scalar_zero, sharded_like
from . import cost
from .half_edges import HalfEdges
from .incidence import reduce_by, take

_SAMPLES = 8  # neighbours that each node samples
_MOST_BITS = 24
_GOLDEN_INVERSE = pow(GOLDEN, -1, 2**32)


def consistency(halves: HalfEdges, size: int, width: Array) -> Array:
    """For each edge, about the share of its triangles that close to within `width`.

    An edge in no triangle gets 1/7.
    """
    own, other, turns, weights = halves
    numbers, counted = lax.broadcasted_iota(jnp.int32, weights.shape, 0), weights > 0
    most, bits = table_bits(weights.shape[0], jnp.where(counted, numbers, 0).max(0), _MOST_BITS)
    table = reduce_by(
        "max", jnp.where(counted, numbers, 0), hashed([own, other], bits[None]), 2**most
    )

    def sample_next(state: tuple[Array, ...]) -> tuple[Array, ...]:
        keys, closed, count, rounds = state
        top = take(reduce_by("max", keys, own, size), own)
        sampled = (top * jnp.uint32(_GOLDEN_INVERSE)).astype(jnp.int32) - 1
        corner = take(other, sampled)
        third = take(table, hashed([other, corner], bits[None]))
        exists = (top > 0) & (take(own, third) == other) & (take(other, third) == corner)
        around = quaternion.multiply(tuple(take(x, third) for x in turns), turns)
        cos = dot(around, tuple(take(x, sampled) for x in turns))
        closed += jnp.where(exists, cost.agreement(jnp.abs(1 - cos * cos), width) ** 2, 0)
        count += exists.astype(count.dtype)
        return jnp.where(keys == top, 0, keys), closed, count, rounds + 1

    # Multiplying by an odd number permutes uint32, so the largest key gives back its half-edge.
    keys = jnp.where(counted, (numbers + 1).astype(jnp.uint32) * jnp.uint32(GOLDEN), 0)
    zero = sharded_like(0, weights * turns[0])
    first: tuple[Array, ...] = keys, zero, zero, scalar_zero(zero)
    _, *sums, _ = lax.while_loop(lambda x: (x[0] > 0).any() & (x[3] < _SAMPLES), sample_next, first)
    closed, count = (x[::2] + x[1::2] for x in sums)
    return (closed + 0.04) / (count + 0.28)  # with a weak prior
