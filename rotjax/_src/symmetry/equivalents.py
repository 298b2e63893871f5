"""An object's symmetries: the rotations g for which R and R·g are the same orientation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import quaternion
from ..algebra.quaternion import Quaternion
from ..algebra.scalar import eps
from ..algebra.vector import dot, scale, select, subtract
from ..xla.arithmetic import reciprocal_sqrt
from ..xla.packing import Vector, pack, unpack
from ..xla.storage import barrier, materialize_jointly

_UNROLLED = 30  # elements that are compared in one pass over the batch
_Pair = tuple[Array, Array]


class Finite(NamedTuple):
    elements: Quaternion  # each component is `(G,)`

    def reducer(self, r: Quaternion) -> Quaternion:
        """The element g that makes r·g the smallest rotation."""
        inverses = pack(quaternion.conjugate(self.elements))
        fixed = lax.stop_gradient(r)

        def compare(best: _Pair, row: _Pair) -> tuple[_Pair, None]:
            (most, chosen), (inverse, index) = best, row
            overlap = jnp.abs(dot(fixed, unpack(inverse)))
            return (jnp.maximum(most, overlap), jnp.where(overlap > most, index, chosen)), None

        rows = lax.stop_gradient(inverses), lax.iota(jnp.int32, len(inverses))
        start = jnp.zeros_like(r[0]), jnp.zeros_like(r[0], jnp.int32)
        (_, index), _ = lax.scan(compare, start, rows, unroll=_UNROLLED)
        index = barrier(index.astype(jnp.float32)).astype(jnp.int32)
        return tuple(x.take(index, mode="clip") for x in self.elements)

    def radius(self) -> Array | float:
        """Within this angle of a rotation, nothing is nearer to one of its equivalents."""
        angles = jnp.sort(quaternion.angle(self.elements))
        return 0.5 * angles[1] if len(angles) > 1 else jnp.pi


class Revolution(NamedTuple):
    axis: Vector  # of unit length
    flips: Array  # whether half turns across the axis count too

    def reducer(self, r: Quaternion) -> Quaternion:
        """The turns about the axis lie in one plane of quaternions, the flips in the other."""
        along = scale(dot(r[1:], self.axis), self.axis)
        turn, flip = (r[0], *along), (jnp.zeros_like(r[0]), *subtract(r[1:], along))
        nearest = select(barrier(self.flips & (dot(flip, flip) > dot(turn, turn))), flip, turn)
        # Where the axis is reversed, every turn about it is as good.
        decided = barrier(dot(nearest, nearest) > eps(r[0]) ** 2)
        nearest = materialize_jointly(select(decided, nearest, quaternion.identity(r[0])))
        return scale(reciprocal_sqrt(dot(nearest, nearest)), quaternion.conjugate(nearest))

    def radius(self) -> float:
        return jnp.pi / 2


Symmetry = Finite | Revolution


def nearest(symmetry: Symmetry, q: Quaternion, reference: Quaternion) -> Quaternion:
    """The equivalent of `q` that is nearest to `reference`."""
    return quaternion.multiply(q, symmetry.reducer(barrier(quaternion.between(reference, q))))
