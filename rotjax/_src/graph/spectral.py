"""A spectral start, which needs no guess, and in which outliers average out.

Each node gets a correction Z on its left, so that an edge with the mismatch D asks for ZᵢD = Zⱼ. Z
may be any matrix, which leaves no local minimum to be caught in. Power steps toward the top
eigenvectors replace each Z by the mean of what its neighbours ask, with Nesterov's momentum as long
rings have a tiny gap. Every Z is kept at unit size, or those in noisy parts would fade to nothing.
"""

import jax.numpy as jnp
from jax import Array

from ..algebra import Matrix, extraction, matrix, quaternion
from ..algebra.scalar import divide, sign
from ..algebra.vector import cross, dot, select, total
from ..core.hashing import white_noise
from ..core.iteration import Stopping, iterate
from ..xla import joint_barrier, materialize, pack, reciprocal_sqrt, unpack_matrix
from .incidence import Graph

_FITS = 0.32  # sin²(θ/2) for a mismatch of 1.2 radians, from which Newton's method needs no help
_TOL = 1e-4
_MAX_ITER = 1000
_KEPT = 0.34  # of each Z in a step. With less, momentum would make a bipartite graph oscillate
_State = tuple[Array, Array, Array]


def relax(graph: Graph, nodes: Array, active: Array, count: int) -> Array:
    """The `nodes` of a graph stay as they are if all its edges nearly fit.

    `count` rows of each Z are found. Two fix a rotation, and a third helps against outliers.
    """
    mismatches = graph.mismatches(nodes)
    active &= ((dot(mismatches[1:], mismatches[1:]) > _FITS) & (graph.weights > 0)).any(0)
    # A start needs few digits.
    weights, *turn = (x.astype(jnp.float32) for x in (graph.weights, *mismatches))
    links = _as_blocks(matrix.times(weights, quaternion.to_matrix(tuple(turn))))
    degrees = graph.degrees(weights)[:, None, None]
    gains = divide(1 - _KEPT, degrees, degrees > 1e-30)
    shares = divide(degrees, graph.over_components(degrees), degrees > 0)

    def inner(a: Array, b: Array) -> Array:
        """The mean over the nodes."""
        return materialize(shares * a * b).sum((0, 1, 2), keepdims=True)  # speeds up noisy rings

    def step(state: _State) -> tuple[_State, Array, Array]:
        z, before, age = state
        ahead = z + age / (age + 3) * (z - before)
        first, second = (ahead.take(end, 0, mode="clip") for end in graph.ends)
        asked = jnp.zeros_like(z).at[graph.ends[0]].add(_product(second, _transposed(links)))
        new = _KEPT * ahead + gains * asked.at[graph.ends[1]].add(_product(first, links))
        size = (new * new).sum((1, 2), keepdims=True) / count
        new = materialize(materialize(reciprocal_sqrt(size + 1e-20)) * new)  # speeds up noisy rings

        # A Newton-Schulz step, which keeps the rows apart.
        # Storing it speeds up noisy rings.
        overlaps = graph.over_components(materialize(shares * _product(new, _transposed(new))))
        new = 1.5 * new - 0.5 * _product(overlaps, new)
        residual = jnp.sqrt(inner(new - ahead, new - ahead))
        overshot = inner(new - ahead, new - z) < 0
        return (new, z, jnp.where(overshot, 0, age + 1)), residual, residual <= _TOL

    # A little disorder, or a loop that is off by exactly a half turn would stay on that saddle.
    disorder = 0.1 * white_noise((len(degrees), count, 3, 1), jnp.float32)
    start = 0 * degrees + disorder + jnp.eye(count, 3, dtype=jnp.float32)[None, ..., None]
    first = start, start, 0 * degrees[:1]
    found = iterate(step, first, active[None, None, None], Stopping(_TOL, _MAX_ITER))
    z = unpack_matrix(jnp.moveaxis(found.state[0], -1, 1))
    z = (*z, cross(*z)) if count == 2 else z
    handedness = graph.over_components(shares[:, 0, 0] * matrix.determinant(z))
    correction = joint_barrier(extraction.approximate(matrix.times(sign(handedness), z)))
    turned = quaternion.multiply(tuple(x.astype(nodes.dtype) for x in correction), tuple(nodes))
    return select(active, jnp.stack(turned), nodes)


def _as_blocks(m: Matrix) -> Array:
    """The matrices as `(nodes or edges, rows, columns, graphs)`, so that each moves whole."""
    return jnp.moveaxis(pack(m), 1, -1)


def _transposed(blocks: Array) -> Array:
    return blocks.swapaxes(1, 2)


def _product(a: Array, b: Array) -> Array:
    return total(a[:, :, k, None] * b[:, None, k] for k in range(a.shape[2]))
