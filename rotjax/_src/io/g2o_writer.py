"""Writing pose graphs in the g2o format."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from ..core.arguments import warn
from . import poses, text
from .pose_graph import PLANE, SPACE, Id, PoseGraph, Space, node_id
from .text import PathLike


def write_g2o(path: PathLike, graph: PoseGraph) -> None:
    """Write a pose graph in the g2o format, which g2o and GTSAM read.

    A node whose pose has a NaN gets no vertex, and reads back as NaN if an edge names it. If the
    write fails, a file that was there stays as it was. It warns of what those programs would
    misread: names for ids, nodes with no vertex, and an axis with no information.

    Args:
        path: The file to write or replace.
        graph: A `PoseGraph`. Its arrays may be NumPy's or JAX's.

    Returns:
        None.

    Raises:
        ValueError: If the shapes disagree, an id is repeated or would not read back, a matrix is no
            pose, an edge is not finite, a planar graph has left its plane, or the path is that of
            an archive.
        OSError: If the file cannot be written.

    Examples:
        >>> import pathlib, tempfile
        >>> import numpy as np
        >>> import rotjax
        >>> nodes, step = np.stack([np.eye(4)] * 2), np.eye(4)[None]
        >>> graph = rotjax.io.PoseGraph([7, 9], nodes, [[0, 1]], step, np.eye(6)[None], planar=True)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     rotjax.io.write_g2o(path := pathlib.Path(folder, "step.g2o"), graph)
        ...     print(path.read_text(), end="")
        VERTEX_SE2 7 0.0 0.0 0.0
        VERTEX_SE2 9 0.0 0.0 0.0
        EDGE_SE2 7 9 0.0 0.0 0.0 1.0 0.0 0.0 1.0 0.0 1.0

    References:
        Kümmerle, Grisetti, Strasdat, Konolige and Burgard, "g2o: A General Framework for Graph
            Optimization", ICRA 2011.
    """
    if not isinstance(graph, PoseGraph):
        raise TypeError(f"`graph` must be a PoseGraph, got {type(graph).__name__}")
    text.write(path, _lines_of(graph))


def _lines_of(graph: PoseGraph) -> Iterable[str]:
    """Everything is checked before the first line is made."""
    space = PLANE if graph.planar else SPACE
    given = poses.checked(graph.ids, "ids", None, dtype=object)
    ids = [node_id(str(x)) for x in given]
    if len(set(ids)) < len(ids):
        raise ValueError("`ids` must not repeat")
    respelled = np.array([isinstance(x, str) and x != str(y) for x, y in zip(given, ids)])
    poses.refuse_any(respelled, "ids", "would be read back as a number that is spelled otherwise")
    edges = poses.checked(graph.edges, "edges", None, 2, dtype=None)
    if edges.size and edges.dtype.kind not in "iu":
        raise TypeError(f"`edges` must be integers, got dtype {edges.dtype}")
    poses.refuse_any(((edges < 0) | (edges >= len(ids))).any(1), "edges", "is no index into `ids`")
    nodes = _pose_rows(graph.nodes, "nodes", len(ids), space)
    measurements = _pose_rows(graph.measurements, "measurements", len(edges), space)
    poses.refuse_any(~np.isfinite(measurements).all(1), "measurements", "is not finite")
    rows = np.concatenate([measurements, _information_rows(graph, len(edges), space)], 1)

    placed = np.isfinite(nodes).all(1)
    fixed = np.zeros(len(ids), bool) if graph.fixed is None else graph.fixed
    fixed = poses.checked(fixed, "fixed", len(ids), dtype=None)
    if fixed.dtype != bool:
        raise TypeError(f"`fixed` must be booleans, got dtype {fixed.dtype}")
    if not placed.any() and not len(edges):
        raise ValueError("`graph` must have an edge, or a node that is not NaN")
    fixed = fixed & (placed | np.isin(np.arange(len(ids)), edges))
    _warn_of_other_readers(ids, placed, rows[:, space.size :], space)

    def lines(name: str, ends: np.ndarray, numbers: np.ndarray) -> Iterator[str]:
        for pair, row in zip(ends, numbers):
            named = " ".join(str(ids[k]) for k in pair.tolist())
            yield f"{name}_{space.suffix} {named} {poses.as_text(row)}"

    return chain(
        lines("VERTEX", np.argwhere(placed), nodes[placed]),
        lines("EDGE", edges, rows),
        (f"FIX {ids[k]}" for k in np.flatnonzero(fixed)),
    )


def _warn_of_other_readers(
    ids: list[Id], placed: np.ndarray, information: np.ndarray, space: Space
) -> None:
    if odd := [x for x in ids if isinstance(x, str) or not 0 <= x < 2**64]:
        warn(
            f"g2o and GTSAM misread ids such as {odd[0]!r}; for them, number the nodes with "
            "graph._replace(ids=np.arange(len(graph.ids)))"
        )
    if not placed.all():
        warn(
            f"node {ids[placed.argmin()]!r} is NaN and gets no vertex, so g2o would drop its "
            "edges; to keep them, give it a pose such as the identity"
        )
    i, j, _ = space.triangle
    if (blind := (information[:, i == j] <= 0).any(1)).any():
        warn(
            f"edge {blind.argmax()} has no information on some axis, which GTSAM cannot read; "
            "for it, give each translation and each turn a small positive entry"
        )


def _pose_rows(given: Any, name: str, count: int, space: Space) -> np.ndarray:
    rows = poses.to_rows(poses.checked(given, name, count, 4, 4), name)
    if space is SPACE:
        return rows
    x, y, z, qx, qy, qz, qw = rows.T
    tilted = (np.hypot(qx, qy) > 1e-4) | (np.abs(z) > 1e-4 * np.maximum(np.hypot(x, y), 1))
    poses.refuse_any(tilted, name, "is not planar; write the graph with planar=False")
    return np.stack([x, y, 2 * np.arctan2(qz, qw)], 1) + 0 * z[:, None]


def _information_rows(graph: PoseGraph, count: int, space: Space) -> np.ndarray:
    H = poses.checked(graph.information, "information", count, 6, 6)
    poses.refuse_any(~np.isfinite(H).all((1, 2)), "information", "is not finite")
    skew = np.abs(H - H.mT).max((1, 2)) > 1e-4 * np.abs(H).max((1, 2))
    poses.refuse_any(skew, "information", "is not symmetric")
    i, j, factors = space.triangle
    return H[:, i, j] / factors
