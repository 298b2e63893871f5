"""The times of a trajectory, read with every digit, and the unit that they are in."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np

from .header import Columns
from .names import NANOSECONDS
from .table import DATE, Table
from .text import Refusal

UNIX = {
    "ns": 10**17,
    "us": 10**14,
    "ms": 10**11,
}  # from these on, a time is no Unix time in seconds
LATEST = 1e30
_YEARS = 3e8, 5e9  # Unix seconds, from 1979 to 2128
_LONGEST_STEP = {"s": 1e5, "ms": 1e3, "us": 1e3, "ns": np.inf}  # in seconds, to trust a guess
_SHORTEST_STEP = 2e5  # in nanoseconds, likewise


class Clock:
    """Takes the time column block by block. The first time is subtracted before any rounding."""

    def __init__(self, table: Table, columns: Columns) -> None:
        assert columns.time is not None
        self.table, self.columns, self.time = table, columns, columns.time
        self.cell, self.origin = "", Decimal(0)
        self.parts: list[np.ndarray] = []

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        column, _, fraction = self.time
        own = cells[column :: self.columns.width]
        if not self.parts:
            self.cell = own[0].strip()
        _refuse_cut(own, lines)
        if DATE.fullmatch(self.cell):
            stamps = list(map(_unix_time, own, lines))
        else:
            stamps = self.table.decimals(own, column, lines)
        if fraction is not None:
            small = self.table.decimals(
                cells[fraction[0] :: self.columns.width], fraction[0], lines
            )
            stamps = list(map(self._joined, stamps, small, lines))
        if not self.parts and stamps[0].is_finite() and stamps[0].adjusted() < 30:
            self.origin = stamps[0]
        since = np.array([str(x - self.origin) if x.is_finite() else "nan" for x in stamps], float)
        if not (finite := np.abs(since) < LATEST).all():
            raise Refusal.at(lines[finite.argmin()], "the time is not finite")
        self.parts.append(since)

    def _joined(self, seconds: Decimal, part: Decimal, line: int) -> Decimal:
        assert self.time.fraction is not None
        part *= NANOSECONDS[self.time.fraction[1]] / 10**9
        if part.is_finite() and not 0 <= part < 1:
            cause = "the second column of the time holds no part of a second"
            raise Refusal.at(line, f"{cause}; to pass it over, use {self.columns.spelled('s')}")
        return seconds + part

    def finish(self, said: list[tuple[int, str]], in_nanoseconds: bool) -> tuple[int, np.ndarray]:
        """The origin in whole nanoseconds, and the seconds since then.

        Args:
            said: The lines, other than the header, that give a unit, and those units.
            in_nanoseconds: Whether the program that wrote the file counts in them.
        """
        since = np.concatenate(self.parts)
        unit = "s" if DATE.fullmatch(self.cell) else self.time.unit
        unit = unit or self._guess(since, in_nanoseconds)
        if unit not in NANOSECONDS:
            raise self._unsure(f"the header gives the time in {unit!r}, which is no known unit")
        for line, other in said:
            if other != unit:
                cause = f"this gives the time in {other}, but it would be read in {unit}"
                raise Refusal.at(line, f"{cause}; if all are in {other}, use {self._in(other)}")
        origin = round(self.origin * NANOSECONDS[unit])
        rest = float(self.origin - origin / NANOSECONDS[unit])
        if unit in ("min", "h"):
            return origin, (since + rest) * float(NANOSECONDS[unit] / 10**9)
        return origin, (since + rest) / float(10**9 / NANOSECONDS[unit])

    def _guess(self, since: np.ndarray, in_nanoseconds: bool) -> str:
        """Seconds, unless the times are Unix times in a smaller unit."""
        sizes, steps = np.abs(float(self.origin) + since), np.abs(np.diff(since))
        step = np.median(steps[steps > 0]) if steps.any() else 0.0
        counts = self.cell.lstrip("+-").isdigit() and not (since % 1).any()
        if in_nanoseconds and counts and (step or sizes[0] / 1e5) >= _SHORTEST_STEP:
            return "ns"
        unit, largest = (
            next((x for x, least in UNIX.items() if size >= least), "s")
            for size in (sizes.min(), sizes.max())
        )
        seconds = float(NANOSECONDS[unit] / 10**9)
        is_recent = unit in ("s", "ns") or _YEARS[0] < sizes[0] * seconds < _YEARS[1]
        if (unit != largest or not is_recent) and re.fullmatch(r"-?\d+\.\d{9}", self.cell):
            return "s"  # as `write_trajectory` has them
        if unit != largest or not is_recent:
            raise self._unsure("the times are too large for seconds, and not all are Unix times")
        if counts and step * seconds > _LONGEST_STEP[unit]:
            raise self._unsure(f"in {unit}, the rows would be {step * seconds:,.0f} s apart")
        return unit

    def _unsure(self, cause: str) -> Refusal:
        return self.table.first.refuse(f"{cause}; give their unit, as in {self._in('ns')}")

    def _in(self, unit: str) -> str:
        return self.columns.spelled(unit)


def _refuse_cut(cells: Sequence[str], lines: Sequence[int]) -> None:
    """A spreadsheet keeps six digits of a large number. If others cut it, times repeat."""
    joined = "\n".join(cells)
    if "+" not in joined:
        return
    large = r"\+(0?[89]|[1-9]\d)$"
    cut = re.search(rf"^\d[.,]\d{{1,5}}E{large}", joined, re.M)
    if not cut and 2 * len(set(cells)) <= len(cells) + 1:
        cut = re.search(rf"^\d[.,]\d{{1,8}}[eE]{large}", joined, re.M)
    if cut:
        cause = (
            f"a spreadsheet or another program has cut the time to {cut[0]}; save all its digits"
        )
        raise Refusal.at(lines[joined.count("\n", 0, cut.start())], cause)


def _unix_time(cell: str, line: int) -> Decimal:
    try:
        if (found := DATE.fullmatch(cell.strip())) is None:
            raise ValueError
        date = datetime.fromisoformat(found["second"] + (found["zone"] or ""))
    except ValueError:
        raise Refusal.at(line, f"{cell[:40]!r} is no date, as the first time is") from None
    whole = date.replace(tzinfo=date.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    return int(whole.total_seconds()) + Decimal(f"0.{found['part'] or 0}")
