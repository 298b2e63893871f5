"""Checking, padding and batching the arguments that describe graphs."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ..algebra.scalar import nan_unless
from ..core import layouts
from ..core.arguments import ArrayLike, Shape, at_rank, batch_shape, broadcast, floats, real
from ..core.layouts import Layout
from ..core.representations import MATRICES
from ..core.sample_inputs import along
from ..core.samples import Samples
from ..core.segments import in_range_or
from ..core.sets import Along
from ..core.status import Status
from ..core.weighting import Grouping, as_weights, collect, usable_weight
from ..xla import with_auto_axes
from .information import Information
from .information import read as read_information

T = TypeVar("T")

# Padded sizes as (nodes, edges). Graphs of one density share about six compiled programs.
_SMALL_GRAPHS = tuple(
    (nodes, nodes * each) for nodes in (32, 48, 72, 104, 144, 200) for each in (4, 10, 24, 56, 104)
)


class EdgeList(NamedTuple):
    """A graph as it was given. In a batch, all have the same number of batch axes."""

    R: Array
    nodes: Array  # `(E, 2)`
    weights: Array | None
    where: Array | None
    information: Information | None  # its scale has been multiplied into `weights`


def graph_layout(given: Mapping[str, Any], nodes: str = "init") -> Layout:
    """The layout of a function of `R` and `edges`, with a result for each node.

    `nodes` names the argument, if there is one, that holds a rotation for each node.
    """
    ranks = {x: rank for x, rank in {"R": 2, "edges": 1, "information": 2}.items() if x in given}
    layout, _ = layouts.samples(given, ranks, "where")
    labels = dict(layout.arguments)
    if given.get(nodes) is not None:
        labels[nodes] = (*layouts.batch_labels(given[nodes], 2)[:-1], "nodes")
    batch = max((x[:-1] for x in labels.values()), key=len)
    return layout._replace(
        arguments=labels,
        result=(*batch, "nodes"),
        lengths={"num_nodes": "nodes"},
        presets=(("nodes", -1), _SMALL_GRAPHS),
        heavy=True,
    )


def solution_layout(given: Mapping[str, Any]) -> Layout:
    """The layout of a function of `X` and its graph, with a result for each graph or edge."""
    layout = graph_layout(given, "X")
    return layout._replace(result=(*layout.result[:-1], -1), heavy=False)


def read_solution(
    X: ArrayLike, R: ArrayLike, edges: ArrayLike, *per_edge: ArrayLike | None
) -> tuple[Array, EdgeList, Shape]:
    """`read_edges`, for a graph that comes with its nodes."""
    X, R = floats(X=X, R=R)
    if not MATRICES.batch(X, "X") or X.shape[-3] == 0:
        raise ValueError(f"`X` must have shape (..., num_nodes, 3, 3), got {X.shape}")
    given, batch = read_edges(R, edges, *per_edge, X=X.shape[:-3])
    return at_rank(X, len(batch) + 3), given, batch


def read_edges(
    R: ArrayLike,
    edges: ArrayLike,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    information: ArrayLike | None = None,
    **others: Shape,
) -> tuple[EdgeList, Shape]:
    """The checked edges, and the batch shape, with which the `others` shapes broadcast."""
    R, nodes = MATRICES.check(R), real(edges, "edges")
    if R.ndim < 3:
        raise ValueError(f"`R` must have shape (..., E, 3, 3), got {R.shape}")
    check_edges(nodes, R.shape[-3])
    if R.shape[-3] == 0:  # a self-loop changes nothing, and leaves no array empty
        R = jnp.broadcast_to(jnp.eye(3, dtype=R.dtype), (*R.shape[:-3], 1, 3, 3))
        nodes = jnp.zeros((*nodes.shape[:-2], 1, 2), int)
        weights = where = information = None
    full, weights, where, *_ = along(R.shape[:-2], "R", weights, where, -1)
    each = None
    if information is not None:
        H = real(information, "information")
        informed = broadcast(R=full, information=batch_shape(H, "information", 3, 3))
        others["information"] = informed[:-1]
        each, factor = read_information(at_rank(H, max(H.ndim, 3)), R.dtype)
        weights = factor if weights is None else _product(as_weights(weights, R.dtype), factor)
    batch = broadcast(R=full[:-1], edges=nodes.shape[:-2], **others)

    def for_each_edge(x: Array) -> Array:
        return at_rank(jnp.broadcast_to(x, x.shape[:-1] + full[-1:]), len(batch) + 1)

    per_edge = jax.tree.map(for_each_edge, (weights, where, each))
    return EdgeList(at_rank(R, len(batch) + 3), at_rank(nodes, len(batch) + 2), *per_edge), batch


def _product(weights: Array, factor: Array) -> Array:
    """The product, where 0 · NaN is 0, and a NaN in one leaves the other's gradient finite."""
    rank, dtype = max(weights.ndim, factor.ndim), max(weights.dtype, factor.dtype)
    weights, factor = (at_rank(x.astype(dtype), rank) for x in (weights, factor))
    finite = jnp.isfinite(weights) & jnp.isfinite(factor)
    product = jnp.where(finite, weights, 0) * jnp.where(finite, factor, 0)
    return nan_unless(finite | (weights == 0), product)


def check_edges(edges: Any, count: Any = "E") -> None:
    if not jnp.issubdtype(edges.dtype, jnp.integer) and edges.size != 0:
        raise TypeError(f"`edges` must be integers, got dtype {edges.dtype}")
    if edges.ndim < 2 or edges.shape[-1] != 2 or count not in ("E", edges.shape[-2]):
        raise ValueError(f"`edges` must have shape (..., {count}, 2), got {edges.shape}")


def edge_ends(edges: EdgeList, size: int, count: Array | int) -> Array:
    """The nodes `(2, E)`, or `size` for one out of range. Those from `count` on are padding."""
    ends = in_range_or(edges.nodes.T, size)
    return jnp.where(ends < count, ends, size)


def edge_samples(edges: EdgeList, size: int, count: Array | int) -> tuple[Samples, Array]:
    """Graphs that share their edges, as samples `(E, graphs)`; and their `edge_ends`."""
    ends = edge_ends(edges, size, count)
    measurements, valid = jax.tree.map(jnp.transpose, MATRICES.read(edges.R))
    valid &= (ends < size).all(0)[:, None]
    weights, where = jax.tree.map(jnp.transpose, (edges.weights, edges.where))
    if edges.information is not None:  # the zero matrix acts as a weight of 0
        matters = valid | (edges.information.isotropy.T > 0) | ~(weights >= 0)
        where = matters if where is None else where & matters
    harmless = valid
    if weights is not None:
        harmless = usable_weight(as_weights(weights, edges.R.dtype), valid) > 0
    counted = (ends[0] != ends[1])[:, None] | ~harmless  # only a bad self-loop counts
    counted = counted if where is None else counted & where
    grouping = Grouping(counted.shape, weights, counted, Along((0,), 2))
    samples = collect(measurements, valid, grouping)
    status = jnp.where(samples.status == Status.NO_SAMPLES, 0, samples.status)
    return samples._replace(status=status), ends


def for_each_graph(
    f: Callable[[EdgeList, Any], T],
    batch: Shape,
    edges: EdgeList,
    X: Array | None,
    share_weights: bool = False,
) -> T:
    """Map `f` over the batch. It takes graphs that share their edges, on one leading axis.

    With `share_weights`, they also share their weights, masks and information.
    """
    count, rank = math.prod(batch), len(batch)

    def flat(x: Array) -> Array:
        return jnp.broadcast_to(x, batch + x.shape[rank:]).reshape(count, *x.shape[rank:])

    def is_shared(x: Array) -> bool:
        return all(length == 1 for length in x.shape[:rank])

    def solve(R: Array, edges: EdgeList, X: Array | None) -> T:
        R, X = jax.tree.map(flat, (R, X))
        if all(map(is_shared, jax.tree.leaves(edges[1:] if share_weights else edges.nodes))):
            per_edge = jax.tree.map(
                lambda x: x.reshape(1, -1) if is_shared(x) else flat(x), edges[2:]
            )
            found = f(EdgeList(R, edges.nodes.reshape(-1, 2), *per_edge), X)
            return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), found)
        nodes, *per_edge = jax.tree.map(flat, edges[1:])
        R, X, *per_edge = jax.tree.map(lambda x: x[:, None], (R, X, *per_edge))
        found = jax.vmap(f)(EdgeList(R, nodes, *per_edge), X)
        return jax.tree.map(lambda x: x.reshape(batch + x.shape[2:]), found)

    return with_auto_axes(solve, edges.R, rank, edges, X)
