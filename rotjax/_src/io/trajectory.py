"""Trajectories in the TUM RGB-D, EuRoC and KITTI formats, or with any header."""

import decimal
import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..core.arguments import integer
from . import header, poses, text
from . import table as tables
from .header import Columns
from .table import Line, Table
from .text import Block, PathLike, Refusal

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_EXACT = decimal.Context(prec=60, traps=[decimal.InvalidOperation])


class Trajectory(NamedTuple):
    """Poses over time, as NumPy arrays.

    Attributes:
        origin: The time of the first row, in whole nanoseconds.
        times: The seconds since then `(N,)`, in float64. They hold nanoseconds for 97 days.
        poses: Poses `(N, 4, 4)` that take the body's frame to the world's. A row with no rotation
            is NaN.
    """

    origin: int
    times: np.ndarray
    poses: np.ndarray


def read_trajectory(path: PathLike) -> Trajectory:
    """Read a trajectory in the TUM RGB-D, EuRoC or KITTI format, or from a table with a header.

    With no header, eight columns are TUM's `time tx ty tz qx qy qz qw`. Twelve are KITTI's 3 × 4
    matrix by rows, and then the times are the row numbers. A header names the time, the quaternion
    and the position in any order, and other columns are passed over. Without columns for it, the
    position is 0.

    Times are in the header's unit, as in `time [ms]`, or else in seconds unless they are Unix
    timestamps in a smaller unit. A spreadsheet's delimiters, decimal commas and encodings are read.

    Args:
        path: The file.

    Returns:
        A `Trajectory`, with the rows in the file's order.

    Raises:
        ValueError: If the file cannot be read without guessing. It names the line and the cause.
        OSError: If the file cannot be opened.

    Examples:
        >>> import pathlib, tempfile
        >>> import rotjax
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "walk.txt")
        ...     _ = path.write_text("10.5 0 0 0 0 0 0 1\\n10.75 3 0 0 0 0 1 0\\n")
        ...     walk = rotjax.io.read_trajectory(path)
        >>> print(walk.origin, walk.times, walk.poses[1, 0])
        10500000000 [0.   0.25] [-1.  0.  0.  3.]

    References:
        Sturm, Engelhard, Endres, Burgard and Cremers, "A Benchmark for the Evaluation of RGB-D SLAM
            Systems", IROS 2012.
        Geiger, Lenz and Urtasun, "Are We Ready for Autonomous Driving? The KITTI Vision Benchmark
            Suite", CVPR 2012.
    """
    with text.naming(path), decimal.localcontext(_EXACT):
        return _read(tables.read(path))


def write_trajectory(path: PathLike, trajectory: Trajectory) -> None:
    """Write a trajectory in the TUM RGB-D format, with its times to the nanosecond.

    A pose whose rotation has a NaN is written as `nan`, and reads back as NaN. If the write fails,
    a file that was there stays as it was.

    Args:
        path: The file to write or replace.
        trajectory: A `Trajectory`. Its arrays may be NumPy's or JAX's.

    Returns:
        None.

    Raises:
        ValueError: If the shapes disagree, a time is not finite, or a matrix is no pose.
        OSError: If the file cannot be written.

    Examples:
        >>> import pathlib, tempfile
        >>> import numpy as np
        >>> import rotjax
        >>> still = rotjax.io.Trajectory(10**9, np.array([0.25]), np.eye(4)[None])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     rotjax.io.write_trajectory(path := pathlib.Path(folder, "still.txt"), still)
        ...     print(path.read_text(), end="")
        # timestamp tx ty tz qx qy qz qw
        1.250000000 0.0 0.0 0.0 0.0 0.0 0.0 1.0

    References:
        Sturm, Engelhard, Endres, Burgard and Cremers, "A Benchmark for the Evaluation of RGB-D SLAM
            Systems", IROS 2012.
    """
    if not isinstance(trajectory, Trajectory):
        raise TypeError(f"`trajectory` must be a Trajectory, got {type(trajectory).__name__}")
    origin, times = (
        integer(trajectory.origin, "origin"),
        poses.checked(trajectory.times, "times", None),
    )
    rows = poses.to_rows(poses.checked(trajectory.poses, "poses", len(times), 4, 4), "poses")
    poses.refuse_any(~np.isfinite(times), "times", "is not finite")
    lines = (
        f"{_stamp(origin, time)} {poses.as_text(row)}" for time, row in zip(times.tolist(), rows)
    )
    text.write(path, chain(["# timestamp tx ty tz qx qy qz qw"], lines))


def _stamp(origin: int, time: float) -> str:
    count = origin + int(time) * 10**9 + round((time - int(time)) * 1e9)
    return "{}{}.{:09}".format("-" * (count < 0), *divmod(abs(count), 10**9))


def _read(table: Table) -> Trajectory:
    columns = header.columns_of(table)
    origin, per_second = _origin(table, columns)
    times, found = [], []
    for block in table.blocks:
        lines, cells = _rows(table, block, columns)
        if lines:
            found.append(_poses(table, columns, lines, cells))
        if lines and columns.time is not None:
            stamps = cells[columns.time :: columns.width]
            times.append(_since(origin, table, stamps, columns.time, lines) / per_second)
    all_poses = np.concatenate(found)
    known = ~np.isnan(all_poses[:, 0, 0])
    if not known.any() or (columns is header.KITTI and known.mean() < 0.5):
        kitti = ", as KITTI's would; add a header" if columns is header.KITTI else ""
        raise table.first.refuse(
            f"{'few rows hold' if known.any() else 'no row holds'} a rotation{kitti}"
        )
    seconds = np.concatenate(times) if times else np.arange(len(known), dtype=float)
    return Trajectory(int(origin * 10**9 / per_second), seconds, all_poses)


def _origin(table: Table, columns: Columns) -> tuple[Decimal, int]:
    """The first time in the file's unit, cut to whole nanoseconds, and the units in a second."""
    if columns.time is None:
        return Decimal(0), 1
    cell, line = _checked_row(table, table.first, columns)[columns.time], table.first.number
    _since(Decimal(0), table, [cell], columns.time, [line])
    time = Decimal(table.number(cell, columns.time, line))
    unix = {"ns": 10**17, "us": 10**14, "ms": 10**11}
    unit = columns.unit or next((x for x, least in unix.items() if abs(time) >= least), "s")
    if unit == "ns" and columns is header.TUM:
        raise table.first.refuse(
            "times in nanoseconds suggest EuRoC, whose quaternions have w first; "
            "add a header such as `time tx ty tz qw qx qy qz`"
        )
    nanosecond = Decimal(_PER_SECOND[unit]) / 10**9
    return round(time / nanosecond) * nanosecond, _PER_SECOND[unit]


def _since(
    origin: Decimal, table: Table, cells: Sequence[str], column: int, lines: Sequence[int]
) -> np.ndarray:
    """The origin is subtracted before anything is rounded."""
    if "E+" in (joined := "\n".join(cells)) and (
        cut := re.search(r"^\d[.,]\d{1,5}E\+(0?[89]|[1-9]\d)$", joined, re.M)
    ):
        line = lines[joined.count("\n", 0, cut.start())]
        raise Refusal.at(line, f"a spreadsheet has cut the time to {cut[0]}; save it as text")
    stamps = table.decimals(cells, column, lines)
    times = np.array([str(x - origin) if x.is_finite() else "nan" for x in stamps], float)
    if not (finite := np.abs(times) < 1e30).all():
        raise Refusal.at(lines[finite.argmin()], "the time is not finite")
    return times


def _rows(table: Table, block: Block, columns: Columns) -> tuple[list[int], list[str]]:
    """The numbers of the lines that hold data, and their cells, row after row."""
    lines: list[int] = []
    cells: list[str] = []
    delimiter, width = None if table.delimiter == " " else table.delimiter, columns.width
    probe, rows = columns.time or 0, block[1]
    if '"' in rows and table.delimiter not in "".join(rows.split('"')[1::2]):
        rows = rows.replace('"', "")
    for number, row in enumerate(rows.split("\n"), block[0]):
        own = row.split(delimiter)
        # Nearly every row is plain, and must not pay for the rest.
        if len(own) != width or not own[probe][-1:].isdigit() or "#" in row or '"' in row:
            line = Line.of(number, row, table.delimiter)
            if tables.is_blank(row) or _is_header(line, columns) or line.is_comment:
                continue
            own = _checked_row(table, line, columns)
        lines.append(number)
        cells += own
    return lines, cells


def _is_header(line: Line, columns: Columns) -> bool:
    again = header.named_in(line, columns.width)
    if again and again[1:4] != columns[1:4]:
        raise line.refuse("this header puts the columns in another order than before")
    return again is not None


def _checked_row(table: Table, line: Line, columns: Columns) -> list[str]:
    cells = line.before_comment()
    extra = cells[columns.width :]
    if len(line.cells) < columns.width or (extra and not extra[0].startswith("#")):
        expected = f"{columns.width} fields"
        if columns is header.TUM:
            expected = "`time tx ty tz qx qy qz qw`" + " or KITTI's 12" * (line is table.first)
        raise line.refuse(f"expected {expected}, got {len(cells)} fields")
    for column, cell in enumerate(line.cells[: columns.width]):
        if cell.startswith("#"):  # a spreadsheet's error, or a comment in place of a field
            table.number(cell, column, line.number)
    return line.cells[: columns.width]


def _poses(table: Table, columns: Columns, lines: list[int], cells: list[str]) -> np.ndarray:
    def floats(k: int | None) -> np.ndarray:
        return (
            np.zeros(len(lines)) if k is None else table.floats(cells[k :: columns.width], k, lines)
        )

    t, numbers = (np.array(list(map(floats, x))).T for x in (columns.position, columns.rotation))
    if len(columns.rotation) == 4:
        return poses.from_parts(poses.from_quaternions(numbers), t)
    R = numbers.reshape(-1, 3, 3)
    return poses.from_parts(np.where(poses.is_rotation(R)[:, None, None], R, np.nan), t)
