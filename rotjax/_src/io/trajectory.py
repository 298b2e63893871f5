"""Trajectories in the TUM RGB-D, EuRoC and KITTI formats, or with any header."""

import decimal
import re
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..core.arguments import integer, warn
from . import column_checks, header, poses, reading, stamps, writing
from .cells import CUT, looks_cut
from .header import AmbiguousColumns, Columns
from .names import NANOSECONDS
from .reading import ParseError, PathLike
from .table import Table

_EXACT = decimal.Context(prec=60, traps=[decimal.InvalidOperation])
_HEADER = "# timestamp{} tx ty tz qx qy qz qw"
_NO_ADVICE = "the file has no rotations as unit quaternions; `columns=` names a matrix r11 to r33"
_DATE_GAP = re.compile(r" (?<=\d{4}-\d\d-\d\d )(?=\d\d:\d\d)")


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


def read_trajectory(path: PathLike, *, columns: str | None = None) -> Trajectory:
    """Read a trajectory in the TUM RGB-D, EuRoC or KITTI format, or from any table.

    A header names the time, the quaternion and the position in any order, and other columns are
    passed over. With no header, eight columns are TUM's `time tx ty tz qx qy qz qw`, if the
    quaternions have unit length. Twelve are KITTI's 3 × 4 matrix by rows and sixteen a 4 × 4 one,
    by rows or by columns. A time may come before either. With no time, the times are the row
    numbers.

    Times are dates, or in the header's unit, as in `time [ms]`, or else in seconds unless they are
    Unix timestamps in a smaller unit. Whole numbers in steps above 2 may be ticks, and need a unit.
    A spreadsheet's delimiters, decimal commas and encodings are read. If the file ends in the
    middle of a number, its last pose is NaN, with a warning.

    Args:
        path: The file, which may be compressed with gzip, bzip2, xz or Zstandard.
        columns: The header that the file lacks or gets wrong, such as
            "time[ns] tx ty tz qw qx qy qz _ _ _". `_` passes a column over, and the entries of a
            matrix are `r11` to `r33`.

    Returns:
        A `Trajectory`, with the rows in the file's order.

    Raises:
        ValueError: If the file cannot be read without guessing. It names the line and the cause,
            and shows the `columns` that may read it.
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
    given = None if columns is None else header.given(columns)
    with reading.naming(path), decimal.localcontext(_EXACT):
        blocks = reading.read(path)
        if blocks == [_HEADER.format("") + "\n"]:  # as an empty trajectory is written
            return Trajectory(0, np.zeros(0), np.zeros((0, 4, 4)))
        blocks = [_DATE_GAP.sub("T", x).replace(" UTC", "Z") if ":" in x else x for x in blocks]
        table = Table(blocks, given)
        try:
            return _read(table)
        except AmbiguousColumns as cause:
            raise ParseError(None, f"{cause}; {_advice(table)}") from None


def write_trajectory(path: PathLike, trajectory: Trajectory) -> None:
    """Write a trajectory in the TUM RGB-D format, with its times to the nanosecond.

    A pose whose rotation has a NaN is written as `nan`, and reads back as NaN. If the write fails,
    a file that was there stays as it was.

    Args:
        path: The file to write or replace. One that ends in .gz, .bz2, .xz or .zst is compressed.
        trajectory: A `Trajectory`. Its arrays may be NumPy's or JAX's.

    Returns:
        None.

    Raises:
        ValueError: If the shapes disagree, a time is not finite, a matrix is no pose, or the path
            is that of an archive, such as a .zip file.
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
    origin = integer(trajectory.origin, "origin")
    times = poses.checked(trajectory.times, "times", None)
    found = poses.to_rows(poses.checked(trajectory.poses, "poses", len(times), 4, 4), "poses")
    sizes = np.abs(origin / 1e9 + times)
    poses.refuse_any(~(sizes < stamps.LATEST / 2), "times", "is not finite")
    unit = "[s]" if (sizes >= 0.99 * stamps.UNIX["ms"]).any() else ""  # or a reader would guess
    lines = (f"{_stamp(origin, t)} {poses.as_text(row)}" for t, row in zip(times.tolist(), found))
    writing.write(path, chain([_HEADER.format(unit)], lines))


def _stamp(origin: int, time: float) -> str:
    count = origin + int(time) * 10**9 + round((time - int(time)) * 1e9)
    return "{}{}.{:09}".format("-" * (count < 0), *divmod(abs(count), 10**9))


def _read(table: Table) -> Trajectory:
    columns = table.given or column_checks.columns_of(table)
    numbers, cells, lines = _numbers(table, columns)
    times = columns.time and stamps.read(table, columns, cells, lines)
    is_tum = columns.is_guess and len(columns.rotation) == 4
    if times and is_tum:
        if doubt := column_checks.doubt_of_tum(numbers, float(times[0]), times[1]):
            raise AmbiguousColumns(table.start, f"with no header, {doubt}")
        numbers[poses.off_unit(numbers[:, 3:]) > 2 * column_checks.ROUNDED] = np.nan
    found = poses.from_rows(numbers, len(columns.rotation))
    share = np.mean(~np.isnan(found[:, 0, 0]))
    if columns.is_guess and not is_tum and share < 0.5:
        raise AmbiguousColumns(table.start, "most rows hold no rotation where KITTI has it")
    if not share and (columns.is_guess or not np.isnan(numbers[:, 3:]).all()):
        raise ParseError(table.start, "the file has no rotations: no row holds a valid one")
    if not times:
        return Trajectory(0, np.arange(len(found), dtype=float), found)
    missing = columns.position.count(None)
    if not table.given and missing and columns.spelled().count("_") >= min(missing, 2):
        warn(f"no column is named {'tx, ty or ' * (missing > 1)}tz, so the poses have 0 there")
    return Trajectory(*stamps.in_seconds(table, columns, times), found)


def _numbers(table: Table, columns: Columns) -> tuple[np.ndarray, dict, np.ndarray]:
    """For each row its position, rotation and any last row of a matrix, its time, and its line."""
    width, time, parts, numbered, ends = columns.width, columns.time, [], [], list[str]()
    times: dict = {k: [] for k in (time.column, *(time.fraction or ())[:1])} if time else {}
    is_square = columns.is_guess and width - columns.rotation[-1] > 4
    wanted = *columns.position, *columns.rotation, *range(width - 4 * is_square, width)
    for lines, cells in table.parts(columns):
        own = (["0"] * len(lines) if k is None else cells[k::width] for k in wanted)
        parts.append([table.convert(x, k, lines) for k, x in zip(wanted, own)])
        numbered.append(np.array(lines))
        for k in times:
            times[k] += cells[k::width]
        ends = ends[-1000:] + cells[width - 1 :: width]
    numbers, (*others, last), is_time = np.concatenate(parts, 1).T, ends, width - 1 in times
    others = others[-1:] if is_time and last.strip().isdigit() else others  # a count gains digits
    if table.blocks[-1].endswith(last or table.delimiter) and looks_cut(last, others, is_time):
        if is_time:
            raise ParseError(lines[-1], f"{CUT.format(last)}; if that is whole, end the line")
        # A quaternion that has unit length to all digits has lost none.
        is_exact = width - 1 in columns.rotation and poses.off_unit(numbers[-1, 3:]) < 1e-15
        if width - 1 in wanted and not is_exact:
            warn(f"line {lines[-1]}: {CUT.format(last)}, so that pose is NaN")
            numbers[-1] = np.nan
    return numbers, times, np.concatenate(numbered)


def _advice(table: Table) -> str:
    """The `columns` that the numbers suggest. Each is tried first, so that it cannot fail."""
    ways = []
    for columns in column_checks.suggestions(table):
        unit = columns.time.unit if columns.time and not columns.time.fraction else None
        spelled = columns.spelled(unit if unit in NANOSECONDS else None)
        try:
            _read(Table(table.blocks, header.given(spelled)))
            ways.append(f'try columns="{spelled}"')
        except ParseError as cause:
            ways.append(f"see {cause}")
    return "; or if w comes first, ".join(ways) or _NO_ADVICE
