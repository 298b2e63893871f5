"""What the numbers of a trajectory prove about its columns, and what they suggest."""

from contextlib import suppress
from itertools import islice

import numpy as np

from ..core.arguments import warn
from . import table as tables
from .header import Columns, Unclear
from .names import Time
from .table import Line, Table
from .text import Refusal

_ROUNDED = 0.05  # how far a quaternion with one decimal is usually from unit length, at most
_TWO_DECIMALS = 0.011  # and how far one with two can be
_SAMPLE = 50  # rows, from which columns are suggested


def check_tum(numbers: np.ndarray, lines: np.ndarray, times: np.ndarray, origin: float) -> None:
    """Refuse rows of `tx ty tz qx qy qz qw` that fit another order of the columns better."""
    off, moved = (_off_unit(x) for x in (numbers[:, 3:], numbers[:, :4]))
    if not (known := np.isfinite(off) & (off != 1)).any():
        return
    fits_worse = off[known].max() > _TWO_DECIMALS and moved[known].mean() < off[known].mean() / 10
    if np.median(off[known]) > _ROUNDED or fits_worse:
        cause = "with no header, the last four columns must be quaternions of unit length"
        raise Unclear.at(lines[np.where(known, off, 0).argmax()], cause)
    steps = np.diff(times)
    is_unsorted = (len(steps) >= 4 and (steps < 0).any() and (steps > 0).any()) or not steps.any()
    if is_unsorted and len(steps) > 1 and abs(origin) < 1e8 and _advances(numbers[:, :3]).any():
        cause = "with no header, the first column must be the time, but only another one advances"
        raise Unclear.at(lines[(steps <= 0).argmax() + 1], cause)
    if (far := known & (off > 2 * _ROUNDED)).any():
        warn(f"the quaternion in line {lines[far.argmax()]} is far from unit length")


def is_exact(q: np.ndarray) -> bool:
    """Whether four numbers have unit length to all digits, and so have lost none."""
    return len(q) == 4 and bool(_off_unit(q[None])[0] < 1e-15)


def suggestion(table: Table) -> str:
    """The ways to read the table that its first rows allow."""
    rows = _first_rows(table)
    width = rows.shape[1]
    misfits = [np.nan_to_num(_off_unit(rows[:, k : k + 4]), nan=1).mean() for k in range(width - 3)]
    if not misfits or min(misfits) > 0.5:
        example = "time tx ty tz qx qy qz qw" + " _" * (width - 8)
        return f'name the columns, as in columns="{example}", with r11 to r33 for a matrix'
    start = int(np.argmin(misfits))
    rest = [k for k in range(width) if not start <= k < start + 4 and np.isfinite(rows[0, k])]
    time = None
    if len(rest) not in (0, 3):
        time = Time(next((k for k in rest if _advances(rows)[k]), rest[0]), None)
        rest.remove(time.column)
    position = tuple(rest[:3]) if len(rest) > 2 else (None,) * 3
    w_last, w_first = (
        Columns(width, time, tuple(start + k for k in order), position).spelled()
        for order in ((0, 1, 2, 3), (1, 2, 3, 0))
    )
    return f"if w comes last, try {w_last}, and if it comes first, {w_first}"


def _first_rows(table: Table) -> np.ndarray:
    """With NaN for words. A date counts as its line's number, which advances as it does."""
    width = len(table.first.before_comment())
    rows: list[np.ndarray] = []
    for number, row in islice(tables.filled(table.blocks), _SAMPLE):
        line, values = Line.of(number, row, table.delimiter), np.full(width, np.nan)
        for k, cell in enumerate(line.cells[:width]):
            with suppress(Refusal):
                values[k] = number if tables.DATE.fullmatch(cell) else table.number(cell, k, number)
        if not line.is_comment and 2 * np.isfinite(values).sum() > np.isfinite(rows[:1]).sum():
            rows.append(values)
    return np.array(rows or [np.full(width, np.nan)])


def _off_unit(q: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.abs(np.minimum(np.hypot.reduce(q, 1), 1e9) - 1)


def _advances(numbers: np.ndarray) -> np.ndarray:
    return np.asarray((numbers[1:] > numbers[:-1]).all(0))
