"""Read the rotations of a pose graph in the g2o format."""

import math
import re
import sys
from typing import NamedTuple

import numpy as np
import table
from table import Line, Refusal

# For each kind of line: its node ids, the numbers of its pose, and those of its information matrix.
FIELDS = {
    "VERTEX_SE3:QUAT": (1, 7, 0),
    "VERTEX_SE2": (1, 3, 0),
    "EDGE_SE3:QUAT": (2, 7, 21),
    "EDGE_SE2": (2, 3, 6),
}
IGNORED = ("FIX", "PARAMS_SE3OFFSET")


class PoseGraph(NamedTuple):
    quaternions: np.ndarray  # xyzw, for each edge
    edges: np.ndarray  # with nodes numbered from 0
    ids: list[str]  # as the file has them


def read(path: str) -> PoseGraph:
    """Nodes are numbered as the edges first name them. A bad file ends the program."""
    try:
        rows = [_row(line) for line in _lines(path)]
        edges = [row for row in rows if len(row[0]) == 2]
        if not edges:
            raise Refusal("no line holds an edge")
    except Refusal as cause:
        sys.exit(f"error: {path!r}: {cause}")
    ids = list(dict.fromkeys(name for names, _ in edges + rows for name in names))
    numbers = {name: number for number, name in enumerate(ids)}
    pairs = [[numbers[name] for name in names] for names, _ in edges]
    return PoseGraph(np.array([q for _, q in edges]), np.array(pairs), ids)


def _lines(path: str) -> list[Line]:
    texts = enumerate(table.text_lines(path), start=1)
    lines = [
        Line(number, text, text.partition("#")[0].strip("\0\x1a").split()) for number, text in texts
    ]
    return [line for line in lines if line.cells and line.cells[0].upper() not in IGNORED]


def _row(line: Line) -> tuple[list[str], list[float]]:
    """Its node ids, and its rotation."""
    kind, *cells = line.cells
    if kind.upper() not in FIELDS:
        raise line.refuse(f"expected one of {', '.join(FIELDS)}, got {kind[:40]!r}")
    ids, pose, information = FIELDS[kind.upper()]
    if len(cells) not in (ids + pose, ids + pose + information):
        expected = ids + pose + information
        raise line.refuse(f"expected {expected} fields after {kind}, got {len(cells)}")
    numbers = [_number(line, cell) for cell in cells[ids:]][:pose]
    q = numbers[3:] if pose == 7 else [0, 0, math.sin(numbers[2] / 2), math.cos(numbers[2] / 2)]
    if ids == 2 and not 0.9 < math.hypot(*q) < 1.1:
        raise line.refuse(f"the quaternion has the norm {math.hypot(*q):.3g}, and not 1")
    return [_id(line, cell) for cell in cells[:ids]], q


def _number(line: Line, cell: str) -> float:
    if not table.NUMBER.fullmatch(cell.lower()) or not math.isfinite(float(cell)):
        raise line.refuse(f"{cell[:40]!r} is no finite number")
    return float(cell)


def _id(line: Line, cell: str) -> str:
    """A name, or a whole number of any size."""
    if whole := re.fullmatch(r"([+-]?\d{1,40})(\.0*)?", cell):
        return str(int(whole[1]))
    if not re.fullmatch(r"[^\W\d][\w./:-]*", cell) or cell.lower() in table.MISSING:
        raise line.refuse(f"{cell[:40]!r} is no node id")
    return cell
