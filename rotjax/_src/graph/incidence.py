"""A graph, with its gathers from nodes to edges and its scatters back."""

from functools import reduce
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from ..algebra import Quaternion, Vector, quaternion
from ..algebra.scalar import max_abs, unit_scale
from ..algebra.vector import add, normalize, scale, subtract
from ..xla import barrier, is_few, materialize, materialize_jointly, pack, unpack, unpack_matrix
from .information import Information

Ends = tuple[Array, Array]  # each edge's first and second node, always in range
_LANES = 8


def gather(x: Array, index: Array) -> Array:
    return jnp.take(x, index, -2, mode="clip")


def scatter(x: Array, index: Array, size: int) -> Array:
    return jnp.zeros((*x.shape[:-2], size, x.shape[-1]), x.dtype).at[..., index, :].add(x)


def take(x: Array, index: Array) -> Array:
    """`gather`, by an index that may differ between graphs."""
    if index.shape[1] == 1:
        return gather(x, index[:, 0])
    return jnp.take_along_axis(x, index.reshape((1,) * (x.ndim - 2) + index.shape), -2, mode="clip")


def reduce_by(how: Literal["add", "max"], x: Array, index: Array, size: int) -> Array:
    """The sum or the maximum of 0 and the `x` at each index, which may differ between graphs."""
    if index.shape[1] == 1:
        return _reduce_in_lanes(how, [(x, index[:, 0])], size)
    graphs = lax.broadcasted_iota(index.dtype, index.shape, 1)
    return getattr(jnp.zeros((size, x.shape[1]), x.dtype).at[index, graphs], how)(x)


def _reduce_in_lanes(how: str, parts: list[tuple[Array, Array]], size: int) -> Array:
    """`reduce_by` of several parts, into several accumulators for each node.

    Edges often come sorted by node, and consecutive updates of one address are serialized.
    """
    like, count = parts[0][0], parts[0][1].shape[0]
    is_sparse = is_symbolic_dim(count) or is_few(like.size) or count < 4 * _LANES * size
    lanes = 1 if is_sparse else _LANES
    totals = jnp.zeros((lanes * size, like.shape[1]), like.dtype)
    for x, index in parts:
        lane = lax.iota(index.dtype, count) % lanes
        totals = getattr(totals.at[index + size * lane if lanes > 1 else index], how)(x)
    return reduce(getattr(lax, how), jnp.split(totals, lanes))


class Graph(NamedTuple):
    ends: Ends
    measurements: Quaternion
    weights: Array  # 0 for an edge that does not count
    free: Array  # the nodes to solve for: those connected to an anchor, except the anchor
    anchors: Array  # one for all nodes, `(1, 1)`, or each node's own
    information: Information | None

    def isotropic(self) -> "Graph":
        """The graph without information, each edge weighted by its least eigenvalue."""
        if self.information is None:
            return self
        return self._replace(weights=self.weights * self.information.isotropy, information=None)

    def least_isotropy(self) -> Array | float:
        if self.information is None:
            return 1.0
        return jnp.where(self.isotropic().weights > 0, self.information.isotropy, 1).min(0)

    def anchored(self, nodes: Array) -> Array:
        origin = tuple(take(nodes, self.anchors))
        return jnp.stack(normalize(quaternion.separation(origin, tuple(nodes))))

    def over_components(self, x: Array) -> Array:
        """The sum of `x` along its first axis, over the nodes that share each node's anchor."""
        if len(self.anchors) == 1:
            return x.sum(0, keepdims=True)
        rows = jnp.moveaxis(x, -1, 1)
        places = self.anchors, lax.broadcasted_iota(jnp.int32, (1, x.shape[-1]), 1)
        return jnp.moveaxis(jnp.zeros_like(rows).at[places].add(rows)[places], 1, -1)

    def at_ends(self, x: Array | Vector) -> tuple[Vector, Vector]:
        if self._is_small():
            rows = pack(tuple(x)).take(jnp.stack(self.ends, 1), 0, mode="clip")
            first, second = unpack_matrix(rows.swapaxes(1, 2))
        else:
            first, second = (tuple(gather(part, end) for part in x) for end in self.ends)
        return first, second

    def onto_nodes(self, first: Vector, second: Vector) -> Vector:
        """Scatter-add each edge's `first` to its first node, and its `second` to the other."""
        if self._is_small():
            rows = pack((first, second)).swapaxes(1, 2)
            zeros = jnp.zeros((len(self.free), *rows.shape[2:]), rows.dtype)
            return unpack(zeros.at[jnp.stack(self.ends, 1)].add(rows))
        return tuple(
            _reduce_in_lanes("add", list(zip(pair, self.ends)), len(self.free))
            for pair in zip(first, second)
        )

    def _is_small(self) -> bool:
        """One packed gather compiles in half the time of one per component, but runs slower."""
        return is_few(self.measurements[0].size)

    def net(self, terms: Vector) -> Array:
        """For each free node, the sum over its incoming edges minus that over its outgoing ones.

        Within a cluster of heavy edges the large terms must cancel exactly, to leave those of the
        light edges. So each is split into a high part on a common grid, whose sum is exact, and the
        remainder.
        """
        terms = barrier(terms)
        digits = 2.0 ** (jnp.finfo(terms[0].dtype).nmant // 2)
        factor = unit_scale(materialize(max_abs(terms)).max(0, keepdims=True))
        high = tuple(jnp.round(digits * (factor * x)) / digits / factor for x in terms)
        parts = (high := lax.stop_gradient(high)) + subtract(terms, high)
        sums = self.onto_nodes(scale(-1, parts), parts)
        return self.on_free(jnp.stack(add(sums[:3], sums[3:])))

    def degrees(self, weights: Array) -> Array:
        return self.onto_nodes((weights,), (weights,))[0]

    def on_free(self, x: Array) -> Array:
        return jnp.where(self.free, x, 0)

    def mismatches(self, nodes: Array) -> Quaternion:
        """XᵢRXⱼᵀ, which is the identity for an edge that fits. It is in the world's frame."""
        first, second = self.at_ends(nodes)
        moved = quaternion.multiply(first, self.measurements)
        return materialize_jointly(quaternion.multiply(moved, quaternion.conjugate(second)))
