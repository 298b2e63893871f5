"""Hough voting: how crowded each sample's neighbourhood is, in linear time and with no random key.

Each sample votes for its cell in several shifted grids on the quaternions, and reads back the votes
that its cells got. Cells are hashed into a table, so they can be as fine as the threshold is.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra.scalar import sign
from ..algebra.vector import dot
from ..core.arguments import at_rank
from ..core.hashing import hashed, table_bits
from ..core.samples import Samples
from ..core.segments import Segments
from ..xla import unpack

_GRIDS = 8
_MOST_BITS = 20
# Multiples of these irrational numbers spread the grids' offsets evenly.
_SHIFTS = np.outer(np.arange(1, _GRIDS + 1), np.sqrt([2, 3, 7, 11])) % 1


def density(samples: Samples, radius: Array) -> Array:
    """For each sample, a multiple of the weight within about `radius` radians of it."""
    like = samples.like()
    weights = jnp.broadcast_to(samples.counted_weights(), like.shape)
    if isinstance(sets := samples.sets, Segments):  # a dropped sample has no table of its own
        weights = jnp.where(at_rank(sets.ids < sets.count, like.ndim), weights, 0)
    bits, first, size = _tables(samples)

    def vote(so_far: Array, shift: Array) -> tuple[Array, None]:
        offset = unpack(shift)
        # The two signs of a quaternion meet at a seam, which each grid has somewhere else.
        stretch = sign(dot(samples.points, tuple(x - 0.5 for x in offset))) * (1.6 / radius)
        cell = [
            jnp.floor(stretch * x + k).astype(jnp.int32) for x, k in zip(samples.points, offset)
        ]
        return so_far + _tally(first + hashed(cell, bits), weights, sets.axes, size), None

    return lax.scan(vote, jnp.zeros_like(like), jnp.asarray(_SHIFTS, like.dtype))[0]


def _tables(samples: Samples) -> tuple[Array, Array | int, int]:
    """The bits of each sample's hash, where its set's table starts, and the size of a row of them.

    Each segment has a table of its own, or collisions would make it depend on the others.
    """
    sets, like = samples.sets, samples.like()
    if isinstance(sets, Segments):
        counts = sets.sum(jnp.broadcast_to(samples.counted(), like.shape).astype(like.dtype))
        counts = counts.astype(jnp.int32)
        bits = jnp.minimum(33 - lax.clz(counts), _MOST_BITS)  # up to four slots for each sample
        firsts = 4 * (lax.cumsum(counts, sets.axis) - counts)
        return *sets.to_samples((bits, firsts)), 4 * samples.size() + 2
    last = None  # avoids constant-folding a maximum over all samples
    if samples.weights is not None:
        last = sets.max(jnp.where(samples.counted(), samples.positions(), 0))
    most, bits = table_bits(samples.size(), sets.to_samples(last), _MOST_BITS)
    return bits, 0, 2**most


def _tally(slots: Array, weights: Array, axes: tuple[int, ...], size: int) -> Array:
    """For each sample, the weight in its slot of its own set's table."""
    last = range(-len(axes), 0)
    slots, weights = (jnp.moveaxis(x, axes, last) for x in (slots, weights))
    rows = math.prod(slots.shape[: -len(axes)]), math.prod(slots.shape[-len(axes) :])
    found = jax.vmap(lambda at, x: jax.ops.segment_sum(x, at, size).take(at, mode="clip"))(
        slots.reshape(rows), weights.reshape(rows)
    )
    return jnp.moveaxis(found.reshape(slots.shape), last, axes)
