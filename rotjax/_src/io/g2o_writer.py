"""Writing pose graphs in the g2o format."""

from collections.abc import Iterator
from itertools import chain, count, filterfalse
from typing import Any

import numpy as np

from ..core.arguments import warn
from . import poses, writing
from .pose_graph import ALIAS, NO_INFORMATION, PLANE, SPACE, PoseGraph, Space, node_id
from .reading import PathLike


def write_g2o(path: PathLike, graph: PoseGraph) -> None:
    """Write a pose graph in the g2o format, which g2o and GTSAM read.

    Those programs need numbers for ids, so a node with a name gets a free number, and a comment
    gives `read_g2o` the name. GTSAM needs positive definite information, so a singular matrix is
    raised by 1e-13 of its diagonal, beyond any rounding below 0. A node whose pose has a NaN gets
    no vertex, with a warning, and reads back as NaN if an edge names it. If the write fails, a file
    that was there stays as it was.

    Args:
        path: The file to write or replace. One that ends in .gz, .bz2, .xz or .zst is compressed.
        graph: A `PoseGraph`. Its arrays may be NumPy's or JAX's.

    Returns:
        None.

    Raises:
        ValueError: If the shapes disagree, an id is repeated or would not read back, a matrix is no
            pose, an edge is not finite, its information has a negative eigenvalue, a planar graph
            has left its plane, or the path is that of an archive, such as a .zip file.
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
    space = PLANE if graph.planar else SPACE
    given = poses.checked(graph.ids, "ids", None, dtype=object)
    ids = [node_id(str(x)) for x in given]
    is_odd = [y is None or (isinstance(x, str) and x != str(y)) for x, y in zip(given, ids)]
    poses.refuse_any(np.array(is_odd), "ids", "is no node id, or would be spelled otherwise")
    if len(set(ids)) < len(ids):
        raise ValueError("`ids` must not repeat")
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
    if not placed.all():
        warn(f"node {ids[placed.argmin()]!r} is NaN and gets no vertex, so g2o drops its edges")
    free = filterfalse(set(ids).__contains__, count())
    keys = np.array([x if type(x) is int and 0 <= x < 2**64 else next(free) for x in ids], object)

    def lines(name: str, ends: np.ndarray, numbers: np.ndarray) -> Iterator[str]:
        for pair, row in zip(keys[ends], numbers):
            yield f"{name}_{space.suffix} {' '.join(map(str, pair))} {poses.as_text(row)}"

    text = chain(
        lines("VERTEX", np.argwhere(placed), nodes[placed]),
        lines("EDGE", edges.astype(int), rows),
        (f"FIX {key}" for key in keys[fixed & (placed | np.isin(range(len(ids)), edges))]),
        (ALIAS.format(key, x) for key, x in zip(keys, ids) if key != x),
    )
    writing.write(path, text)


def _pose_rows(given: Any, name: str, length: int, space: Space) -> np.ndarray:
    rows = poses.to_rows(poses.checked(given, name, length, 4, 4), name)
    if space is SPACE:
        return rows
    x, y, z, qx, qy, qz, qw = rows.T
    tilted = (np.hypot(qx, qy) > 1e-4) | (np.abs(z) > 1e-4 * np.clip(np.hypot(x, y), 1, 100))
    poses.refuse_any(tilted, name, "is not planar; write the graph with planar=False")
    return np.stack([x, y, 2 * np.arctan2(qz, qw)], 1) + 0 * z[:, None]


def _information_rows(graph: PoseGraph, length: int, space: Space) -> np.ndarray:
    H = poses.checked(graph.information, "information", length, 6, 6)
    poses.refuse_any(~np.isfinite(H).all((1, 2)), "information", "is not finite")
    skew = np.abs(H - H.mT).max((1, 2)) > 1e-4 * np.abs(H).max((1, 2))
    poses.refuse_any(skew, "information", "is not symmetric")
    H = H.take(space.axes, 1).take(space.axes, 2) / np.outer(space.rates, space.rates)
    # Turns and translations have their own units, so each block is judged at its own scale.
    is_turn, sizes = np.less(space.axes, 3), np.abs(H.diagonal(0, 1, 2))[:, None]
    scales = np.sqrt((sizes * np.where(is_turn == is_turn[:, None], 1, 1e-4)).max(2) + 1e-300)
    least = np.linalg.eigvalsh(H / scales[:, None] / scales[..., None], "U")[:, 0]
    poses.refuse_any(least < -0.02, "information", "has a negative eigenvalue; clip it to 0")
    # GTSAM's Cholesky factorisation stops at a pivot that is not positive, and does not say so.
    values, V = np.linalg.eigh(H[singular := least <= 1e-13], "U")
    lifted, eye = (V * values.clip(0)[:, None]) @ V.mT, np.eye(len(space.axes))
    H[singular] = lifted * (1 + 1e-13 * eye) + NO_INFORMATION * eye
    return H[:, *np.triu_indices(len(eye))]
