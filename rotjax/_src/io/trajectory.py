"""Trajectories in the TUM RGB-D, EuRoC and KITTI formats, or with any header."""

import decimal
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..core.arguments import integer, warn
from . import header, poses, proofs, stamps, text
from . import table as tables
from .header import Columns, Unclear
from .rows import Rows
from .stamps import Clock
from .table import Table
from .text import PathLike, Refusal

_EXACT = decimal.Context(prec=60, traps=[decimal.InvalidOperation])
_HEADER = "# timestamp{} tx ty tz qx qy qz qw"
_PART = 4096  # rows, whose poses are made in the cache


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
    and a time may come before either. With no time, the times are the row numbers.

    Times are dates, or in the header's unit, as in `time [ms]`, or else in seconds unless they are
    Unix timestamps in a smaller unit. A spreadsheet's delimiters, decimal commas and encodings are
    read. If the file ends in the middle of a number, its last pose is NaN, with a warning.

    Args:
        path: The file.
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
    with text.naming(path), decimal.localcontext(_EXACT):
        return _read(path, given)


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
        ValueError: If the shapes disagree, a time is not finite, a matrix is no pose, or the path
            is that of an archive, such as a `.gz` file.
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
    sizes = np.abs(origin / 1e9 + times)
    poses.refuse_any(~(sizes < stamps.LATEST / 2), "times", "is not finite")
    unit = "[s]" if (sizes >= 0.99 * stamps.UNIX["ms"]).any() else ""  # or a reader would guess
    lines = (
        f"{_stamp(origin, time)} {poses.as_text(row)}" for time, row in zip(times.tolist(), rows)
    )
    text.write(path, chain([_HEADER.format(unit)], lines))


def _stamp(origin: int, time: float) -> str:
    count = origin + int(time) * 10**9 + round((time - int(time)) * 1e9)
    return "{}{}.{:09}".format("-" * (count < 0), *divmod(abs(count), 10**9))


def _read(path: PathLike, given: Columns | None) -> Trajectory:
    def probe_of(row: str) -> int | None:
        found = header.named_in(row)
        return found and (given or found).probe

    blocks, open_line = text.read(path)
    if blocks == [(1, _HEADER.format(""))]:  # as an empty trajectory is written
        return Trajectory(0, np.zeros(0), np.zeros((0, 4, 4)))
    table = tables.read(blocks, open_line, probe_of, given and given.probe)
    try:
        return _read_table(table, given or header.columns_of(table), given is not None)
    except Unclear as cause:
        raise Refusal(f"{cause}; {proofs.suggestion(table)}") from None


def _read_table(table: Table, columns: Columns, is_given: bool) -> Trajectory:
    clock, rows = columns.time and Clock(table, columns), Rows(table, columns, is_given)
    parts, numbered = [], []
    for lines, cells in filter(all, map(rows.of, table.blocks)):
        if clock:
            clock.add(cells, lines)
        parts.append(rows.numbers(lines, cells))
        numbered.append(np.array(lines))
    if not parts:
        raise Refusal("no row holds numbers")
    numbers, line_numbers = np.concatenate(parts), np.concatenate(numbered)
    del parts
    if columns.is_guess and len(columns.rotation) == 4:
        assert clock
        proofs.check_tum(numbers, line_numbers, np.concatenate(clock.parts), float(clock.origin))
        if abs(clock.origin) >= stamps.UNIX["ns"]:
            cause = "times in nanoseconds come from programs that put w first, and from others"
            raise Unclear.at(table.first.number, cause)
    found = _poses(numbers, len(columns.rotation))
    _check_rotations(table, columns, numbers, ~np.isnan(found[:, 0, 0]))
    if columns.doubt:
        warn(f"{columns.doubt}; `columns=` can say which it is")
    if not clock:
        return Trajectory(0, np.arange(len(found), dtype=float), found)
    said = [(x.number, unit) for x, unit in header.units_above(table, columns)]
    said = said * (clock.time.unit is None) + rows.units * (not (is_given and clock.time.unit))
    return Trajectory(*clock.finish(said, header.is_in_nanoseconds(table)), found)


def _check_rotations(
    table: Table, columns: Columns, numbers: np.ndarray, known: np.ndarray
) -> None:
    if columns.is_guess and (not known.any() or (len(columns.rotation) > 4 and known.mean() < 0.5)):
        how_many = "few rows hold" if known.any() else "no row holds"
        where = "KITTI's format" if len(columns.rotation) > 4 else "TUM's format"
        raise Unclear.at(table.first.number, f"{how_many} a rotation where {where} has it")
    if not known.any() and not np.isnan(numbers[:, 3:]).all():
        raise table.first.refuse("no row holds a rotation")


def _poses(numbers: np.ndarray, entries: int) -> np.ndarray:
    """From rows of a position, a rotation, and perhaps a last row."""
    found = np.empty((len(numbers), 4, 4))
    for start in range(0, len(numbers), _PART):
        t, rotation, last = np.split(numbers[start : start + _PART], [3, 3 + entries], 1)
        if entries == 4:
            R = poses.from_quaternions(rotation)
        else:
            R = rotation.reshape(-1, 3, 3)
            is_pose = poses.is_rotation(R) & (poses.is_last_row(last) if last.size else True)
            R = np.where(is_pose[:, None, None], R, np.nan)
        found[start : start + _PART] = poses.from_parts(R, t)
    return found
