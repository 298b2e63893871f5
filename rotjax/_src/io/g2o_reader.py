"""Reading pose graphs in the g2o format."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache

import numpy as np

from ..core.arguments import brief
from . import poses, reading
from .cells import CUT, NUMBER, looks_cut
from .pose_graph import ALIAS, NO_INFORMATION, PLANE, SPACE, Id, PoseGraph, Space, node_id
from .reading import ParseError, PathLike

_ALIAS = re.compile(ALIAS.format(r"(\d{1,20})", r"(\S+)"))
_KINDS = [f"{name}_{space.suffix}" for name in ("VERTEX", "EDGE") for space in (SPACE, PLANE)]


def read_g2o(path: PathLike, *, ignore: str | Iterable[str] = ()) -> PoseGraph:
    """Read a pose graph in the g2o format, planar or in three dimensions.

    It understands `VERTEX_SE3:QUAT`, `EDGE_SE3:QUAT`, `VERTEX_SE2`, `EDGE_SE2` and `FIX`. Any other
    kind of line is refused by name unless you `ignore` it, so nothing is lost unseen. The nodes
    come in the order of their vertices, followed by those that only edges name.

    g2o measures a rotation's error by its quaternion's vector, which is half the angle. So the
    rotation block of `information` is a quarter of the file's, and the mixed blocks are half. Edges
    with no information have g2o's identity.

    Args:
        path: The file, which may be compressed.
        ignore: The tags of lines to pass over, such as `["VERTEX_XY", "EDGE_SE2_XY"]`.

    Returns:
        A `PoseGraph`.

    Raises:
        ValueError: If the file is malformed. It names the line and the cause.
        OSError: If the file cannot be opened.

    Examples:
        >>> import pathlib, tempfile
        >>> import rotjax
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "step.g2o")
        ...     _ = path.write_text("EDGE_SE2 7 9  2 0 0  10 0 0 10 0 50")
        ...     graph = rotjax.io.read_g2o(path)
        >>> print(graph.ids, graph.edges, graph.information[0].diagonal())
        [7 9] [[0 1]] [ 0.  0. 50. 10. 10.  0.]

    References:
        Kümmerle, Grisetti, Strasdat, Konolige and Burgard, "g2o: A General Framework for Graph
            Optimization", ICRA 2011.
    """
    is_many = isinstance(ignore, Iterable) and not isinstance(ignore, str)
    tags: list = list(ignore) if is_many else [ignore]
    if not all(isinstance(tag, str) for tag in tags):
        raise TypeError(f"`ignore` must be tags, such as ['VERTEX_XY'], got {brief(ignore)}")
    with reading.naming(path):
        return _read(reading.read(path), [tag.upper() for tag in tags])


def _read(blocks: list[str], ignored: list[str]) -> PoseGraph:
    by_tag: dict[str, dict[int, str]] = defaultdict(dict)
    for line, row in enumerate(reading.lines(blocks), 1):
        if (cells := row.partition("#")[0].split(None, 1)) and cells[0].upper() not in ignored:
            by_tag[cells[0].upper()][line] = row
    fixes = by_tag.pop("FIX", {})
    if not by_tag.keys() & _KINDS:
        raise ParseError(None, f"no line holds an edge or a vertex: {', '.join(_KINDS)}")
    if others := [x for x in by_tag if x not in _KINDS]:
        cause = f"expected one of {', '.join(_KINDS)}, FIX, got {others[0][:40]!r}"
        advice = f"; to pass such lines over, use ignore={ignored + others}" * (len(others) <= 20)
        raise ParseError(min(by_tag[others[0]]), cause + advice)
    names: dict = {int(k): x for rows in blocks if "#" in rows for k, x in _ALIAS.findall(rows)}
    planar, open_line = all(x.endswith("SE2") for x in by_tag), blocks[-1].rpartition("\n")[2]
    del blocks
    lines, placed, vertices, _ = _joined(by_tag, "VERTEX", open_line)
    _, ends, measurements, information = _joined(by_tag, "EDGE", open_line)
    count, ids = len(lines), dict[Id, int]()
    places = np.array([ids.setdefault(x, len(ids)) for x in (*placed.flat, *ends.flat)])
    if (again := places[:count] != np.arange(count)).any():
        raise ParseError(lines[k := again.argmax()], f"node {placed[k, 0]} has a vertex already")
    nodes = np.concatenate([vertices, np.full((len(ids) - count, 4, 4), np.nan)])
    fixed = np.zeros(len(ids), bool)
    for line, cell in ((line, x) for line, row in fixes.items() for x in _cells(row)):
        if (node := node_id(cell)) is not None and node in ids:
            fixed[ids[node]] = True
        elif not any(x.startswith("VERTEX") for x in ignored):
            raise ParseError(line, f"FIX names {cell[:40]!r}, which is no node")
    named = _id_array([node_id(names[x]) or x if x in names else x for x in ids])
    edges = places[count:].reshape(-1, 2)
    return PoseGraph(named, nodes, edges, measurements, information, fixed, planar)


def _cells(row: str) -> list[str]:
    """Those between the tag and any comment."""
    return row.partition("#")[0].split()[1:]


def _joined(by_tag: dict[str, dict[int, str]], name: str, open_line: str) -> list[np.ndarray]:
    """The lines, ids, poses and information of all vertices or edges, in the file's order."""
    ends = 2 if name == "EDGE" else 1
    found = {space: by_tag.pop(f"{name}_{space.suffix}", None) for space in (SPACE, PLANE)}
    parts = [_parse(rows, ends, space, open_line) for space, rows in found.items() if rows]
    none = np.zeros(0, int), np.zeros((0, ends), object), np.zeros((0, 4, 4)), np.zeros((0, 6, 6))
    joined = parts[0] if len(parts) == 1 else list(map(np.concatenate, zip(none, *parts)))
    return [x[np.argsort(joined[0])] if len(parts) > 1 and len(x) else x for x in joined]


def _parse(by_line: dict[int, str], ends: int, space: Space, open_line: str) -> list[np.ndarray]:
    """All lines with one tag. `open_line` is the file's last line, if that has no end."""
    lines, rows = list(by_line), list(by_line.values())
    i, j = np.triu_indices(len(space.axes))
    is_bare = ends == 1 or len(_cells(rows[0])) == ends + space.size
    size = space.size + (0 if is_bare else len(i))
    if not any("." in x.partition("#")[0] for x in rows):  # as g2o writes under some locales
        rows = [re.sub(r"(?<=\d),(?=\d)", ".", x) if "," in x else x for x in rows]
    found, id_of = None, cache(node_id)
    with suppress(ValueError):
        fields = np.dtype([("tag", "U1"), ("ends", object, (ends,)), ("numbers", float, (size,))])
        found = np.loadtxt(rows, fields, converters={1: id_of, ends: id_of}, ndmin=1)
    if found is None or None in found["ends"] or not np.isfinite(found["numbers"]).all():
        raise ParseError(*next(_faults(lines, rows, ends, size), (None, "a number is malformed")))
    if by_line[lines[-1]] == open_line and open_line.endswith(_cells(open_line)[-1]):
        last, *others = (_cells(x)[-1] for x in rows[:-1000:-1])
        # Graphs are also typed by hand, so the other lines must show a program's fixed format.
        are_alike = len(others) > 2 and len(set(others)) == 1
        is_regular = are_alike or all(len(x.partition(".")[2]) > 2 for x in others)
        if is_regular and looks_cut(last, others, is_count=are_alike):
            raise ParseError(lines[-1], f"{CUT.format(last)}; if that is whole, end the line")

    pose, upper = np.split(found["numbers"], [space.size], 1)
    if space is PLANE:
        x, y, half = (pose * [1, 1, 0.5]).T
        pose = np.stack([x, y, *np.zeros((3, len(x))), np.sin(half), np.cos(half)], 1)
    if (bad := poses.off_unit(pose[:, 3:]) >= 0.1).any():
        raise ParseError(lines[bad.argmax()], "the quaternion is far from unit length")
    upper[upper == NO_INFORMATION] = 0
    axes, rates = np.array(space.axes), np.outer(space.rates, space.rates)[i, j]
    H = np.zeros((len(lines) * (ends == 2), 6, 6))
    H[:, axes[i], axes[j]] = H[:, axes[j], axes[i]] = rates * (i == j if is_bare else upper)
    return [np.array(lines), found["ends"].copy(), poses.from_rows(pose, 4), H]


def _faults(lines: list[int], rows: list[str], ends: int, size: int) -> Iterator[tuple[int, str]]:
    for line, cells in zip(lines, map(_cells, rows)):
        if len(cells) != ends + size:
            yield line, f"expected {ends + size} fields after the tag, got {len(cells)}"
        for k, cell in enumerate(cells):
            if k < ends and node_id(cell) is None:
                yield line, f"{cell[:40]!r} is no node id"
            if k >= ends and not (NUMBER.fullmatch(cell.lower()) and np.isfinite(float(cell))):
                yield line, f"{cell[:40]!r} is no finite number"


def _id_array(ids: list[Id]) -> np.ndarray:
    """GTSAM's symbols may need all 64 bits."""
    for dtype in () if any(isinstance(x, str) for x in ids) else (np.int64, np.uint64):
        with suppress(OverflowError):
            return np.array(ids, dtype)
    return np.array(ids, object)
