"""An outlier threshold, from a low quantile of the residual angles."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Vector, matrix
from ..algebra.scalar import eps, nan_unless
from ..algebra.vector import dot, or_zero
from ..core.arguments import ArrayLike, PaddedLength, unpadded_length
from ..core.compiling import compiled
from ..core.representations import MATRICES
from ..xla import sharded_like
from . import spanning_forest
from .edge_lists import EdgeList, edge_samples, for_each_graph, read_solution, solution_layout
from .incidence import Graph, gather
from .node_ids import checked_edges, node_count

_STEP = 2**-0.25  # the ratio between the thresholds on the grid
_MOST_RAISED = 0.45  # radians
_BITS = 7  # enough steps to reach 1e-9


def auto_threshold(
    X: ArrayLike, R: ArrayLike, edges: ArrayLike, *, where: ArrayLike | None = None
) -> Array:
    """A threshold for the outliers of a graph, from how well its edges fit the rotations `X`.

    A spanning tree can be fitted exactly, so that many of the smallest residual angles are dropped.
    The threshold is three times the tenth percentile of the rest, and more if the noise is planar.
    It is rounded to within 9%, and is at least 3.5e-4 in float32 and 1e-6 in float64.

    `synchronize(threshold="auto")` ends on the threshold that this gives for its result. It tells
    the scale of the best edges: good ones may be several times as far off.

    Args:
        X: The absolute rotations `(..., num_nodes, 3, 3)`, such as `synchronize` returns.
        R: The relative rotations `(..., E, 3, 3)`.
        edges: The nodes (i, j) of each edge, as integers `(E, 2)` or `(..., E, 2)`. Edges may
            repeat, in either direction.
        where: Booleans `(E,)` or `(..., E)` that say which edges count. An edge that does not
            count may hold anything.

    Returns:
        Angles `(...)` in radians, whose derivatives are 0. Edges at a node that is NaN are left
        out. Bad input gives NaN, as does a graph with no edge left.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0.5, 0, 0], [0.5, 0, 0], [1.03, 0, 0]])  # off by 0.03 round the loop
        >>> edges = [[0, 1], [1, 2], [0, 2]]
        >>> X = rotjax.graph.synchronize(R, edges, 3)
        >>> print(f"{rotjax.graph.auto_threshold(X, R, edges):.2f}")
        0.04
    """
    return _of_solution(X, R, checked_edges(edges, node_count(X), where), where)


@compiled(layout=solution_layout)
def _of_solution(
    X: ArrayLike,
    R: ArrayLike,
    edges: ArrayLike,
    where: ArrayLike | None,
    *,
    num_nodes: PaddedLength | None = None,
) -> Array:
    X, given, batch = read_solution(X, R, edges, None, where)

    def estimate(given: EdgeList, X: Array) -> Array:
        size = X.shape[1]
        samples, ends = edge_samples(given, size, unpadded_length(num_nodes, size))
        first, second = jnp.minimum(ends, size - 1)
        nodes, valid = jax.tree.map(jnp.transpose, MATRICES.read(X))
        known = ~jnp.isnan(X).all((2, 3)).T
        counted = samples.counted() & gather(known, first) & gather(known, second)
        valid_nodes = (~counted | (gather(valid, first) & gather(valid, second))).all(0)
        roots = spanning_forest.lowest_nodes((first, second), counted, size)
        unknowns = (roots != lax.broadcasted_iota(jnp.int32, roots.shape, 0)).sum(0, jnp.int32)
        graph = Graph(
            (first, second), samples.points, samples.counted_weights(), known, roots, None
        )
        found = threshold(graph.mismatches(jnp.stack(nodes))[1:], counted, unknowns)
        return nan_unless(samples.is_ok() & valid_nodes & counted.any(0), found)

    return for_each_graph(estimate, batch, *lax.stop_gradient((given, X)))


def threshold(v: Vector, counted: Array, unknowns: Array) -> Array:
    """The threshold, from the mismatches' vector parts and the number of nodes that were fitted.

    That many edges can be fitted exactly, and say nothing of the noise. The threshold is three
    times the tenth percentile of the others' angles. The percentile is rounded to a geometric grid,
    so that a search which updates the threshold reaches a fixed point.
    """
    u, count = dot(v, v), counted.sum(0, v[0].dtype)
    unknowns = unknowns.astype(count.dtype)
    rank = jnp.ceil(unknowns + (count - unknowns) / 10 - 0.01)

    def within(angle: Array) -> Array:
        return counted & (u <= jnp.sin(0.5 * jnp.minimum(angle, jnp.pi))[None] ** 2)

    def bisect(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        steps, stride = state
        enough = within(jnp.pi * _STEP ** (steps + stride)).sum(0, u.dtype) >= rank
        return jnp.where(enough, steps + stride, steps), stride / 2

    steps, _ = lax.fori_loop(
        0, _BITS, bisect, (sharded_like(0, u[0]), jnp.asarray(2 ** (_BITS - 1), u.dtype))
    )
    percentile = jnp.pi * _STEP ** (steps + 0.5)
    # The p-quantile grows as p^(1/3), but as p for planar noise, which so needs a larger factor. It
    # was tuned in simulations. The cap keeps a poor fit from raising the threshold without end.
    plain = 3 * percentile
    raised = jnp.minimum(plain * (1.5 * count / jnp.maximum(rank, 1)) ** (2 / 3), _MOST_RAISED)
    found = jnp.where(_is_planar(or_zero(within(plain), v)), jnp.maximum(plain, raised), plain)
    return jnp.clip(found, max(1e-6, eps(u) ** 0.5), jnp.pi)


def _is_planar(v: Vector) -> Array:
    """Whether the vectors lie mostly along one axis."""
    scatter = matrix.rescale(matrix.build_symmetric(lambda i, j: (v[i] * v[j]).sum(0)))
    return matrix.trace(scatter) ** 2 < 1.5 * dot(matrix.entries(scatter), matrix.entries(scatter))
