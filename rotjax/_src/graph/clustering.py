"""The levels of a `Plan`, made on the host."""

import numpy as np

from .multilevel import DENSE

_JOINING = 3  # neighbours that a node takes into its cluster


def levels(edges: np.ndarray, size: int) -> list[np.ndarray]:
    """For edges `(E, 2)` between `size` nodes, each level's map to the next."""
    found = []
    while size > DENSE:
        edges = edges[edges[:, 0] != edges[:, 1]]
        pairs = np.unique(np.concatenate([edges @ [size, 1], edges @ [1, size]]))
        edges = np.stack(np.divmod(pairs, size), 1)
        found.append(_clusters(edges, size))
        edges, size = found[-1][edges], found[-1].max() + 1
    return [x.astype(np.int32) for x in (*found, np.arange(size))]


def _clusters(edges: np.ndarray, size: int) -> np.ndarray:
    """A node founds a cluster with a few neighbours that have none, or else joins a neighbour's."""
    starts = np.searchsorted(edges[:, 0], np.arange(size + 1)).tolist()
    neighbours, founders = edges[:, 1], np.full(size, -1)
    for node in range(size):
        if founders[node] < 0:
            near = neighbours[starts[node] : starts[node + 1]]
            if (near := near[founders[near] < 0][:_JOINING]).size:
                founders[near] = founders[node] = node
    joining = edges[(founders[edges[:, 0]] < 0) & (founders[edges[:, 1]] >= 0)]
    founders[joining[:, 0]] = founders[joining[:, 1]]
    return np.unique(founders, return_inverse=True)[1]  # nodes with no edge share a cluster
