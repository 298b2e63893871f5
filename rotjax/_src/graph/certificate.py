"""The certificate of global optimality: check the input on the device, and prove on the host."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra import square
from ..algebra.scalar import nan_unless
from ..core.arguments import ArrayLike, PaddedLength, is_traced, unpadded_length
from ..core.compiling import compiled
from ..core.jit_inputs import operands
from .aggregation import Plan, check_plan
from .edge_lists import EdgeList, edge_samples, for_each_graph, read_solution, solution_layout
from .incidence import gather
from .node_ids import checked_edges, node_count


def certify(
    X: ArrayLike,
    R: ArrayLike,
    edges: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    information: ArrayLike | None = None,
    plan: Plan | None = None,
) -> Array:
    """A proven bound on how far a graph's cost is above its global minimum, by Lagrangian duality.

    The cost is Σ wₑ ‖X[i] R[e] − X[j]‖² over the edges e = (i, j), or with `information` that of
    `synchronize`. A bound that is tiny beside the cost proves `X` globally optimal. Infinity proves
    nothing: `X` may be a local minimum, the noise too large for this proof, or the graph too large
    to factorise.

    It runs on the host in float64, and under `jit` as a callback. It has no derivative.

    Args:
        X: The absolute rotations `(..., num_nodes, 3, 3)`, such as `synchronize` returns.
        R: The relative rotations `(..., E, 3, 3)`.
        edges: The nodes (i, j) of each edge, as integers `(E, 2)` or `(..., E, 2)`. Edges may
            repeat, in either direction.
        weights: How much each edge counts, `(E,)` or `(..., E)`. By default all count alike. An
            edge of weight 0 does not count.
        where: Booleans `(E,)` or `(..., E)` that say which edges count. An edge that does not
            count may hold anything.
        information: How well each edge fixes each axis: positive semidefinite matrices H,
            `(..., E, 3, 3)`, for the error `log(R[e].T @ X[i].T @ X[j])`. An inverse covariance is
            one. The edge's square is then 8 vᵀHv, where v is the vector part of that error's
            quaternion, so H = I changes nothing. Only the symmetric part of H counts.
        plan: It is not needed, and is accepted so that `synchronize` can share these arguments.

    Returns:
        The bounds `(...)`. Bad input gives NaN, as does an edge that counts at a node that is NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.5], [0, 0, 0.5], [0, 0, 1.3]])
        >>> edges = [[0, 1], [1, 2], [0, 2]]
        >>> print(rotjax.graph.certify(rotjax.graph.synchronize(R, edges, 3), R, edges) < 1e-5)
        True

    References:
        Eriksson, Olsson, Kahl and Chin, "Rotation Averaging and Strong Duality", CVPR 2018.
        Olsson, Lochman, Malmport and Zach, "Certifiably Optimal Anisotropic Rotation Averaging",
            ICCV 2025.
    """
    edges = checked_edges(edges, node_count(X), where, weights)
    counted, zero = _checked(X, R, edges, weights, where, information)
    given = operands(
        {"X": X, "R": R, "edges": edges, "weights": weights, "information": information}
    )
    check_plan(plan, given[0].shape[-3])
    if not any(map(is_traced, jax.tree.leaves((given, zero)))):
        return jax.device_put(_bounds(given, counted, zero))
    result = jax.ShapeDtypeStruct(zero.shape, zero.dtype)
    fixed = lax.stop_gradient((given, counted, zero))
    return jax.pure_callback(_bounds, result, *fixed, vmap_method="sequential")


@compiled(layout=solution_layout)
def _checked(
    X: ArrayLike,
    R: ArrayLike,
    edges: ArrayLike,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    information: ArrayLike | None,
    *,
    num_nodes: PaddedLength | None = None,
) -> tuple[Array, Array]:
    """Which edges count; and for each graph a 0 of the result's type, or NaN if it is not valid."""
    X, given, batch = read_solution(X, R, edges, weights, where, information)

    def diagnose(given: EdgeList, X: Array) -> tuple[Array, Array]:
        samples, ends = edge_samples(given, X.shape[1], unpadded_length(num_nodes, X.shape[1]))
        first, second = (
            gather(square.is_near_rotation(X).T, jnp.minimum(x, X.shape[1] - 1)) for x in ends
        )
        loops = ((ends[0] == ends[1])[:, None] & first).T
        loops = loops if given.where is None else loops & given.where
        loops = loops if given.weights is None else loops & (given.weights > 0)
        counted = samples.counted()
        if given.information is not None:
            counted &= given.information.isotropy.T > 0
        return counted.T | loops, samples.is_ok() & (~counted | (first & second)).all(0)

    counted, valid = for_each_graph(diagnose, batch, given, X)
    return counted, nan_unless(valid, jnp.zeros_like(valid, X.dtype))


def _bounds(given: list[Any], counted: Array, zero: Array) -> np.ndarray:
    """Each graph's bound, from the arguments as they came, which keep their digits in NumPy."""
    from . import dual_bound

    (X, R, edges, weights, H), mask, found = jax.device_get((given, counted, zero))
    batch, count, dtype = found.shape, R.shape[-3], found.dtype
    X, R = (np.broadcast_to(x, batch + x.shape[-3:]) for x in (X, R))
    edges = np.broadcast_to(edges, (*batch, count, 2))
    weights = np.broadcast_to(1 if weights is None else weights, (*batch, count))
    H = None if H is None else np.broadcast_to(H, R.shape)
    found = found.astype(float)
    for index in filter(lambda index: found[index] == 0, np.ndindex(batch)):
        kept = mask[index][:count]
        found[index] = dual_bound.bound(
            X[index].astype(float),
            R[index][kept].astype(float),
            edges[index][kept].astype(int),
            weights[index][kept].astype(float),
            None if H is None else H[index][kept].astype(float),
        )
    with np.errstate(over="ignore"):
        return np.asarray((found * (1 + 2 * np.finfo(dtype).eps)).astype(dtype))  # rounded up
