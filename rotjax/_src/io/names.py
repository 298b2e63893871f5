"""What the words of a header mean."""

import re
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

NANOSECONDS = {
    unit: Decimal(count)
    for unit, count in {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "min": 6 * 10**10}.items()
} | {"h": Decimal(36 * 10**11)}
_SECOND = "s|secs?|seconds?"
_UNITS = {
    "s": _SECOND,
    "ms": f"(m|milli_?)({_SECOND})",
    "us": f"(u|micro_?)({_SECOND})",
    "ns": f"(n|nano_?)({_SECOND})",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
}
UNIT = "|".join(_UNITS.values())
# Words that stand beside a time in brackets, and say nothing of its unit.
_NO_UNIT = re.compile(
    r"utc|gmt|tai|gps|unix|posix|epoch|ros|local|iso\d*|rel(ative)?|abs(olute)?|time|since|start|"
    r"(u?int|float)\d*|double|\d+"
)
_TIME = re.compile(rf"((date_?)?time(_?stamp)?|stamp|ts?)(_(?P<unit>{UNIT}))?")
_PART_OF_TIME = re.compile(rf"(?P<stem>(.*stamp_|tv_)?)(?P<unit>{UNIT})")
_QUATERNION = "q|quat|quaternion|orientation|rot|rotation"
_TRANSLATION = "t|p|pos|position|trans|translation|loc|location"
_COMPONENT = re.compile(rf"(?P<stem>(.*_)?({_QUATERNION})(_\w*)?_?)(?P<axis>[xyzw])")
_POSITION = re.compile(rf"(?P<stem>((.*_)?({_TRANSLATION})(_\w*)?_?)?)(?P<axis>[xyz])(_[cm]?m)?")
_EXACT = re.compile(rf"({_QUATERNION}|{_TRANSLATION})?_?")
_PLAIN = re.compile(rf"(.*_)?({_TRANSLATION})(_[a-z]{{1,2}})*_?")  # as in EuRoC's p_RS_R_x
_DERIVED = re.compile(
    r"(^|_)(std\w*|sd|sig(ma)?|dev|var(iance)?|cov\w*|err(or)?|rmse?|noise|bias|unc\w*|"
    r"vel(ocity)?|speed|rate|dot|acc\w*|delta|diff)(_|$)"
)
_ON_A_MAP = "east(ing)?", "north(ing)?", "up|alt(itude)?|height|elevation"


class Name(NamedTuple):
    word: str  # such as `q_rs_w`
    note: str = ""  # what stood beside it in brackets


class Time(NamedTuple):
    column: int
    unit: str | None  # which is the note itself, if that is no known one
    fraction: tuple[int, str] | None = None  # a second column and its unit, as of `sec,nsec`


def split(text: str) -> list[Name]:
    """The cells of a header, by the delimiter that gives the most of them."""
    notes: list[str] = []

    def set_aside(found: re.Match[str]) -> str:
        notes.append(found[1][1:-1])
        return f"<{len(notes) - 1}>"

    def name(cell: str) -> Name:
        word = re.sub(r"\W+", "_", re.sub(r"<\d+>", "", cell)).strip("_")[-80:]
        return Name(word, " ".join(notes[int(k)] for k in re.findall(r"<(\d+)>", cell)))

    text = text.lower().replace("μ", "u").replace("<", "").strip().lstrip("#% ")
    text = re.sub(r"\s{0,8}(\[.{0,40}?\]|\(.{0,40}?\))", set_aside, text)
    ways = (list(map(name, re.split(x, text))) for x in (";", ",", r"\|", "\t", r"\s+"))
    return max(ways, key=lambda x: (sum(map(is_component, x)), sum(bool(y.word) for y in x)))


def is_component(name: Name) -> bool:
    return bool(_COMPONENT.fullmatch(name.word) or re.fullmatch(r"q_?\d|r_?\d\d", name.word))


def unit_of(word: str) -> str | None:
    return next((unit for unit, spellings in _UNITS.items() if re.fullmatch(spellings, word)), None)


def time_in(names: list[Name]) -> Time | None:
    """A column that is called the time wins over one that is called by its unit."""
    for k, (word, note) in enumerate(names):
        if found := _TIME.fullmatch(word):
            return Time(k, unit_of(found["unit"]) if found["unit"] else _noted_unit(note))
    parts = {(x["stem"], unit_of(x["unit"])): k for k, x in reversed(_found(_PART_OF_TIME, names))}
    for (stem, unit), k in sorted(parts.items(), key=lambda x: x[1]):
        if unit == "s" and names[k].word != "s":
            small = [(parts[stem, x], x) for x in ("ns", "us", "ms") if (stem, x) in parts]
            return Time(k, "s", small[0]) if small else Time(k, _noted_unit(names[k].note))
    return None


def _noted_unit(note: str) -> str | None:
    words = [x for x in re.findall(r"\w+", note) if not _NO_UNIT.fullmatch(x)]
    has_factor = re.search(r"^\s*[\d.]|/", note)  # as 100 ns has
    return (
        None if not words else note if has_factor else next(filter(None, map(unit_of, words)), note)
    )


def rotation_in(names: list[Name]) -> tuple[int, ...] | None:
    """The columns of x, y, z and w, or of a matrix by rows."""
    found = list(_groups(_COMPONENT, names, "wxyz"))
    if len(found) == 1:
        return tuple(found[0][axis] for axis in "xyzw")
    words = [x.word.replace("_", "") for x in names]
    for digits in () if found else ("123", "012"):
        entries = [f"r{i}{j}" for i in digits for j in digits]
        if all(words.count(x) == 1 for x in entries):
            return tuple(map(words.index, entries))
    return None


def position_in(names: list[Name]) -> tuple[tuple[int | None, ...], bool]:
    """The columns of x, y and z, and whether they are a guess."""
    names = [Name("") if is_component(x) else x for x in names]
    groups = list(_groups(_POSITION, names, "xyz")) or list(_groups(_POSITION, names, "xy"))
    found: dict[str, int] = groups[0] if groups else {}
    stems = [x["stem"] for k, x in _found(_POSITION, names) if k in found.values()]
    is_guess = len(groups) > 1 or not all(not x or _PLAIN.fullmatch(x) for x in stems)
    for axis, spellings in zip("xyz", _ON_A_MAP):
        similar = _found(re.compile(f"({spellings})(_[cm]?m)?"), names)
        if axis not in found and similar and len(found) >= "xyz".index(axis):
            found[axis], is_guess = similar[0][0], True
    return tuple(map(found.get, "xyz")) if len(found) > 1 else (None,) * 3, is_guess


def _groups(pattern: re.Pattern[str], names: list[Name], axes: str) -> Iterator[dict[str, int]]:
    """The sets of columns with those axes. If one has exact names, the others are left out."""
    found = [(k, x) for k, x in _found(pattern, names) if not _DERIVED.search(x["stem"])]
    by_stem = defaultdict(list)
    for k, x in found:
        by_stem[x["stem"]].append((x["axis"], k))
    if sorted(x["axis"] for _, x in found) == list(axes):  # then their stems may differ
        by_stem = defaultdict(list, {"": [(x["axis"], k) for k, x in found]})
    whole = {stem: dict(x) for stem, x in by_stem.items() if sorted(dict(x)) == list(axes)}
    exact = [stem for stem in whole if _EXACT.fullmatch(stem)]
    for stem in exact or whole:
        yield from [whole[stem]] * (1 + (len(by_stem[stem]) > len(axes)))  # twice, if names repeat


def _found(pattern: re.Pattern[str], names: list[Name]) -> list[tuple[int, re.Match[str]]]:
    return [(k, found) for k, x in enumerate(names) if (found := pattern.fullmatch(x.word))]
