"""The body of `graph.certify`: check on the device, and prove on the host."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra import square
from ..core.arguments import ArrayLike, at_rank, floats, is_traced
from ..core.compiling import compiled
from ..core.representations import MATRICES
from . import synchronization
from .edge_lists import Edges, for_each_graph, narrowed, read_edges, weighed
from .edges import gather


def certify(
    X: ArrayLike,
    R: ArrayLike,
    edges: ArrayLike,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    plan: Any,
) -> Array:
    checked = _checked(X, R, narrowed(edges), weights, where)
    synchronization.check_plan(plan, checked[0].shape[-3])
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
    """Nodes, rotations, weights, edges, which of them count, and which graphs are sound."""
    X, R = floats(X=X, R=R)
    if not MATRICES.batch(X, "X") or X.shape[-3] == 0:
        raise ValueError(f"`X` must have shape (..., num_nodes, 3, 3), got {X.shape}")
    given, batch = read_edges(R, edges, weights, where, X=X.shape[:-3])
    X = at_rank(X, len(batch) + 3)

    def diagnose(given: Edges, X: Array) -> tuple[Array, Array]:
        samples, ends = weighed(given, X.shape[1])
        first, second = (
            gather(square.is_near_rotation(X).T, jnp.minimum(x, X.shape[1] - 1)) for x in ends
        )
        return samples.counted().T, samples.is_ok() & samples.all(first & second)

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
