"""Reading pose graphs in the g2o format."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..core.arguments import brief, warn
from . import poses, table, text
from .pose_graph import PLANE, SPACE, Id, PoseGraph, Space, node_id
from .text import Block, PathLike, Refusal

_LONGEST = 200_000  # characters in a line, as one may hold a laser's scan
_KINDS = {
    f"{name}_{space.suffix}": (ends, space)
    for space in (SPACE, PLANE)
    for name, ends in (("VERTEX", 1), ("EDGE", 2))
}


def read_g2o(path: PathLike, *, ignore: str | Iterable[str] = ()) -> PoseGraph:
    """Read a pose graph in the g2o format, planar or in three dimensions.

    It understands `VERTEX_SE3:QUAT`, `EDGE_SE3:QUAT`, `VERTEX_SE2`, `EDGE_SE2` and `FIX`. Any other
    kind of line is refused by name unless you `ignore` it, so nothing is lost unseen. The nodes
    come in the order of their vertices, followed by those that only edges name.

    g2o measures a rotation's error by its quaternion's vector, which is half the angle. So the
    rotation block of `information` is a quarter of the file's, and the mixed blocks are half. An
    edge with no information has g2o's identity.

    Args:
        path: The file.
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
    tags = (
        list(ignore) if isinstance(ignore, Iterable) and not isinstance(ignore, str) else [ignore]
    )
    if not all(isinstance(tag, str) for tag in tags):
        raise TypeError(f"`ignore` must be tags, such as ['VERTEX_XY'], got {brief(ignore)}")
    with text.naming(path):
        return _read(*text.read(path, _LONGEST), [tag.upper() for tag in tags])


class _Rows(NamedTuple):
    """Vertices or edges."""

    lines: np.ndarray
    ends: np.ndarray  # as `_Ids` numbers them
    poses: np.ndarray
    information: np.ndarray


class _Ids(dict[str, int]):
    """From a cell to the number of its node. Spellings such as 07 and 7 are one node."""

    def __init__(self) -> None:
        self.numbers: dict[Id, int] = {}

    def __missing__(self, cell: str) -> int:
        self[cell] = number = self.numbers.setdefault(node_id(cell), len(self.numbers))
        return number

    def of(self, cells: list[str], lines: list[int]) -> np.ndarray:
        try:
            return np.array([self[cell] for cell in cells])
        except ValueError as error:
            line = next(line for cell, line in zip(cells, lines) if cell not in self)
            raise Refusal.at(line, str(error)) from None


def _read(blocks: list[Block], open_line: int | None, ignored: list[str]) -> PoseGraph:
    ids, spaces, bare, passed = _Ids(), set(), [], set()
    parts: dict[int, list[_Rows]] = {1: [], 2: []}
    fixes: list[tuple[str, int]] = []
    for block in _with_points(blocks):
        for (kind, width), (lines, cells) in _by_kind(block).items():
            if kind.upper() in ignored:
                passed |= set(cells[1::width]) if kind.upper().startswith("VERTEX") else set()
                continue
            if kind.upper() == "FIX":
                fixes += [(cell, lines[k // width]) for k, cell in enumerate(cells) if k % width]
                continue
            if kind.upper() not in _KINDS:
                raise Refusal.at(lines[0], _unknown(kind, blocks, ignored))
            ends, space = _meaning(kind, width, lines[0])
            if lines[-1] == open_line and blocks[-1][1].endswith(cells[-1][-1]):
                _check_end(open_line, *reversed(cells[width - 1 :: width]))
            spaces.add(space)
            bare += lines if width == 3 + space.size else []
            parts[ends].append(_parse(ends, space, lines, cells, ids))
    if not spaces:
        raise Refusal("no line holds an edge or a vertex")
    vertices, edges = (_joined(parts[ends], ends) for ends in (1, 2))
    if 0 < len(bare) < len(edges.lines):
        warn(f"line {min(bare)} has no information, so it gets the identity")
    fixes = [(cell, line) for cell, line in fixes if cell in ids or cell not in passed]
    return _assembled(vertices, edges, fixes, list(ids.numbers))._replace(planar=spaces == {PLANE})


def _with_points(blocks: list[Block]) -> list[Block]:
    """Commas are decimal marks, unless the graph's own lines have points too."""
    numbers = rf"(?mi)^[ \t]*({'|'.join(_KINDS)})\s[^#\n]*\d{{}}\d"
    if not any("," in rows and re.search(numbers.format(","), rows) for _, rows in blocks):
        return blocks
    if any(re.search(numbers.format(r"\."), rows) for _, rows in blocks):
        return blocks
    return [(number, re.sub(r"(?<=\d),(?=\d)", ".", rows)) for number, rows in blocks]


def _unknown(kind: str, blocks: list[Block], ignored: list[str]) -> str:
    cause = f"expected one of {', '.join(_KINDS)}, FIX, got {kind[:40]!r}"
    tags = (x.upper() for _, rows in blocks for x in re.findall(r"(?m)^[ \t]*([^\s#]+)", rows))
    others = [x for x in dict.fromkeys(tags) if x not in (*_KINDS, "FIX", *ignored)]
    if len(others) > 20 or not all(re.fullmatch(r"[A-Z][\w:]{0,60}", x) for x in others):
        return f"{cause}; `ignore=` takes the tags of lines to pass over"
    return f"{cause}; to pass such lines over, use ignore={ignored + others}"


def _check_end(line: int, last: str, *others: str) -> None:
    """Graphs are also typed by hand, so the other lines must show a program's fixed format."""
    are_alike = len(others) > 2 and len(set(others)) == 1
    is_regular = are_alike or all(len(x.partition(".")[2]) > 2 for x in others)
    if is_regular and text.looks_cut(last, others, is_count=are_alike):
        cause = text.CUT.format(last)
        raise Refusal.at(line, f"{cause}; if that is whole, end the line")


def _by_kind(block: Block) -> dict[tuple[str, int], tuple[list[int], list[str]]]:
    """For each kind and width of line, their numbers, and their cells one line after another."""
    found: dict[tuple[str, int], tuple[list[int], list[str]]] = defaultdict(lambda: ([], []))
    for number, row in text.lines([block]):
        if own := row.partition("#")[0].split():
            lines, cells = found[own[0], len(own)]
            lines.append(number)
            cells += own
    return found


def _meaning(kind: str, width: int, line: int) -> tuple[int, Space]:
    ends, space = _KINDS[kind.upper()]
    whole = ends + space.size + len(space.triangle[0]) * (ends == 2)
    if width - 1 not in (ends + space.size, whole):
        raise Refusal.at(line, f"expected {whole} fields after {kind}, got {width - 1}")
    return ends, space


def _parse(ends: int, space: Space, lines: list[int], cells: list[str], ids: _Ids) -> _Rows:
    width = len(cells) // len(lines)
    numbers = np.array([_finite(cells[k::width], lines) for k in range(1 + ends, width)]).T
    pose, upper = numbers[:, : space.size], numbers[:, space.size :]
    if space is PLANE:
        x, y, half = (pose * [1, 1, 0.5]).T
        zero = np.zeros_like(x)
        pose = np.stack([x, y, zero, zero, zero, np.sin(half), np.cos(half)], 1)
    norms = np.hypot.reduce(pose[:, 3:], 1)
    if (bad := np.abs(norms - 1) >= 0.1).any():
        cause = f"the quaternion has the norm {norms[bad.argmax()]:.3g}, and not 1"
        raise Refusal.at(lines[bad.argmax()], cause)

    i, j, factors = space.triangle
    information = np.zeros((len(lines) * (ends == 2), 6, 6))
    information[:, i, j] = information[:, j, i] = factors * (upper if upper.size else i == j)
    named = np.stack([ids.of(cells[k + 1 :: width], lines) for k in range(ends)], 1)
    found = poses.from_parts(poses.from_quaternions(pose[:, 3:]), pose[:, :3])
    return _Rows(np.array(lines), named, found, information)


def _finite(cells: list[str], lines: list[int]) -> np.ndarray:
    with suppress(ValueError):
        if np.isfinite(values := np.array(cells, float)).all() and "_" not in "".join(cells):
            return values
    line, cell = next(
        (line, cell)
        for line, cell in zip(lines, cells)
        if not (table.NUMBER.fullmatch(cell.lower()) and math.isfinite(float(cell)))
    )
    raise Refusal.at(line, f"{cell[:40]!r} is no finite number")


def _joined(parts: list[_Rows], ends: int) -> _Rows:
    """The rows of all parts, in the file's order."""
    none = np.zeros(0, int), np.zeros((0, ends), int), np.zeros((0, 4, 4)), np.zeros((0, 6, 6))
    rows = _Rows(*map(np.concatenate, zip(none, *parts)))
    if (np.diff(rows.lines) > 0).all():
        return rows
    order = np.argsort(rows.lines)
    return _Rows(*(x[order] if len(x) else x for x in rows))


def _assembled(
    vertices: _Rows, edges: _Rows, fixes: list[tuple[str, int]], ids: list[Id]
) -> PoseGraph:
    count = len(vertices.lines)
    _, first = np.unique(np.append(vertices.ends, edges.ends), return_index=True)
    if (again := first[vertices.ends[:, 0]] != np.arange(count)).any():
        node = ids[vertices.ends[again.argmax(), 0]]
        raise Refusal.at(vertices.lines[again.argmax()], f"node {node} has a vertex already")
    order = np.argsort(first)
    ids = [ids[k] for k in order.tolist()]
    nodes = np.concatenate([vertices.poses, np.full((len(ids) - count, 4, 4), np.nan)])

    fixed, places = np.zeros(len(ids), bool), dict(zip(ids, range(len(ids)))) if fixes else {}
    for cell, line in fixes:
        try:
            fixed[places[node_id(cell)]] = True
        except (KeyError, ValueError):
            raise Refusal.at(line, f"FIX names {cell[:40]!r}, which is no node") from None
    pairs = np.argsort(order)[edges.ends]
    return PoseGraph(_id_array(ids), nodes, pairs, edges.poses, edges.information, fixed)


def _id_array(ids: list[Id]) -> np.ndarray:
    if not any(isinstance(x, str) for x in ids):
        for dtype in (np.int64, np.uint64):  # GTSAM's symbols may need all 64 bits
            with suppress(OverflowError):
                return np.array(ids, dtype)
    return np.array(ids, object)
