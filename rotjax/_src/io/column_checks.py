"""Whether a table's titles and numbers bear out its columns, and which columns they suggest."""

import re
from itertools import islice

import numpy as np

from . import names
from .cells import COMMENT, DATE, parse
from .header import BY_WIDTH, AmbiguousColumns, Columns, given
from .poses import is_rotation, off_unit
from .table import Table, before_comment, trimmed

ROUNDED = 0.05  # how far a quaternion with one decimal is usually from unit length, at most
_TWO_DECIMALS = 0.011  # and how far one with two can be
_SAMPLE = 2000  # rows, from which columns are suggested
_W_FIRST = r"(?<![a-z])(q?_?w\W*q?_?x\W*q?_?y\W*q?_?z|(w|scalar|real)\W(part\W)?first)\b"


def columns_of(table: Table) -> Columns:
    """By the last header, or else by the width, unless a line above may say otherwise."""
    for line, text in ((k, x) for k, x in table.above.items() if k > table.header):
        words, is_title = names.split(text), not (table.header or COMMENT.match(text))
        has_time = names.time_in(words[:1]) and words[0].word != "ts"
        has_cells = len(text.split(table.delimiter)) == table.width > len(text.split())
        is_tum = not table.header and table.width < 12
        if is_tum and re.search(_W_FIRST, text.lower()):
            raise AmbiguousColumns(line, "this line puts w first, and TUM's format last")
        fits = len(words) == table.width and (has_time or (is_tum and (is_title or has_cells)))
        has_parts = any(map(names.is_component, words)) and (is_title or len(words) >= table.width)
        if has_parts or (fits and not table.numbering):
            raise AmbiguousColumns(line, "the header must name the time, and qx, qy, qz and qw")
    if table.named and table.named.position:
        return table.named
    if table.header:
        raise AmbiguousColumns(table.header, "the header does not say which are tx, ty and tz")
    index = table.numbering[:1] == [""]  # which pandas adds
    if (layout := BY_WIDTH.get(table.width - index)) is None:
        cause = f"with no header, a row must have 8, 12, 13, 16 or 17 fields, got {table.width}"
        raise AmbiguousColumns(table.start, cause)
    return given("_ " * index + layout)._replace(is_guess=True)


def doubt_of_tum(numbers: np.ndarray, origin: float, times: np.ndarray) -> str | None:
    """Why rows of `tx ty tz qx qy qz qw` may have their columns in another order."""
    off, moved = off_unit(numbers[:, 3:]), off_unit(numbers[:, :4])
    if not (known := np.isfinite(off) & (off != 1)).any():
        return None
    fits_worse = off[known].max() > _TWO_DECIMALS and moved[known].mean() < off[known].mean() / 10
    if np.median(off[known]) > ROUNDED or fits_worse:
        return "the last four columns must be quaternions of unit length"
    steps = np.diff(times)
    is_unsorted = (len(steps) >= 4 and (steps < 0).any() and (steps > 0).any()) or not steps.any()
    other_advances = (numbers[1:, :3] > numbers[:-1, :3]).all(0).any()
    if is_unsorted and len(steps) > 1 and abs(origin) < 1e8 and other_advances:
        return "the first column must be the time, but only another one advances"
    return "times in nanoseconds may come with w first or last" if abs(origin) >= 1e17 else None


def suggestions(table: Table) -> list[Columns]:
    """The header's rotation or else the numbers', with a time and the position beside it."""
    width, found = table.width, []
    for line, row in islice(table.rows(), _SAMPLE):
        if len(cells := trimmed(before_comment(row))) == width and not COMMENT.match(row[0]):
            found.append([2 * line if DATE.fullmatch(x) else parse(x, table.mark) for x in cells])
    rows = np.array(found or [[None] * width], object).astype(float)  # a word is NaN, dates advance
    named = table.named if table.named and table.named.width == width else None
    heads = (x for x in map(names.split, table.above.values()) if len(x) == width)
    if not (orders := list(filter(None, map(names.rotation_in, heads)))[-1:] or _quaternions(rows)):
        return []
    rest = [k for k in range(width) if k not in orders[0] and np.isfinite(rows[:, k]).any()]
    time = named.time if named and named.time and not named.time.is_guess else None
    advances, is_index = np.all([rows[1:] > rows[:-1], rows[1:] == rows[:-1] + 1], axis=1)
    if not time and len(rest) not in (0, 3) and advances[rest].any():
        time = names.Time(min(rest, key=lambda k: (not advances[k], is_index[k])), None)
    rest = [k for k in rest if not (time and k in (time.column, *(time.fraction or ())))]
    sides = [k for k in rest if k < orders[0][0]][-3:], [k for k in rest if k > orders[0][0]][:3]
    position = (named and named.position) or next((tuple(x) for x in sides if len(x) == 3), ())
    return [Columns(width, time, order, position) for order in orders]


def _quaternions(rows: np.ndarray) -> list[tuple[int, ...]]:
    """Four adjacent columns of unit length, with w last and first."""
    for stride in 3, 4:  # a row of a matrix and a 0 would pass for a quaternion
        entries = stride * np.arange(3)[:, None] + np.arange(3)
        starts = range(rows.shape[1] - entries.max())
        if any(is_rotation(rows[:, k + entries]).mean() > 0.5 for k in starts):
            return []
    offs = (off_unit(rows[:, k : k + 4]) for k in range(rows.shape[1] - 3))
    misfits = [x[known].mean() if (known := np.isfinite(x) & (x != 1)).any() else 1 for x in offs]
    k = int(np.argmin([ROUNDED, *misfits])) - 1
    return [(k, k + 1, k + 2, k + 3), (k + 1, k + 2, k + 3, k)] if k >= 0 else []
