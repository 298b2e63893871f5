"""The certificate of global optimality: check the input on the device, and prove on the host."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra import square
from ..core.arguments import ArrayLike, at_rank, floats, is_traced
from ..core.compiling import compiled
from ..core.representations import MATRICES
from .aggregation import Plan, check_plan
from .edge_lists import EdgeList, edge_samples, for_each_graph, narrow_indices, read_edges
from .incidence import gather


def certify(
    X: ArrayLike,
    R: ArrayLike,
    edges: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    plan: Plan | None = None,
) -> Array:
    """A proven bound on how far a graph's cost is above its global minimum, by Lagrangian duality.

    The cost is Σ wₑ ‖X[i] R[e] − X[j]‖² over the edges e = (i, j). A bound that is tiny beside it
    proves `X` globally optimal. Infinity proves nothing: `X` may be a local minimum, the noise too
    large for this proof, or the graph too large to factorise.

    It runs on the host in float64, and under `jit` as a callback. It has no derivative.

    Args:
        X: The absolute rotations `(..., num_nodes, 3, 3)`, such as `synchronize` returns.
        R: The relative rotations `(..., E, 3, 3)`.
        edges: The nodes (i, j) of each edge, as integers `(E, 2)` or `(..., E, 2)`. Edges may
            repeat, in either direction.
        weights: How much each edge counts, `(E,)` or `(..., E)`. By default all count alike.
        where: Booleans `(E,)` or `(..., E)` that say which edges count. An edge that is masked, or
            has weight 0, may hold any rotation and any nodes.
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
    """
    checked = _checked(X, R, narrow_indices(edges), weights, where)
    check_plan(plan, checked[0].shape[-3])
    valid, dtype = checked[-1], checked[0].dtype
    if any(map(is_traced, checked)):
        result = jax.ShapeDtypeStruct(valid.shape, dtype)
        return jax.pure_callback(
            lambda *x: _bounds(dtype, *x),
            result,
            *lax.stop_gradient(checked),
            vmap_method="sequential",
        )
    # NumPy's float64 keeps its digits in 32-bit mode too.
    own = [
        x.reshape(y.shape) if isinstance(x, np.ndarray) and x.size == y.size else y
        for x, y in zip((X, R, weights), checked)
    ]
    return jax.device_put(_bounds(dtype, *own, *checked[3:]))


@compiled()
def _checked(
    X: ArrayLike, R: ArrayLike, edges: ArrayLike, weights: ArrayLike | None, where: ArrayLike | None
) -> tuple[Array, ...]:
    """Nodes, rotations, weights, edges, which of them count, and which graphs are valid."""
    X, R = floats(X=X, R=R)
    if not MATRICES.batch(X, "X") or X.shape[-3] == 0:
        raise ValueError(f"`X` must have shape (..., num_nodes, 3, 3), got {X.shape}")
    given, batch = read_edges(R, edges, weights, where, X=X.shape[:-3])
    X = at_rank(X, len(batch) + 3)

    def diagnose(given: EdgeList, X: Array) -> tuple[Array, Array]:
        samples, ends = edge_samples(given, X.shape[1])
        first, second = (
            gather(square.is_near_rotation(X).T, jnp.minimum(x, X.shape[1] - 1)) for x in ends
        )
        loops = ((ends[0] == ends[1])[:, None] & first).T
        loops = loops if given.where is None else loops & given.where
        loops = loops if given.weights is None else loops & (given.weights > 0)
        return samples.counted().T | loops, samples.is_ok() & samples.all(first & second)

    counted, valid = for_each_graph(diagnose, batch, given, X)
    weights = jnp.ones_like(counted, X.dtype) if given.weights is None else given.weights
    return X, given.R, weights, given.nodes, counted, valid


def _bounds(dtype: Any, *arrays: Any) -> np.ndarray:
    from . import dual_bound

    *parts, valid = jax.device_get(arrays)
    parts = [np.broadcast_to(x, valid.shape + x.shape[valid.ndim :]) for x in parts]
    found = np.full(valid.shape, np.nan)
    for index in filter(valid.__getitem__, np.ndindex(valid.shape)):
        X, R, weights, edges, counted = (x[index] for x in parts)
        X, R, weights = (x.astype(float) for x in (X, R[counted], weights[counted]))
        found[index] = dual_bound.bound(X, R, edges[counted], weights)
    with np.errstate(over="ignore"):
        return np.asarray((found * (1 + 2 * np.finfo(dtype).eps)).astype(dtype))  # rounded up
