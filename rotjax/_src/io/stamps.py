"""The times of a trajectory, read with every digit, and the unit that they are in."""

import re
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from itertools import repeat
from operator import sub

import numpy as np

from .cells import DATE
from .header import AmbiguousColumns, Columns
from .names import NANOSECONDS, UNIT, unit_of
from .reading import ParseError
from .table import Table

Times = tuple[Decimal, np.ndarray, str]  # the first, all less that one, and the first one's cell
UNIX = {"ns": 1e17, "us": 1e14, "ms": 1e11}  # from these on, a time is no Unix time in seconds
LATEST = 1e30
_LONGEST_STEP = {"s": 120, "ms": 1e3, "us": 1e3, "ns": np.inf}  # in seconds, of whole Unix times
_IN_NANOSECONDS = re.compile(r"^\W?%time,|\b[pq]_RS_", re.M)  # the headers of ROS and of EuRoC
# A comment such as `Timestamps are in microseconds`, or a row of units.
_TIMES_IN = r"(^|[#%,;.:]|\bthe|\ball) {0,8}(time\W?stamp|time|stamp|ts|t)s?"
_BETWEEN = r"([\W_]|\b(is|are|given|in|units?|unix)\b){1,20}"
_IN_A_ROW = r"^(?!.*(\w{6}|z))(?=.*([\[,;\t]|\bm\b))(\W*(?=s)|.*?\b(?=[mun]s))"
_UNIT_SAID = re.compile(rf"({_TIMES_IN}{_BETWEEN}|{_IN_A_ROW})(?P<unit>{UNIT})\b")
_GIVE_UNIT = '{}; give the true unit, as in columns="{}"'


def read(table: Table, columns: Columns, cells: dict[int, list[str]], lines: np.ndarray) -> Times:
    """The first time is subtracted before any rounding."""
    assert columns.time is not None
    column, _, fraction, is_guess = columns.time
    _refuse_rounded(own := cells[column], lines)
    dates = list(map(_unix_time, own, lines)) if DATE.fullmatch(cell := own[0].strip()) else None
    first, since = _relative(dates) if dates else table.convert(own, column, lines, _relative)
    if fraction:
        per_second = 10**9 // NANOSECONDS[fraction[1]]
        part = table.convert(cells[fraction[0]], fraction[0], lines)
        if not (fits := (part >= 0) & (part < per_second)).all():
            cause = "the second column of the time holds no part of a second"
            raise ParseError(lines[fits.argmin()], _GIVE_UNIT.format(cause, columns.spelled("s")))
        first += Decimal(part[0]) / per_second
        since = (since * per_second + part - part[0]) / per_second
    if not (finite := np.abs(since) + abs(float(first)) < LATEST).all():
        raise ParseError(lines[finite.argmin()], "the time is not finite")
    if is_guess and 4 * (np.diff(since) <= 0).sum() > len(since):
        raise AmbiguousColumns(table.start, "the column that is named like a time does not advance")
    return first, since, cell


def in_seconds(table: Table, columns: Columns, times: Times) -> tuple[int, np.ndarray]:
    """The origin in whole nanoseconds, and the seconds since then."""
    first, since, cell = times
    unit = "s" if DATE.fullmatch(cell) else columns.time and columns.time.unit
    count = NANOSECONDS.get(unit or "") or NANOSECONDS[_guess(table, columns, first, since, cell)]
    since = since + float(first - Decimal(origin := round(first * count)) / count)
    return origin, since * (count / 1e9) if count > 1e9 else since / (1e9 / count)


def _guess(table: Table, columns: Columns, first: Decimal, since: np.ndarray, cell: str) -> str:
    """Seconds, unless the times are Unix times in a smaller unit, or may be ticks."""
    sizes, steps = np.abs(float(first) + since), np.abs(np.diff(since))
    step = np.median(steps[steps > 0]) if steps.any() else 0.0
    is_whole = not (first % 1 or (since % 1).any())
    unit, last = (next((x for x in UNIX if n >= UNIX[x]), "s") for n in (sizes.min(), sizes.max()))
    seconds, cause = NANOSECONDS[unit] / 1e9, None
    is_unix = unit == "ns" or 3e8 < sizes[0] * seconds < 5e9  # from 1979 to 2128
    found = (_UNIT_SAID.search(x.lower().replace("μ", "u")) for x in table.above.values())
    said = next((unit_of(x["unit"]) for x in found if x), None)
    if named := columns.time and columns.time.unit:
        cause = f"the header gives the time in {named!r}, which is no known unit"
    elif is_whole and (step or sizes[0] / 1e5) >= 2e5 and _IN_NANOSECONDS.search(table.title):
        unit = "ns"
    elif unit != last or not (is_unix or unit == "s"):
        unit, cause = "s", "the times are too large for seconds, and not all are Unix times"
    elif said and said != unit and not is_unix:
        cause = f"a line above gives the time in {said}, and no header does"
    elif is_whole and step * seconds > (_LONGEST_STEP[unit] if is_unix else 2) and said != unit:
        cause = f"the times are whole numbers with no unit, in steps of {step:,.0f}"
    is_ours = unit == "s" and not (named or said) and re.fullmatch(r"-?\d+\.\d{9}", cell)
    if cause and not is_ours:  # as `write_trajectory` has them
        likely = said or next((x for x in ("ms", "us") if 0 < step * NANOSECONDS[x] < 2e9), "ns")
        raise ParseError(table.start, _GIVE_UNIT.format(cause, columns.spelled(likely)))
    return unit


def _relative(cells: list) -> tuple[Decimal, np.ndarray]:
    first = x if (x := Decimal(cells[0])).is_finite() else Decimal(0)
    return first, np.fromiter(map(sub, map(Decimal, cells), repeat(first)), float, len(cells))


def _refuse_rounded(cells: list[str], lines: np.ndarray) -> None:
    """A spreadsheet keeps six digits of a large number. If others cut it, times repeat."""
    if "+" not in (joined := "\n".join(cells)):
        return
    digits = r"\d{1,8}[eE]" if 2 * len(set(cells[:4096])) <= len(cells[:4096]) + 1 else r"\d{1,5}E"
    if cut := re.search(rf"^\d[.,]{digits}\+(0?[89]|[1-9]\d)$", joined, re.M):
        cause = f"a spreadsheet or another program has cut the time to {cut[0]}"
        raise ParseError(lines[cells.index(cut[0])], f"{cause}; save all its digits")


def _unix_time(cell: str, line: int) -> Decimal:
    if found := DATE.fullmatch(cell.strip()):
        with suppress(ValueError):
            date = datetime.fromisoformat(found[0][:19] + (found[3] or "Z"))
            return int(date.timestamp()) + Decimal(f"0.{found[2] or 0}")
    raise ParseError(line, f"{cell[:40]!r} is no date, as the first time is")
