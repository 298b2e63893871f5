"""The functions of `rotjax.graph`."""

from jax import Array

from ..core.arguments import ArrayLike
from ..core.status import MaybeInfo, optional_info
from . import certificate, edge_lists, newton_cg, synchronization
from .multilevel import Plan


@optional_info
def synchronize(
    R: ArrayLike,
    edges: ArrayLike,
    num_nodes: int,
    weights: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    threshold: float | Array | None = None,
    anchor: int | Array = 0,
    init: ArrayLike | None = None,
    plan: Plan | None = None,
    tol: float | Array | None = None,
    max_iter: int | Array = newton_cg.MAX_ITER,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The rotations X that minimise Σ weight·‖X[i] R − X[j]‖² over the edges, with X[anchor] = I.

    It needs no guess. It finds a local minimum, which `certify` can prove to be the global one.

    Args:
        R: Relative rotations `(..., E, 3, 3)`.
        edges: Their nodes (i, j), `(E, 2)` or `(..., E, 2)`. They may repeat, in either direction.
        num_nodes: Static under `jit`.
        weights, where: `(E,)` or `(..., E)`. An edge that is masked, or has weight 0, may hold any
            rotation and any nodes.
        threshold: For outliers, in radians: about five times the good edges' noise on each axis.
            Each square s then counts as s·σ²/(s + σ²), where σ² is the s of that angle.
        anchor: The node that stays at the identity.
        init: A guess `(..., num_nodes, 3, 3)`, in any frame, to descend from directly.
        plan: From `plan`. It makes a graph with long chains several times faster.
        tol: Stop when no node's step is longer than this, in radians. By default, at rounding.
        max_iter: The most Newton steps.
        return_info: Whether to return a `MeanInfo` too. Its `unique` is false.

    Returns:
        Rotations `(..., num_nodes, 3, 3)`, or a pair of them and a `MeanInfo`. Nodes that the
        anchor cannot reach are NaN, with `DISCONNECTED`. An edge that is no rotation or has a node
        out of range (`BAD_SAMPLE`), or a negative weight (`BAD_WEIGHT`), makes its whole graph NaN.

    >>> R = rotjax.exp([[0, 0, 0.5], [0, 0, 0.5], [0, 0, 1.3]])
    >>> X = rotjax.graph.synchronize(R, [[0, 1], [1, 2], [0, 2]], 3)
    >>> [round(angle, 4) for angle in rotjax.angle(X).tolist()]
    [0.0, 0.6, 1.2]
    """
    synchronization.check_options(num_nodes, anchor, plan)
    return synchronization.synchronize(
        R,
        edge_lists.narrowed(edges),
        num_nodes,
        weights,
        where=where,
        threshold=threshold,
        anchor=anchor,
        init=init,
        plan=plan,
        tol=tol,
        max_iter=max_iter,
        return_info=return_info,
    )


def plan(edges: ArrayLike, num_nodes: int) -> Plan:
    """Clusters of nodes that speed up `synchronize`, from edges `(..., E, 2)`.

    Make it once, outside `jit`. It is a pytree of integers, which may be an argument of `jit`. It
    affects only the speed, so it stays valid when edges are added, masked or reweighted. Edges out
    of range are ignored, and a batch gets one plan for all its graphs.
    """
    return synchronization.plan(edges, num_nodes)


def certify(
    X: ArrayLike,
    R: ArrayLike,
    edges: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    plan: Plan | None = None,
) -> Array:
    """A proven bound `(...)` on how far the cost of `X` `(..., num_nodes, 3, 3)` is from the least.

    The cost is that of `synchronize` without a threshold, and so are the other arguments. A bound
    that is tiny beside the cost proves `X` globally optimal. Infinity proves nothing: `X` may be a
    local minimum, the noise too large for this proof, or the graph too large to factorise. Bad
    input gives NaN, as does an edge that counts at a node that is NaN.

    It runs on the host in float64, with SciPy, and under `jit` as a callback. It has no derivative.
    `plan` is accepted so that both functions can share their arguments, and is not needed.
    """
    return certificate.certify(X, R, edges, weights, where, plan)
