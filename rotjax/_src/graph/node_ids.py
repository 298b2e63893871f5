"""Checks on the host that the nodes are numbered from 0, as arrays need them to be."""

from typing import Any

import jax
import numpy as np
from jax import Array

from ..core.jit_inputs import as_numpy
from ..xla import is_on_one_device

_RENUMBER = (
    "Renumber the nodes with `ids, edges = np.unique(edges, return_inverse=True)`, and pass "
    "`edges.reshape(-1, 2)` and `len(ids)`. Node k is then the one whose id is `ids[k]`."
)
_HUGE = 2**26  # nodes, which would take many gigabytes


def checked_edges(edges: Any, size: Any, *masks: Any, has_status: bool = False) -> Any:
    """`edges`, as `jit` can take them. Those that a mask or a weight leaves out may hold anything.

    An index out of range makes only its own graph NaN. Ids that were never renumbered raise an
    error, unless the caller `has_status`, which then reports them.
    """
    pairs = on_host(edges)
    if pairs is None or pairs.dtype.kind not in "iuO" or pairs.ndim < 2 or pairs.shape[-1] != 2:
        return edges
    if not isinstance(size, int) or pairs.size == 0:
        return edges
    if size >= 2**31 or size > max(_HUGE, 8 * pairs.size):
        raise ValueError(f"`num_nodes` is {size:,}, for {pairs.size // 2:,} edges. {_RENUMBER}")
    if pairs.dtype.kind == "O" and not all(type(x) is int for x in pairs.flat):
        return edges
    if pairs.min() < 0 or pairs.max() >= size:
        if not has_status:
            _refuse_ids(pairs, size, [on_host(x) for x in masks if x is not None])
        # In 32-bit mode `jit` would wrap a huge index round, perhaps into range.
        pairs = np.where((pairs >= 0) & (pairs < size), pairs, np.int32(size))
    if isinstance(edges, np.ndarray):
        return pairs.astype(np.int32)
    return edges if isinstance(edges, Array) else pairs.tolist()


def node_count(X: Any) -> Any:
    """The number of nodes in `X`. None if it has no such axis, which a later check reports."""
    shape: tuple[int, ...] = getattr(X if hasattr(X, "shape") else on_host(X), "shape", ())
    return shape[-3] if len(shape) > 2 else None


def _refuse_ids(pairs: np.ndarray, size: int, masks: list[Any]) -> None:
    """Raise an error if this is one graph, with known masks, that renumbering would make valid."""
    if pairs.ndim > 2 or any(x is None or x.shape not in ((), pairs.shape[:1]) for x in masks):
        return
    ids = np.unique(pairs[np.all([np.ones(len(pairs), bool) & (x != 0) for x in (1, *masks)], 0)])
    outside = ((ids < 0) | (ids >= size)).sum()
    counts_from_one = len(ids) == size > 1 and (ids[0], ids[-1]) == (1, size)
    if counts_from_one or (outside > 1 and len(ids) <= size):
        raise ValueError(
            f"`edges` must hold nodes from 0 to {size - 1}, got ids from {ids[0]} to {ids[-1]}. "
            + _RENUMBER
        )


def on_host(x: Any) -> np.ndarray | None:
    """`x` in NumPy. None if it is traced or sharded, or no array, which a later check reports."""
    if not all(is_on_one_device(y) for y in jax.tree.leaves(x) if isinstance(y, Array)):
        return None
    try:
        return as_numpy(jax.device_get(x) if isinstance(x, list | tuple | Array) else x, "")
    except (TypeError, ValueError):
        return None
