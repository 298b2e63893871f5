"""What the words of a header mean."""

import re
from collections import defaultdict
from typing import NamedTuple

NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "min": 60 * 10**9, "h": 3600 * 10**9}
_PREFIXES = {"s": "", "ms": "m|milli_?", "us": "u|micro_?", "ns": "n|nano_?"}
_UNITS = {unit: f"({prefix})(s|secs?|seconds?)" for unit, prefix in _PREFIXES.items()}
_UNITS |= {"min": "mins?|minutes?", "h": "h|hrs?|hours?"}
UNIT = "|".join(_UNITS.values())
_NOTE = re.compile(r"\s{0,8}[\[(](.{0,40}?)[\])]")
_CLOCK = "utc|gmt|tai|gps|unix|posix|epoch|ros|sim|wall|local|rel(ative)?|abs(olute)?"
# Words that stand beside a time in brackets, and say nothing of its unit.
_NO_UNIT = re.compile(rf"{_CLOCK}|time|since|start|(iso|u?int|float)\d*|double|\d+")
_TIME = re.compile(rf"((date_?)?time(_?stamp)?|stamp|ts?)(_({UNIT}))?")
_LIKE_TIME = re.compile(rf"\w*stamp\w*|(({_CLOCK})_?)?time(_\w+)?|ts?_\w\w+")
_NO_TIME = re.compile(r"_(offset|step|delta|diff|err\w*|days?|weeks?|[pf]s|\d+[mun]?s|[xyz])(_|$)")
_PART_OF_TIME = re.compile(rf"(?P<stem>(.*(stamp|time)_|tv?_)?)(?P<unit>{UNIT})")
_QUATERNION = "q|quat|quaternion|orientation|rot|rotation"
_TRANSLATION = "t|p|pos|position|trans|translation|loc|location"
_COMPONENT = re.compile(rf"(?P<stem>(.*_)?({_QUATERNION})(_\w*)?_?)(?P<axis>[xyzw])")
_POSITION = re.compile(rf"(?P<stem>((.*_)?({_TRANSLATION})(_\w*)?_?)?)(?P<axis>[xyz])(_[cm]?m)?")
_EXACT = re.compile(rf"({_QUATERNION}|{_TRANSLATION})?_?")
_DERIVED = re.compile(
    r"(^|_)(std\w*|sd|sig(ma)?|dev|var(iance)?|cov\w*|err(or)?|rmse?|noise|bias|unc\w*|"
    r"vel(ocity)?|speed|rate|dot|acc\w*|gyro?|mag|delta|diff)(_|$)"
)
_ON_A_MAP = "east(ing)?", "north(ing)?", "up|alt(itude)?|height|elevation"
_LIKE_POSITION = re.compile(r"(^[xyz]|(^|_)(pos(ition)?\d?|utm|east\w*|north\w*|down))(_|$)")


class Name(NamedTuple):
    word: str  # such as `q_rs_w`
    note: str = ""  # what stood beside it in brackets


class Time(NamedTuple):
    column: int
    unit: str | None  # which is the note itself, if that is no known one
    fraction: tuple[int, str] | None = None  # a second column and its unit, as of `sec,nsec`
    is_guess: bool = False  # from a name such as `time_kf`, so that the numbers must advance


def split(text: str) -> list[Name]:
    """The cells of a header, by the delimiter that gives the most, up to the last with a name."""
    text = text.lower().replace("μ", "u").strip().lstrip("#%/ ")
    text = _NOTE.sub(lambda x: re.sub(r"[\s,;|]", "~", x[0].strip()), text)  # to keep it whole
    ways = (list(map(_name, re.split(x, text))) for x in (";", ",", r"\|", "\t", r"\s+"))
    best = max(ways, key=lambda x: (sum(map(is_component, x)), sum(bool(y.word) for y in x)))
    return best[: max((k + 1 for k, x in enumerate(best) if x.word), default=0)]


def _name(cell: str) -> Name:
    word = re.sub(r"\W+", "_", _NOTE.sub("", cell)).strip("_")[-80:]
    return Name(word, " ".join(_NOTE.findall(cell)).replace("~", " "))


def is_component(name: Name) -> bool:
    return bool(_COMPONENT.fullmatch(name.word) or re.fullmatch(r"q_?\d|r_?\d\d", name.word))


def unit_of(word: str) -> str | None:
    return next((unit for unit, spellings in _UNITS.items() if re.fullmatch(spellings, word)), None)


def time_in(names: list[Name]) -> Time | None:
    """By seconds and their part, by a usual name, by `sec`, or by the only name like a time's."""
    parts = {(x["stem"], unit_of(x["unit"])): k for k, x in reversed(_found(_PART_OF_TIME, names))}
    seconds = [(k, stem) for (stem, x), k in parts.items() if x == "s" and names[k].word != "s"]
    like = [k for k, x in _found(_LIKE_TIME, names) if not _NO_TIME.search(x[0])]
    exact = [k for k, _ in _found(_TIME, names)]
    if not (found := exact or sorted(k for k, _ in seconds) or like * (len(like) == 1)):
        return None
    (word, note), stem = names[found[0]], dict(seconds).get(found[0])
    small = next(((parts[stem, x], x) for x in ("ns", "us", "ms") if (stem, x) in parts), None)
    unit = _noted_unit(note) or next(filter(None, map(unit_of, word.split("_"))), None)
    return Time(found[0], unit, small, not (exact or seconds))


def _noted_unit(note: str) -> str | None:
    words = [x for x in re.findall(r"\w+", note) if not _NO_UNIT.fullmatch(x)]
    has_factor = re.search(r"^\s*[\d.]|/", note)  # as 100 ns has
    units = [] if has_factor else filter(None, map(unit_of, words))
    return next(iter(units), note) if words else None


def rotation_in(names: list[Name]) -> tuple[int, ...] | None:
    """The columns of x, y, z and w, or of a matrix by rows."""
    found = _groups(_COMPONENT, names, "wxyz")
    if len(found) == 1:
        return tuple(found[0][axis] for axis in "xyzw")
    words = [x.word.replace("_", "") for x in names]
    for digits in () if found else ("123", "012"):
        entries = [f"r{i}{j}" for i in digits for j in digits]
        if all(words.count(x) == 1 for x in entries):
            return tuple(map(words.index, entries))
    return None


def position_in(names: list[Name]) -> tuple[int | None, ...] | None:
    """The columns of x, y and z, or None if the names leave it open which those are."""
    names = [Name("") if is_component(x) or _DERIVED.search(x.word) else x for x in names]
    groups = _groups(_POSITION, names, "xyz") or _groups(_POSITION, names, "xy")
    found = groups[0] if groups else {}
    for axis, spellings in zip("xyz", _ON_A_MAP):
        similar = _found(re.compile(f"({spellings})(_[cm]?m)?"), names)
        if axis not in found and similar and len(found) >= "xyz".index(axis):
            found[axis] = similar[0][0]
    rest = (x.word for k, x in enumerate(names) if k not in found.values())
    is_left_out = len(found) < 3 and any(map(_LIKE_POSITION.search, rest))
    return None if len(groups) > 1 or is_left_out else tuple(map(found.get, "xyz"))


def _groups(pattern: re.Pattern[str], names: list[Name], axes: str) -> list[dict[str, int]]:
    """The sets of columns with those axes. If one has exact names, the others are left out."""
    found = _found(pattern, names)
    is_one_set = sorted(x["axis"] for _, x in found) == list(axes)  # whose stems may differ
    by_stem = defaultdict(list)
    for k, x in found:
        by_stem["" if is_one_set else x["stem"]].append((x["axis"], k))
    whole = {stem: x for stem, x in by_stem.items() if sorted(dict(x)) == list(axes)}
    sets = [x for stem, x in whole.items() if _EXACT.fullmatch(stem)] or whole.values()
    return [dict(x) for x in sets for _ in range(1 + (len(x) > len(axes)))]  # twice if names repeat


def _found(pattern: re.Pattern[str], names: list[Name]) -> list[tuple[int, re.Match[str]]]:
    """The names that match, but for those of a deviation, a rate and the like."""
    found = ((k, pattern.fullmatch(x.word)) for k, x in enumerate(names))
    return [(k, x) for k, x in found if x and not _DERIVED.search(x[0])]
