"""Which columns of a trajectory hold what: by `columns=`, by its header, or by their number."""

import re
from typing import NamedTuple

from ..core.arguments import warn
from . import names as words
from .names import Name, Time
from .table import Line, Table
from .text import Refusal

TUM = "time tx ty tz qx qy qz qw"
_KITTI = "r11 r12 r13 tx r21 r22 r23 ty r31 r32 r33 tz"
_BY_WIDTH = {
    len(x.split()): x
    for x in (TUM, *(f"{time}{_KITTI}{end}" for time in ("", "time ") for end in ("", " _" * 4)))
}
_W_FIRST = re.compile(
    r"(?<![a-z])(q?_?w\W*q?_?x\W*q?_?y\W*q?_?z|(w|scalar|real)\W(part\W)?first)\b"
)
_TIMES_ARE_IN = re.compile(
    rf"(^|[#%,;.:]|\bthe|\ball)\s{{0,8}}(time\W?stamp|time|stamp|ts|t)s?"
    rf"(\W|\b(is|are|given|in|units?|unix)\b){{1,20}}(?P<unit>{words.UNIT})\b"
)


class Columns(NamedTuple):
    width: int
    time: Time | None
    rotation: tuple[int, ...]  # x, y, z and w, or a matrix by rows
    position: tuple[int | None, ...]
    is_guess: bool = False  # from the width alone, so that the numbers must prove it
    doubt: str | None = None  # about the position, for a warning

    @property
    def probe(self) -> int:
        """A column that holds a number in every row."""
        return self.rotation[0] if self.time is None else self.time.column

    def spelled(self, unit: str | None = None) -> str:
        """The option that asks for these columns."""
        entries = "qx qy qz qw" if len(self.rotation) == 4 else re.sub(" t.", "", _KITTI)
        named = dict(zip((*self.position, *self.rotation), f"tx ty tz {entries}".split()))
        if self.time is not None:
            named[self.time.column] = f"time[{unit}]" if unit else "time"
        return 'columns="{}"'.format(" ".join(named.get(k, "_") for k in range(self.width)))


class Unclear(Refusal):
    """A refusal to guess the columns. The reader adds the `columns=` that the numbers suggest."""


def given(text: str) -> Columns:
    """What the user's `columns` say."""
    if not isinstance(text, str):
        raise TypeError(f"`columns` must be one string, such as {TUM!r}, got {type(text).__name__}")
    names = words.split(re.sub(r"(?<![^\s,;])_(?![^\s,;])", "skip", text))
    if (found := _named(names)) is None:
        raise ValueError(
            f"`columns` must name qx, qy, qz and qw, or r11 to r33, once: got {text!r}"
        )
    used = {*found.rotation, *found.position}
    unknown = [x.word for k, x in enumerate(names) if k not in used and x.word != "skip"]
    if found.time is None and unknown:
        raise ValueError(f"`columns` has {unknown[0]!r} and no `time`; write `_` to pass it over")
    if found.time is not None and found.time.unit not in (None, *words.NANOSECONDS):
        units = ", ".join(words.NANOSECONDS)
        raise ValueError(f"the time in `columns` must be in {units}, got {found.time.unit!r}")
    return found._replace(doubt=found.doubt if len(unknown) > (found.time is not None) else None)


def columns_of(table: Table) -> Columns:
    """What the table's columns hold. Of several headers, the last counts."""
    width = len(table.first.before_comment())
    most, found = len(table.first.before_comment(keep_empty=True)), None
    for line in table.above:
        names = _trimmed(words.split(line.text))
        if columns := named_in(line.text, most):
            found = columns
        elif any(map(words.is_component, names)) and (len(names) >= width or not line.is_comment):
            cause = "the header must name the time, and qx, qy, qz and qw once each"
            raise Unclear.at(line.number, cause)
        elif len(names) == width and (
            (words.time_in(names[:1]) and names[0].word != "ts")
            or (len(line.cells) == width > len(line.text.split()) and not (found or width > 11))
        ):
            raise Unclear.at(line.number, "the header does not say which are qx, qy, qz and qw")
        elif not line.is_comment and not line.text.startswith("sep="):
            warn(f"taking line {line.number} for a title")
    return found or _by_width(table, width)


def _by_width(table: Table, width: int) -> Columns:
    index = table.numbering is not None and not table.numbering.cells[0]  # which pandas adds
    if (layout := _BY_WIDTH.get(width - index)) is None:
        cause = f"with no header, a row must have 8, 12, 13, 16 or 17 fields, got {width}"
        raise Unclear.at(table.first.number, cause)
    for line in table.above if layout == TUM else ():
        if _W_FIRST.search(line.text.lower()):
            raise Unclear.at(line.number, "this line puts w first, where TUM's format has it last")
    return given("_ " * index + layout)._replace(is_guess=True)


def named_in(text: str, width: int | None = None) -> Columns | None:
    """The columns that a line names, or None if it is no header."""
    if not may_name(text):
        return None
    names = _trimmed(words.split(text))
    if (time := words.time_in(names)) is None:
        return None
    if width and len(names) > width and text.lstrip("\"' \t")[0] == "#":  # words round the names
        names = names[time.column : time.column + width]
    return _named(names)


def may_name(text: str) -> bool:
    """A quick test, which rows of numbers and nearly all comments fail."""
    text = text.lower()
    return ("z" in text and bool(re.search(r"z(?![a-z])", text))) or ("r" in text and "r22" in text)


def is_in_nanoseconds(table: Table) -> bool:
    """Whether the header is that of a program which writes them: EuRoC's, or a ROS dump's."""
    return any(re.search(r"^\W?%time,|\b[pq]_RS_", line.text) for line in table.above)


def units_above(table: Table, columns: Columns) -> list[tuple[Line, str]]:
    """The units that comments give the time, in words or in a row of units."""
    found = []
    for line in table.above:
        text = line.text.lower().replace("μ", "u")
        cells = re.findall(r"\[.{0,20}?\]|\(.{0,20}?\)|[^\s,;|\"]+", text.lstrip("#% "))
        cells = [x.strip("[]() ") for x in cells[cells[:1] in (["units:"], ["unit:"]) :]]
        if said := _TIMES_ARE_IN.search(text):
            found.append((line, words.unit_of(said["unit"])))
        elif (
            len(cells) > max(columns.probe, 1 if "[" in text else 3)
            and sum(len(x) > 4 for x in cells) < 2
        ):
            found.append((line, words.unit_of(cells[columns.probe])))
    return [(line, unit) for line, unit in found if unit not in (None, "s")]


def _named(names: list[Name]) -> Columns | None:
    if (rotation := words.rotation_in(names)) is None:
        return None
    time, (position, is_guess) = words.time_in(names), words.position_in(names)
    missing = position.count(None)
    spare = len(names) - len(rotation) - (3 - missing) - bool(time) - bool(time and time.fraction)
    doubt = None
    if is_guess and missing < 3:
        taken = ", ".join(names[k].word for k in position if k is not None)
        doubt = f"taking {taken} for the position"
    elif missing == 3 and spare >= 2:
        doubt = "no columns are named tx, ty and tz, so the translations are 0"
    elif missing == 1 and spare:
        doubt = "no column is named tz, so it is 0"
    return Columns(len(names), time, rotation, position, doubt=doubt)


def _trimmed(names: list[Name]) -> list[Name]:
    return names[: max((k + 1 for k, name in enumerate(names) if name.word), default=0)]
