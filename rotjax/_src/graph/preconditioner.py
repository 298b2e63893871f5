"""An additive multilevel preconditioner: an approximate inverse of the graph's grounded Laplacian.

In the world's frame every system to solve is near that Laplacian, for each component alike. The
inverse is a sum over levels of ever larger clusters of nodes. Each level adds a Jacobi term, the
reciprocal of each cluster's degree, minus what the finer level has applied already. The
last level adds an exact inverse.
"""

from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import inversion, matrix, square
from ..algebra.scalar import divide, eps
from ..algebra.square import matmul
from ..algebra.vector import add, dot
from ..core.conjugate_gradients import Operator
from ..xla.lapack import decompose
from .aggregation import DENSE, Plan
from .cost import Model
from .incidence import Ends, Graph, gather, reduce_by, scatter

_BOOST = 0.6  # over-correction, as piecewise constant prolongation overestimates the energy
_TINY = 32  # nodes, up to which conjugate gradients are faster than a dense inverse


def preconditioner(model: Model, plan: Plan | None) -> Operator:
    """`of_laplacian` for a model. With information, each of three axes gets a Laplacian.

    They are the principal axes of the whole graph. So a direction that no edge constrains, such as
    the heading under gravity, gets a small weight in its Laplacian.
    """
    model = lax.stop_gradient(model)
    graph, weights = model.graph, model.weights
    if graph.information is None:
        return of_laplacian(graph, weights, plan)
    curvature = tuple(map(add, model.majorant(), model.damping()))
    mean = jax.tree.map(
        lambda x: (weights * x).sum(0, keepdims=True) / model.total()[None], curvature
    )
    axes = inversion.eigenvectors(mean)
    each = jnp.concatenate([weights * dot(x, matrix.apply(curvature, x)) for x in axes], -1)
    free = jnp.tile(jnp.broadcast_to(graph.free, (len(graph.free), weights.shape[1])), (1, 3))
    inverse = of_laplacian(graph._replace(free=free), each, plan)

    def apply(x: Array) -> Array:
        side_by_side = jnp.concatenate(matrix.apply(axes, tuple(x)), -1)
        found = jnp.split(inverse(side_by_side[None])[0], 3, -1)
        return jnp.stack(matrix.apply(matrix.transpose(axes), tuple(found)))

    return apply


def of_laplacian(graph: Graph, weights: Array, plan: Plan | None) -> Operator:
    *joins, top = (graph.free,) if plan is None else plan.clusters
    sizes = [*map(len, joins), len(top)]
    # An edge to a fixed node adds only to the diagonal of its other end.
    first, second = (gather(graph.free, end) for end in graph.ends)
    ground = graph.on_free(graph.degrees(jnp.where(first != second, weights, 0)))
    level = _Level(graph.ends, jnp.where(first & second, weights, 0), ground)
    degrees = level.degrees()
    gains, boosts = [_reciprocal(degrees)], []
    level, coarser = level.coarsened(joins, sizes[1:])
    for join, merged in zip(joins, coarser):
        degrees, volumes = merged, scatter(degrees, join, len(merged))
        gains.append(jnp.maximum(_reciprocal(degrees) - _reciprocal(volumes), 0))
        # The share of the weight that lies inside the clusters, which is near 0 on a random graph.
        inside = 1 - degrees.sum(0, keepdims=True) * _reciprocal(volumes.sum(0, keepdims=True))
        boosts.append(1 + _BOOST * inside)
    coarsest_solve = level.inverse() if joins or _TINY < len(top) <= DENSE else level.jacobi()

    def apply(x: Array) -> Array:
        sums = [x]
        for join, fewer in zip(joins, sizes[1:]):
            sums.append(scatter(sums[-1], join, fewer))
        y = coarsest_solve(sums.pop())
        for join, gain, boost in list(zip(joins, gains, boosts))[::-1]:
            y = boost[None] * gather(y, join) + gain[None] * sums.pop()
        return graph.on_free(y)

    return apply


class _Level(NamedTuple):
    ends: Ends
    weights: Array
    ground: Array

    def merged(self, join: Array, size: int) -> "_Level":
        first, second = (join.take(end, mode="clip") for end in self.ends)
        crossing = jnp.where((first != second)[:, None], self.weights, 0)
        return _Level((first, second), crossing, scatter(self.ground, join, size))

    def coarsened(self, joins: list[Array], sizes: list[int]) -> tuple["_Level", list[Array]]:
        """The last level, and the degrees on each. The loop holds one level's edges at a time."""
        if not joins:
            return self, []
        clusters = list(accumulate(joins, lambda below, join: join.take(below, mode="clip")))
        degrees = lax.map(lambda x: self.merged(x, sizes[0]).degrees(), jnp.stack(clusters))
        return self.merged(clusters[-1], sizes[-1]), [x[:n] for x, n in zip(degrees, sizes)]

    def degrees(self) -> Array:
        size = len(self.ground)
        first, second = (reduce_by("add", self.weights, end[:, None], size) for end in self.ends)
        return self.ground + first + second

    def jacobi(self) -> Operator:
        """The Jacobi preconditioner, plus a coarse correction with all nodes as one cluster."""
        diagonal = _reciprocal(self.degrees())
        coarse = _reciprocal(self.ground.sum(0, keepdims=True))
        return lambda x: diagonal[None] * x + coarse[None] * x.sum(1, keepdims=True)

    def inverse(self) -> Operator:
        (size, graphs), dtype = self.ground.shape, self.ground.dtype
        links = jnp.zeros((size, size, graphs), dtype).at[self.ends].add(self.weights).T
        scale, identity = jnp.sqrt(_reciprocal(self.degrees())).T, jnp.eye(size, dtype=dtype)[None]
        links = scale[..., None] * (links + links.mT) * scale[:, None]
        # The shift keeps the matrix diagonally dominant through rounding, so it always factorises.
        (root,) = decompose(_inverse_root, (1 + 64 * eps(links)) * identity - links)
        root *= scale[:, None]
        inverse = matmul(root.mT, root)
        return lambda x: jnp.moveaxis(matmul(jnp.moveaxis(x, -1, 0), inverse), 0, -1)


def _inverse_root(m: Array) -> Array:
    """The inverse of the Cholesky factor."""
    ones = jnp.zeros_like(m) + square.identity(m)
    return lax.linalg.triangular_solve(jnp.linalg.cholesky(m), ones, left_side=True, lower=True)


def _reciprocal(x: Array) -> Array:
    return divide(1, x, x > jnp.finfo(x.dtype).tiny)
