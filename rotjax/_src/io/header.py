"""Which columns of a trajectory hold what, from its header or else from their number."""

import re
import warnings
from typing import NamedTuple

from .table import Line, Table

_TIME = re.compile(r"(time(_?stamp)?|stamp|t|secs?|seconds)(_[mun]?s)?")
_COMPONENT = re.compile(
    r"(.*_)?(q|quat|quaternion|orientation|rot|rotation)(_\w*)?_?(?P<axis>[xyzw])"
)
_POSITION = re.compile(
    r"((.*_)?(t|p|pos|position|trans|translation|loc|location)(_\w*)?_?)?(?P<axis>[xyz])(_[cm]?m)?"
)


class Columns(NamedTuple):
    width: int
    time: int | None
    rotation: tuple[int, ...]  # x, y, z and w, or a matrix by rows
    position: tuple[int | None, ...]
    unit: str | None = None  # of the time


TUM = Columns(8, 0, (4, 5, 6, 7), (1, 2, 3))
KITTI = Columns(12, None, (0, 1, 2, 4, 5, 6, 8, 9, 10), (3, 7, 11))


def columns_of(table: Table) -> Columns:
    """What the table's columns hold. Of several headers, the last counts."""
    width = len(table.first.before_comment())
    most, found = len(table.first.before_comment(keep_empty=True)), None
    for line in table.above:
        names = _names(line)
        if columns := named_in(line, most):
            found = columns
        elif any(map(_is_component, names)) and (len(names) >= width or not line.is_comment):
            raise line.refuse("the header must name the time, and qx, qy, qz and qw once each")
        elif len(names) == width and (
            _TIME.fullmatch(names[0])
            or (width != KITTI.width and len(line.cells) == width > len(line.text.split()))
        ):
            raise line.refuse("the header does not say which columns are qx, qy, qz and qw")
        elif not line.is_comment and not line.text.startswith("sep="):
            warnings.warn(f"taking line {line.number} for a title", stacklevel=4)
    if found and None in found.position[:2] and found.width >= TUM.width:
        warnings.warn("no columns are named tx, ty and tz, so the translations are 0", stacklevel=4)
    return found or (KITTI if width == KITTI.width else TUM)


def named_in(line: Line, width: int) -> Columns | None:
    """The columns that a line names, or None if it is no header."""
    if "q" not in line.text.lower() and "o" not in line.text.lower():
        return None  # which is quick for rows of numbers
    names = _names(line)
    times = [k for k, name in enumerate(names) if _TIME.fullmatch(name)]
    if times and len(names) > width and line.is_comment:  # words round the names
        names, times = names[times[0] : times[0] + width], [0]
    rotation = _by_axis(_COMPONENT, names)
    if not times or sorted(axis for axis, _ in rotation) != list("wxyz"):
        return None
    position = [x for x in _by_axis(_POSITION, names) if x not in rotation]
    if sorted(axis for axis, _ in position) not in (list("xyz"), list("xy")):
        position = []
    unit = re.search(r"_([mun]?s)$", names[times[0]])
    return Columns(
        width=len(names),
        time=times[0],
        rotation=tuple(dict(rotation)[axis] for axis in "xyzw"),
        position=tuple(map(dict(position).get, "xyz")),
        unit=unit[1] if unit else None,
    )


def _by_axis(pattern: re.Pattern[str], names: list[str]) -> list[tuple[str, int]]:
    return [
        (found["axis"], k) for k, name in enumerate(names) if (found := pattern.fullmatch(name))
    ]


def _is_component(name: str) -> bool:
    return bool(_COMPONENT.fullmatch(name) or re.fullmatch(r"q_?\d", name))


def _names(line: Line) -> list[str]:
    """A line's cells as names, such as `q_rs_w`. The unit of the time stays, as in `time_ns`."""
    text = re.sub(r"\s{0,8}[\[(]([muμn]?s)[\])]", r"_\1", line.text.lower()).replace("μ", "u")
    text = re.sub(r"\s{0,8}(\[.{0,40}?\]|\(.{0,40}?\))", "", text).strip().lstrip("#% ")
    ways = (
        [re.sub(r"\W+", "_", cell).strip("_")[-80:] for cell in re.split(delimiter, text)]
        for delimiter in (";", ",", r"\|", "\t", r"\s+")
    )
    names = max(ways, key=lambda x: (sum(map(_is_component, x)), sum(map(bool, x))))
    return names[: max((k + 1 for k, name in enumerate(names) if name), default=0)]
