"""Read the orientations of a trajectory, in the TUM RGB-D or the EuRoC format.

A header names the time and the quaternion's columns, in any order. Without one, the columns are
those of TUM: `time tx ty tz qx qy qz qw`.
"""

import re
import sys
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import table
from table import Line, Refusal, Table

TIME = re.compile(r"(time(_?stamp)?|stamp|t|secs?|seconds)(_[mun]?s)?")
COMPONENT = re.compile(
    r"(.*_)?(q|quat|quaternion|orientation|rot|rotation)(_\w*)?_?(?P<axis>[xyzw])"
)
SECONDS = {"s": Decimal(1), "ms": Decimal("1e-3"), "us": Decimal("1e-6"), "ns": Decimal("1e-9")}


class Columns(NamedTuple):
    used: tuple[int, ...]  # the time, then x, y, z and w
    width: int
    unit: str | None = None


TUM = Columns((0, 4, 5, 6, 7), 8)


def read(path: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Seconds since the first row, xyzw quaternions, and which rows hold a rotation.

    A bad file ends the program.
    """
    try:
        rows = _rows(table.read(path))
    except Refusal as cause:
        sys.exit(f"error: {path!r}: {cause}")
    size = np.abs(rows[:, 1:]).max(1)
    usable = np.isfinite(size) & (size > 0)
    if not usable.any():
        sys.exit(f"error: {path!r}: no row holds a rotation")
    if not usable.all():
        print(f"leaving out {(~usable).sum()} rows whose quaternion is zero or not finite")
    # Any norm is a rotation, but not any norm fits in float32.
    return rows[:, 0], rows[:, 1:] / np.where(usable, size, 1)[:, None], usable


def _rows(file: Table) -> np.ndarray:
    first = file.lines[file.first]
    named = _header(
        file.lines[: file.first], len(_cells(first)), len(_cells(first, keep_empty=True))
    )
    columns, rows = named or TUM, []
    for line in file.lines[file.first :]:
        if (again := _columns(line, columns.width)) and again.used != columns.used:
            raise line.refuse("this header puts the columns in another order than before")
        if not (again or line.is_comment):
            rows.append(_row(file, line, columns, every_cell=named is None))
    origin = rows[0][0]
    unit = columns.unit or _unit_of(origin)
    if named is None and unit == "ns":
        raise first.refuse(
            "times in nanoseconds suggest EuRoC, whose quaternions have w first; "
            "add a header such as `time tx ty tz qw qx qy qz`"
        )
    return np.array([[(time - origin) * SECONDS[unit], *q] for time, *q in rows], float)


def _unit_of(time: Decimal) -> str:
    """That in which a time would be a Unix timestamp."""
    limits = {"ns": 10**17, "us": 10**14, "ms": 10**11}
    return next((unit for unit, limit in limits.items() if abs(time) >= limit), "s")


def _cells(line: Line, keep_empty: bool = False) -> list[str]:
    """Up to a comment, and by default without empty ones at the end."""
    end = next((k for k, cell in enumerate(line.cells) if re.match(r"#( |$)", cell)), None)
    cells = line.cells[:end]
    while cells and not cells[-1] and not keep_empty:
        cells.pop()
    return cells


def _row(file: Table, line: Line, columns: Columns, every_cell: bool) -> list[Decimal]:
    cells = _cells(line)
    extra = cells[columns.width :]
    if len(line.cells) < columns.width or (extra and not extra[0].startswith("#")):
        expected = "`time tx ty tz qx qy qz qw`" if every_cell else f"{columns.width} fields"
        raise line.refuse(f"expected {expected}, got {len(cells)} fields")
    for column, cell in enumerate(line.cells[: columns.width]):
        if every_cell or cell.startswith("#"):
            file.number(line, column)
    row = [file.number(line, column) for column in columns.used]
    if not row[0].is_finite():
        raise line.refuse("the time is not finite")
    if row[0] > 10**8 and re.fullmatch(r"\d[.,]\d{1,5}E\+\d+", time := cells[columns.used[0]]):
        raise line.refuse(f"a spreadsheet has cut the time to {time}; save it as text")
    return row


def _header(lines: list[Line], width: int, most: int) -> Columns | None:
    """From the lines above the data, which has `width` filled cells of `most`. The last counts."""
    found = None
    for line in lines:
        names = _names(line)
        if columns := _columns(line, most):
            found = columns
        elif any(map(_is_component, names)) and (len(names) >= width or not line.is_comment):
            raise line.refuse("the header must name the time, and qx, qy, qz and qw once each")
        elif len(names) == width and (
            TIME.fullmatch(names[0]) or len(line.cells) == width > len(line.text.split())
        ):
            raise line.refuse("the header does not say which columns are qx, qy, qz and qw")
        elif not line.is_comment:
            print(f"taking line {line.number} for a title", file=sys.stderr)
    return found


def _is_component(name: str) -> bool:
    return bool(COMPONENT.fullmatch(name) or re.fullmatch(r"q_?\d", name))


def _names(line: Line) -> list[str]:
    """A line's cells as names, such as `q_rs_w`. The unit of the time stays, as in `time_ns`."""
    text = re.sub(r"\s*[\[(]([muμn]?s)[\])]", r"_\1", line.text.lower()).replace("μ", "u")
    text = re.sub(r"\s*(\[.*?\]|\(.*?\))", "", text).strip().lstrip("#% ")
    cells = max(
        (re.split(delimiter, text) for delimiter in (";", ",", r"\|", "\t", r"\s+")), key=_named
    )
    names = [re.sub(r"\W+", "_", cell).strip("_") for cell in cells]
    return names[: max((k + 1 for k, name in enumerate(names) if name), default=0)]


def _named(cells: list[str]) -> tuple[int, int]:
    names = [re.sub(r"\W+", "_", cell).strip("_") for cell in cells]
    return sum(map(_is_component, names)), sum(map(bool, names))


def _columns(line: Line, width: int) -> Columns | None:
    if "q" not in line.text.lower() and "o" not in line.text.lower():
        return None  # which is quick for rows of numbers
    names = _names(line)
    times = [k for k, name in enumerate(names) if TIME.fullmatch(name)]
    if times and len(names) > width and line.is_comment:  # words round the names
        names, times = names[times[0] : times[0] + width], [0]
    axes = [
        (found["axis"], k) for k, name in enumerate(names) if (found := COMPONENT.fullmatch(name))
    ]
    if not times or sorted(axis for axis, _ in axes) != list("wxyz"):
        return None
    unit = re.search(r"_([mun]?s)$", names[times[0]])
    return Columns(
        (times[0], *(dict(axes)[axis] for axis in "xyzw")), len(names), unit[1] if unit else None
    )
