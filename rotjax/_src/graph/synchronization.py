"""Rotation averaging on a graph: from the user's arguments to the problem that is solved."""

from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra import quaternion
from ..algebra.vector import select
from ..core.arguments import (
    ArrayLike,
    Automatic,
    at_rank,
    brief,
    float_array,
    integer,
    is_traced,
    read_number,
    unpadded_length,
)
from ..core.compiling import Arguments, compiled
from ..core.iteration import Stopping
from ..core.representations import MATRICES
from ..core.segments import in_range_or
from ..core.status import MaybeInfo, MeanInfo, Status, optional_info, status_where, with_info
from ..core.weighting import as_weights, usable_weight
from ..xla import sharded_like
from . import newton_cg, search, spanning_forest
from .aggregation import DENSE, Plan, aggregate, automatic_plan, check_plan, fitted
from .edge_lists import EdgeList, edge_samples, for_each_graph, graph_layout, read_edges
from .incidence import Graph, gather, scatter, take
from .node_ids import checked_edges


def _prepare_on_host(arguments: Arguments) -> None:
    num_nodes, anchor, weights = (arguments[x] for x in ("num_nodes", "anchor", "weights"))
    if isinstance(threshold := arguments["threshold"], str):
        if threshold != "auto":
            raise ValueError(f"`threshold` must be an angle or 'auto', got {threshold!r}")
        arguments["threshold"] = Automatic()
    if is_traced(num_nodes):
        return  # `compiled` raises the error
    size = integer(num_nodes, "num_nodes", least=1)
    masks, has_status = (arguments["where"], weights), arguments["return_info"] is True
    arguments["edges"] = checked_edges(arguments["edges"], size, *masks, has_status=has_status)
    check_plan(arguments["plan"], size)
    if anchor is not None:
        _check_anchor(anchor, size)
    if all(arguments[x] is None for x in ("plan", "weights", "information")):
        arguments["plan"] = automatic_plan(arguments["edges"], size, arguments["where"])


def _check_anchor(anchor: int | Array, size: int) -> None:
    if np.ndim(anchor) != 0 or not jnp.issubdtype(jnp.result_type(anchor), jnp.integer):
        raise TypeError(f"`anchor` must be an integer or None, got {brief(anchor)}")
    if not is_traced(anchor) and not 0 <= jax.device_get(anchor) < size:
        raise ValueError(f"`anchor` must be a node from 0 to {size - 1}, got {anchor}")


@optional_info
@compiled(before=_prepare_on_host, layout=graph_layout)
def synchronize(
    R: ArrayLike,
    edges: ArrayLike,
    num_nodes: int,
    weights: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    information: ArrayLike | None = None,
    threshold: float | Array | Literal["auto"] | None = None,
    anchor: int | Array | None = 0,
    init: ArrayLike | None = None,
    plan: Plan | None = None,
    tol: float | Array | None = None,
    max_iter: int | Array = newton_cg.MAX_ITER,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """Absolute rotations from noisy relative ones: multiple rotation averaging, or synchronisation.

    Edge e = (i, j) of a view graph or a pose graph says that `X[i] @ R[e] ≈ X[j]`. The result is

        argmin over X of Σ wₑ ‖X[i] R[e] − X[j]‖²,   with X[anchor] = I.

    It needs no guess. From a spanning tree, or from the problem lifted to five dimensions, Newton's
    method finds a minimum, which `certify` can prove to be the global one. Weights may span 1e6 in
    float32 and 1e14 in float64. Beyond that the status is `NOT_CONVERGED` if the light edges cannot
    be resolved.

    Args:
        R: The relative rotations `(..., E, 3, 3)`.
        edges: The nodes (i, j) of each edge, as integers `(E, 2)` or `(..., E, 2)`. Edges may
            repeat, in either direction.
        num_nodes: The number of nodes. It must be static under `jit`.
        weights: How much each edge counts, `(E,)` or `(..., E)`. By default all count alike. An
            edge of weight 0 does not count.
        where: Booleans `(E,)` or `(..., E)` that say which edges count. An edge that does not
            count may hold anything.
        information: How well each edge fixes each axis: positive semidefinite matrices H,
            `(..., E, 3, 3)`, for the error `log(R[e].T @ X[i].T @ X[j])`. An inverse covariance is
            one. The edge's square is then 8 vᵀHv, where v is the vector part of that error's
            quaternion, so H = I changes nothing. Only the symmetric part of H counts.
        threshold: For outliers, an angle in radians: about five times the good edges' noise on each
            axis, or "auto" for what `auto_threshold` gives for the result. Each square s then
            counts as s σ²/(s + σ²), where σ² is the s of that angle. This is the Geman-McClure
            loss. With `information` it applies to H scaled to a mean eigenvalue of 1, and the scale
            is a weight. If outliers hide behind a sharp H and bend the graph, the edges that are
            far off by their plain angle are left out.
        anchor: The node that stays at the identity. With None every connected component is solved,
            each with its lowest node at the identity.
        init: A guess `(..., num_nodes, 3, 3)`, in any frame, to descend from directly.
        plan: What `graph.plan` made, to save time on a large graph whose `edges` are traced. One
            whose edges are known gets its plan by itself.
        tol: Stop when no node's step is longer than this, in radians. By default the search goes on
            until the steps are rounding errors.
        max_iter: The most Newton steps to take. With a `threshold`, a second start gets up to 16
            more, which `info.iterations` does not count.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status. Its
            `unique` is false.

    Returns:
        Rotations `(..., num_nodes, 3, 3)`, or with `return_info` a pair of them and a `MeanInfo`
        for each graph. Nodes that the anchor cannot reach, or with `anchor=None` those with no
        edge, are NaN, with `DISCONNECTED` if the rest have converged. An edge that is no rotation
        or has a node out of range (`BAD_SAMPLE`), a negative weight or an H with a negative
        eigenvalue (`BAD_WEIGHT`), makes its whole graph NaN. A turn that no H fixes, such as a
        heading, takes an arbitrary value.

    Raises:
        ValueError: If the ids in `edges` plainly need to be renumbered from 0. It says how.
            With `return_info` they are a `BAD_SAMPLE` instead.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.5], [0, 0, 0.5], [0, 0, 1.3]])
        >>> X = rotjax.graph.synchronize(R, [[0, 1], [1, 2], [0, 2]], 3)
        >>> print(rotjax.angle(X)[1:].round(3))
        [0.6 1.2]

    References:
        Hartley, Trumpf, Dai and Li, "Rotation Averaging", International Journal of Computer Vision
            103(3), 2013.
        Yang, Antonante, Tzoumas and Carlone, "Graduated Non-Convexity for Robust Spatial
            Perception", IEEE Robotics and Automation Letters 5(2), 2020.
    """
    size = integer(num_nodes, "num_nodes", least=1)
    guess = None if init is None else float_array(init, "init", size, 3, 3)
    given, batch = read_edges(
        R, edges, weights, where, information, init=() if guess is None else guess.shape[:-3]
    )
    if guess is not None:
        guess = at_rank(guess.astype(given.R.dtype), len(batch) + 3)

    options = _Options(threshold, anchor, plan, Stopping(tol, max_iter))
    solve = partial(_synchronize, size, unpadded_length(num_nodes, size), options)
    found = for_each_graph(solve, batch, given, guess, share_weights=size > DENSE)
    return found if return_info else found[0]


class _Options(NamedTuple):
    threshold: Any
    anchor: int | Array | None
    plan: Plan | None
    stopping: Stopping


def _synchronize(
    size: int, count: Array | int, options: _Options, given: EdgeList, guess: Array | None
) -> tuple[Array, MeanInfo]:
    threshold, anchor, plan, stopping = options
    samples, nodes = edge_samples(given, size, count)
    if threshold is not None and not isinstance(threshold, Automatic):
        angle, valid = read_number(threshold, "threshold", given.R)
        samples = samples.fail_where(~valid, Status.BAD_WEIGHT)
        threshold = sharded_like(angle, samples.total)

    first, second = ends = tuple(jnp.minimum(nodes, size - 1))
    # The spanning forest does not depend on `R`, so graphs that share edges compute it once.
    link_weights, weights = _link_weights(given, first != second), samples.counted_weights()
    start, roots, bottleneck = spanning_forest.boruvka(
        ends, samples.points, weights, link_weights, size
    )
    if anchor is None:
        linked = (link_weights > 0).astype(jnp.int32)
        anchors, reached = roots, scatter(linked, first, size) + scatter(linked, second, size) > 0
    else:
        anchor = in_range_or(jnp.asarray(anchor), size)
        samples = samples.fail_where(anchor == size, Status.BAD_SAMPLE)
        anchors = jnp.minimum(anchor, size - 1).reshape(1, 1)
        reached = roots == take(roots, anchors)
    if guess is not None:
        q, valid = jax.tree.map(jnp.transpose, MATRICES.read(guess))
        start = jnp.where(valid, jnp.stack(q), start)
        samples = samples.fail_where((reached & ~valid).any(0), Status.BAD_SAMPLE)

    weights = jnp.where(gather(reached, first) & gather(reached, second), weights, 0)
    free = reached & (jnp.arange(size, dtype=anchors.dtype)[:, None] != anchors)
    information = jax.tree.map(jnp.transpose, given.information)
    graph = Graph(ends, samples.points, weights, free, anchors, information)
    # A plan made on the host ignores weights, and is a poor preconditioner if they are uneven.
    if size > DENSE and (plan is None or given.weights is not None):
        plan = aggregate(ends, link_weights[:, 0], free[:, 0])
    elif plan is not None:
        plan = fitted(plan, size)
    problem = newton_cg.Problem(graph, plan, bottleneck)
    found = search.solve(problem, threshold, start, guess is not None, samples.status, stopping)
    q = select(free, tuple(found.point), quaternion.identity(start))
    X, info = with_info(found._replace(point=MATRICES.write(tuple(x.T for x in q), reached.T)))
    disconnected = (info.status == Status.OK) & (reached.sum(0, jnp.int32) < count)
    return X, info._replace(status=info.status + status_where(disconnected, Status.DISCONNECTED))


def _link_weights(given: EdgeList, not_loop: Array) -> Array:
    """The weights for connectivity, `(E, graphs)` or `(E, 1)`: 0 for masked edges and self-loops.

    An edge with information is weighted by its least eigenvalue.
    """
    weights = jnp.ones((1, 1), bool) if given.weights is None else lax.stop_gradient(given.weights)
    counted = not_loop[None] if given.where is None else not_loop[None] & given.where
    link_weights = usable_weight(as_weights(weights, given.R.dtype), counted)
    if given.information is not None:
        link_weights *= given.information.isotropy.astype(link_weights.dtype)
    return link_weights.T
