"""The connected components of a graph."""

import jax.numpy as jnp
from jax import Array

from ..core.arguments import ArrayLike, integer, is_traced, real, unpadded_length
from ..core.compiling import Arguments, compiled
from . import spanning_forest
from .edge_lists import EdgeList, check_edges, edge_ends, for_each_graph, graph_layout, read_edges
from .node_ids import checked_edges


def _prepare_on_host(arguments: Arguments) -> None:
    if not is_traced(arguments["num_nodes"]):  # or else `compiled` raises the error
        size = integer(arguments["num_nodes"], "num_nodes", least=1)
        arguments["edges"] = checked_edges(arguments["edges"], size, arguments["where"])


@compiled(before=_prepare_on_host, layout=graph_layout)
def components(edges: ArrayLike, num_nodes: int, *, where: ArrayLike | None = None) -> Array:
    """The connected component of each node of a graph, named by the lowest node in it.

    Two nodes get the same label if a path of edges joins them. A node with no edge gets its own
    number. With `anchor=None`, `synchronize` holds just these lowest nodes at the identity.

    Args:
        edges: The nodes (i, j) of each edge, as integers `(E, 2)` or `(..., E, 2)`. Edges may
            repeat, in either direction.
        num_nodes: The number of nodes. It must be static under `jit`.
        where: Booleans `(E,)` or `(..., E)` that say which edges count. An edge that does not
            count may hold anything.

    Returns:
        The labels `(..., num_nodes)`, as int32. If an edge that counts has a node out of range, all
        labels of its graph are −1.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> labels = rotjax.graph.components([[4, 1], [3, 4], [0, 5]], 6)
        >>> print(labels)
        [0 1 2 1 1 0]
        >>> print(labels == jnp.bincount(labels).argmax())  # the largest component
        [False  True False  True  True False]

    References:
        Shiloach and Vishkin, "An O(log n) Parallel Connectivity Algorithm", Journal of Algorithms
            3(1), 1982.
    """
    size, nodes = integer(num_nodes, "num_nodes", least=1), real(edges, "edges")
    check_edges(nodes)
    unused = jnp.zeros((*nodes.shape[:-1], 3, 3), jnp.float32)
    given, batch = read_edges(unused, nodes, None, where)

    # The result is sharded as `R` is, so give `R` the arguments' sharding by a multiplication.
    sharded = given.nodes[..., 0] > 0
    sharded = sharded if given.where is None else sharded & given.where
    given = given._replace(R=given.R * sharded[..., None, None].astype(given.R.dtype))

    def label(given: EdgeList, _: None) -> Array:
        ends = edge_ends(given, size, unpadded_length(num_nodes, size))
        kept = True if given.where is None else given.where
        counted = jnp.broadcast_to(kept, given.R.shape[:2]).T
        out_of_range = (counted & (ends == size).any(0)[:, None]).any(0, keepdims=True)
        first, second = jnp.minimum(ends, size - 1)
        labels = spanning_forest.lowest_nodes((first, second), counted, size)
        return jnp.where(out_of_range, -1, labels).T

    return for_each_graph(label, batch, given, None)
