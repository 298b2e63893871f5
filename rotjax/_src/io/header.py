"""Which columns of a trajectory hold what: by `columns=`, or by a header."""

import re
from typing import NamedTuple

from . import names as words
from .cells import COMMENT
from .names import Name, Time
from .reading import ParseError

TUM = "time tx ty tz qx qy qz qw"
_KITTI = "r11 r12 r13 tx r21 r22 r23 ty r31 r32 r33 tz"
_MATRICES = (f"{time}{_KITTI}{end}" for time in ("", "time ") for end in ("", " _" * 4))
BY_WIDTH = {len(x.split()): x for x in (TUM, *_MATRICES)}


class Columns(NamedTuple):
    width: int
    time: Time | None
    rotation: tuple[int, ...]  # x, y, z and w, or a matrix by rows
    position: tuple[int | None, ...]  # or nothing, if the names leave it open
    is_guess: bool = False  # from the width alone, so that the numbers must bear it out

    @property
    def probe(self) -> int:
        """A column that holds a number in every row."""
        return self.rotation[0] if self.time is None else self.time.column

    def spelled(self, unit: str | None = None) -> str:
        """The value of `columns=` that asks for these."""
        entries = "qx qy qz qw" if len(self.rotation) == 4 else re.sub(" t.", "", _KITTI)
        named = dict(zip((*self.rotation, *self.position), f"{entries} tx ty tz".split()))
        if self.time is not None:
            named[self.time.column] = f"time[{unit}]" if unit else "time"
            if self.time.fraction and not unit:
                named |= {self.time.column: "sec", self.time.fraction[0]: self.time.fraction[1]}
        return " ".join(named.get(k, "_") for k in range(self.width))


class AmbiguousColumns(ParseError):
    """The reader adds the `columns=` that the numbers suggest."""


def given(text: str) -> Columns:
    """What the user's `columns` say."""
    if not isinstance(text, str):
        raise TypeError(f"`columns` must be one string, such as {TUM!r}, got {type(text).__name__}")
    names = words.split(re.sub(r"(?<![^\s,;])_(?![^\s,;])", "skip", text))
    if (found := _named(names)) is None or not found.position:
        needed = "qx, qy, qz and qw, or r11 to r33, once, and any position as tx, ty and tz"
        raise ValueError(f"`columns` must name {needed}: got {text!r}")
    used = {*found.rotation, *found.position}
    unknown = [x.word for k, x in enumerate(names) if k not in used and x.word != "skip"]
    if found.time is None and unknown:
        raise ValueError(f"`columns` has {unknown[0]!r} and no `time`; write `_` to pass it over")
    if found.time is not None and found.time.unit not in (None, *words.NANOSECONDS):
        units = ", ".join(words.NANOSECONDS)
        raise ValueError(f"the time in `columns` must be in {units}, got {found.time.unit!r}")
    return found


def named_in(text: str, width: int | None = None) -> Columns | None:
    """The columns that a line names, or None if it is no header, as a quick test mostly shows."""
    if not (("z" in (low := text.lower()) or "22" in low) and re.search(r"z(?![a-z])|r_?22", low)):
        return None
    if (time := words.time_in(names := words.split(text))) is None:
        return None
    if width and len(names) > width and COMMENT.match(text):  # words round the names
        names = names[time.column : time.column + width]
    return _named(names)


def _named(names: list[Name]) -> Columns | None:
    if (rotation := words.rotation_in(names)) is None:
        return None
    return Columns(len(names), words.time_in(names), rotation, words.position_in(names) or ())
