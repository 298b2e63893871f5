"""A spectral start, which needs no guess, and in which outliers average out.

Each node gets a correction Z on its left, so that an edge with the mismatch D asks for ZᵢD = Zⱼ. Z
may be any matrix, which leaves no local minimum to be caught in. Power steps toward the top
eigenvectors replace each Z by the mean of what its neighbours ask, with Nesterov's momentum as long
rings have a tiny gap. Every Z is kept at unit size, or those in noisy parts would fade to nothing.
"""

import jax.numpy as jnp
from jax import Array

from ..algebra import Vector, extraction, matrix, quaternion
from ..algebra.scalar import divide, sign
from ..algebra.vector import add, cross, dot, scale, select, subtract
from ..core.groups import white_noise
from ..core.iteration import Stopping, iterate
from ..xla import as_rows, materialize, reciprocal_sqrt
from .incidence import Graph

_FITS = 0.32  # sin²(θ/2) for a mismatch of 1.2 radians, from which Newton's method needs no help
_TOL = 1e-4
_MAX_ITER = 1000
_KEPT = 0.34  # of each Z in a step. With less, momentum would make a bipartite graph oscillate
_State = tuple[Vector, Vector, Array]


def relax(graph: Graph, nodes: Array, active: Array, count: int) -> Array:
    """The `nodes` of a graph stay as they are if all its edges nearly fit.

    `count` rows of each Z are found. Two fix a rotation, and a third helps against outliers.
    """
    mismatches = graph.mismatches(nodes)
    active &= ((dot(mismatches[1:], mismatches[1:]) > _FITS) & (graph.weights > 0)).any(0)
    # A start needs few digits.
    weights, *turn = (x.astype(jnp.float32) for x in (graph.weights, *mismatches))
    links = materialize(matrix.times(weights, quaternion.to_matrix(tuple(turn))))
    degrees = graph.degrees(weights)
    gains = divide(1 - _KEPT, degrees, degrees > 1e-30)
    shares = divide(degrees, degrees.sum(0, keepdims=True), degrees > 0)

    def mean(x: Array) -> Array:
        return materialize(shares * x).sum(0, keepdims=True)

    def step(state: _State) -> tuple[_State, Array, Array]:
        z, before, age = state
        ahead = materialize(add(z, scale(age / (age + 3), subtract(z, before))))
        first, second = (as_rows(x, 3) for x in graph.at_ends(ahead))
        back = matrix.multiply(second, matrix.transpose(links))
        forth = matrix.multiply(first, links)
        asked = graph.onto_nodes(matrix.entries(back), matrix.entries(forth))
        new = materialize(add(scale(_KEPT, ahead), scale(gains, asked)))
        new = materialize(scale(materialize(reciprocal_sqrt(dot(new, new) / count + 1e-20)), new))
        # A Newton-Schulz step, which keeps the rows apart.
        rows = as_rows(new, 3)
        overlaps = tuple(tuple(mean(dot(a, b)) for b in rows) for a in rows)
        mixed = matrix.entries(matrix.multiply(overlaps, rows))
        new = materialize(subtract(scale(1.5, new), scale(0.5, mixed)))
        change = subtract(new, ahead)
        residual = jnp.sqrt(mean(dot(change, change)))[0]
        overshot = mean(dot(change, subtract(new, z))) < 0
        return (new, z, jnp.where(overshot, 0, age + 1)), residual, residual <= _TOL

    # A little disorder, or a loop that is off by exactly a half turn would stay on that saddle.
    disorder = 0.1 * white_noise((len(degrees), 3, 3, 1), jnp.float32)
    near_identity = matrix.build(lambda i, j: 0 * degrees + disorder[:, i, j] + float(i == j))
    start = matrix.entries(near_identity[:count])
    found = iterate(step, (start, start, 0 * degrees[:1]), active, Stopping(_TOL, _MAX_ITER))
    z = as_rows(found.state[0], 3)
    z = (*z, cross(*z)) if count == 2 else z
    correction = extraction.approximate(matrix.times(sign(mean(matrix.determinant(z))), z))
    turned = quaternion.multiply(tuple(x.astype(nodes.dtype) for x in correction), tuple(nodes))
    return select(active, jnp.stack(turned), nodes)
