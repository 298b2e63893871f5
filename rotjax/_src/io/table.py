"""A table of numbers in a text file, as people and spreadsheets save it."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

import numpy as np

from . import text
from .text import Block, Refusal

MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "null", "none"}
NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,4})?|inf(inity)?)")
DATE = re.compile(
    r"(?P<second>\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)([.,](?P<part>\d{1,18}))?(?P<zone>Z|[+-]\d\d(:?\d\d)?)?",
    re.ASCII,
)
_ERROR = r"#(#+|#*[A-Z][A-Z0-9/]*[!?]?)"  # a spreadsheet's
_STARTS_WITH_ERROR = re.compile(rf"{_ERROR}[\s,;|]")
_OPEN_QUOTE = re.compile(r'(^|[\s,;|])"([^"]|"")*$')
_OTHER_MARK = {".": ",", ",": "."}
_LONGEST_NUMBER = 400  # characters, which the largest float64 needs with no exponent
_MOST_TITLES = 200  # lines of words before the data, beyond which the file is something else


class Line(NamedTuple):
    number: int
    text: str
    cells: list[str]

    @staticmethod
    def of(number: int, row: str, delimiter: str) -> "Line":
        return Line(number, row, _split(row, delimiter))

    @property
    def is_comment(self) -> bool:
        """A spreadsheet's error, such as #DIV/0!, starts a row of data and no comment."""
        if not self.text.lstrip("\"' \t").startswith("#"):
            return False
        return not (self.cells and re.fullmatch(_ERROR, self.cells[0]) and _is_data(self.cells[1:]))

    def before_comment(self, keep_empty: bool = False) -> list[str]:
        """The cells up to a comment, by default without empty ones at the end."""
        ends = (k for k, cell in enumerate(self.cells) if cell == "#" or cell.startswith("# "))
        cells = self.cells[: next(ends, None)]
        while cells and not cells[-1] and not keep_empty:
            cells.pop()
        return cells

    def refuse(self, cause: str) -> Refusal:
        return Refusal.at(self.number, cause)


class Table(NamedTuple):
    above: list[Line]  # the titles, headers and comments
    numbering: Line | None  # a header that holds the numbers of the columns
    first: Line  # the first row of data
    blocks: list[Block]  # from that row on
    delimiter: str
    mark: str  # the decimal mark
    open_line: int | None  # the last one, if it has no end

    def floats(self, cells: Sequence[str], column: int, lines: Sequence[int]) -> np.ndarray:
        """Part of a column. A cell that is empty, or says that it is, gives NaN."""
        with suppress(ValueError):
            return np.array(self.as_python_writes(cells), float)
        return np.array(self.spelled_out(cells, column, lines), float)

    def as_python_writes(self, cells: Sequence[str]) -> Sequence[str]:
        """Quick, for plain numbers. Others raise ValueError, here or when they are converted."""
        joined = "\n".join(cells)
        if _OTHER_MARK[self.mark] in joined or "_" in joined:
            raise ValueError
        return cells if self.mark == "." else joined.replace(",", ".").split("\n")

    def spelled_out(self, cells: Sequence[str], column: int, lines: Sequence[int]) -> list[str]:
        """The same for numbers in any form."""
        return [self.number(_bare(cell), column, line) for cell, line in zip(cells, lines)]

    def number(self, cell: str, column: int, line: int) -> str:
        if cell.lower() in MISSING:
            return "nan"
        if (value := _parse(cell, self.mark)) is None:
            mixed = _parse(cell, _OTHER_MARK[self.mark]) is not None
            hint = f", where the decimal mark is {self.mark!r}" if mixed else ""
            cause = f"column {column + 1} holds {cell[:40]!r}, which is no number{hint}"
            raise Refusal.at(line, cause)
        return value

    def decimals(self, cells: Sequence[str], column: int, lines: Sequence[int]) -> list[Decimal]:
        """`floats`, with every digit kept."""
        with suppress(ValueError, ArithmeticError):
            return list(map(Decimal, self.as_python_writes(cells)))
        return list(map(Decimal, self.spelled_out(cells, column, lines)))


# From a line, the column that holds a number in the rows below it, or None if it is no header.
Probe = Callable[[str], int | None]


def read(blocks: list[Block], open_line: int | None, probe_of: Probe, probe: int | None) -> Table:
    """`probe` is known already if the user has named the columns."""
    blocks[:] = ((number, _tidy(rows)) for number, rows in blocks)
    first, delimiter, above, numbering = _top(blocks, probe_of, probe)
    start = max(k for k, block in enumerate(blocks) if block[0] <= first.number)
    rest = blocks[start][1].split("\n", first.number - blocks[start][0])[-1]
    blocks[: start + 1] = [(first.number, rest)]
    heads = sorted(Line.of(k, x, delimiter) for x, k in above.items())
    mark = _decimal_mark(blocks, delimiter)
    return Table(heads, numbering, first, blocks, delimiter, mark, open_line)


def _top(
    blocks: list[Block], probe_of: Probe, probe: int | None
) -> tuple[Line, str, dict[str, int], Line | None]:
    """The first row of data, its delimiter, the lines above it, and the columns' numbers."""
    above: dict[str, int] = {}
    comments: deque[tuple[str, int]] = deque(maxlen=_MOST_TITLES)
    numbering, titles, lines = None, 0, filled(blocks)
    for number, row in lines:
        if (found := probe_of(row)) is not None or titles + len(comments) < _MOST_TITLES:
            above[row], probe = number, probe if found is None else found
        if row.startswith("#") and not _STARTS_WITH_ERROR.match(row):
            comments.append((row, number))  # of very many, only the first and the last are heeded
            continue
        if found is None and (first := _as_data(number, row, probe)):
            above.pop(row, None)
            if numbering is None and _is_numbering(first[0].before_comment()):
                numbering = first[0]
                continue
            if probe is not None or not _is_title(first[0], blocks, probe_of):
                return *first, above | dict(comments), numbering
        above[row] = number
        if (titles := titles + 1) > _MOST_TITLES:
            raise Refusal.at(number, "no row up to here holds numbers")
    raise Refusal("no row holds numbers")


def _tidy(rows: str) -> str:
    """With one kind of comment, dates in one piece, and each row on one line."""
    if "//" in rows:
        rows = re.sub(r"(?m)^ {0,8}//+", "# ", rows)
    if ":" in rows:
        rows = re.sub(r"(\d{4}-\d\d-\d\d) (\d\d:\d\d)", r"\1T\2", rows).replace(" UTC", "Z")
    if '"' not in rows:
        return rows
    lines = rows.split("\n")
    for k, row in enumerate(lines):
        if row.count('"') % 2 and "#" not in row[: row.index('"')] and _OPEN_QUOTE.search(row):
            later = range(k + 1, min(k + 1 + text.QUOTED_LINES, len(lines)))
            if end := next((j + 1 for j in later if lines[j].count('"') % 2), None):
                lines[k:end] = [" ".join(lines[k:end])] + [""] * (end - k - 1)
    return "\n".join(lines)


def _is_numbering(cells: list[str]) -> bool:
    """Whether these are the numbers of the columns, which pandas writes for a header."""
    numbers = cells[cells[:1] == [""] :]
    counts = ([str(k + first) for k in range(len(numbers))] for first in (0, 1))
    return len(numbers) >= 7 and numbers in counts


def _is_title(line: Line, blocks: list[Block], probe_of: Probe) -> bool:
    """Whether numbers such as `Sample rate,100,200` stand above a header."""
    if len(cells := line.before_comment()) >= 7 and _is_number(cells[0]):
        return False
    later = (row for number, row in filled(blocks) if number > line.number)
    return any(probe_of(row) is not None for row in islice(later, _MOST_TITLES))


def _split(row: str, delimiter: str) -> list[str]:
    if '"' not in row:
        cells = row.split(None if delimiter == " " else delimiter)
    else:
        row = row.strip(" \t").replace("\t", " ") if delimiter == " " else row
        (cells,) = csv.reader([row], delimiter=delimiter, skipinitialspace=True)
    return list(map(_bare, cells))


def _bare(cell: str) -> str:
    return cell.strip().strip("'")


def is_blank(row: str) -> bool:
    return not row.strip(" \t\f,;|\"'\x00\x1a") or row.startswith("```")


def filled(blocks: list[Block]) -> Iterator[tuple[int, str]]:
    return ((number, row) for number, row in text.lines(blocks) if not is_blank(row))


def _as_data(number: int, row: str, probe: int | None) -> tuple[Line, str] | None:
    """The line, and the delimiter that splits it into the most numbers, if it is a row of data."""
    best = max(";\t|, ", key=lambda delimiter: sum(map(_is_number, _split(row, delimiter))))
    line = Line.of(number, row, best)
    cells = line.before_comment(keep_empty=True)
    fits = probe is not None and len(cells) > max(probe, 3) and _is_number(cells[probe])
    is_title = probe is not None and len(line.before_comment()) < 4 and not _is_number(row[:1])
    return (
        (line, best)
        if (fits or (_is_data(cells) and not is_title)) and not line.is_comment
        else None
    )


def _is_data(cells: list[str]) -> bool:
    full = [cell for cell in cells if cell]
    return 2 * sum(_is_number(cell) or cell.lower() in MISSING for cell in full) > len(full)


def _is_number(cell: str) -> bool:
    return any(_parse(cell, x) is not None for x in _OTHER_MARK) or bool(DATE.fullmatch(cell))


def _decimal_mark(blocks: list[Block], delimiter: str) -> str:
    """The mark of the first cell that only one explains, or else the only one that occurs."""
    sign = '"' if delimiter == "," else ","  # without which no cell holds a comma
    if not any(sign in block for _, block in blocks):
        return "."
    found = set()
    for number, row in filled(blocks):
        line = Line.of(number, "" if row.startswith("# ") else row, delimiter)
        for cell in [] if line.is_comment else line.before_comment():
            marks = [] if cell.isdigit() else [x for x in _OTHER_MARK if _parse(cell, x)]
            if len(marks) == 1:
                return marks[0]
            found |= {mark for mark in marks if mark in cell}
    if len(found) > 1:
        cause = "either '.' or ',' may be the decimal mark; use only one of them"
        raise Refusal.at(blocks[0][0], cause)
    return found.pop() if found else "."


def _parse(cell: str, mark: str) -> str | None:
    """The number as Python writes it."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    digits, group = cell.lower(), _OTHER_MARK[mark]
    if group not in digits and NUMBER.fullmatch(plain := digits.replace(mark, ".")):
        return plain
    if negative := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", digits):  # as accountants write it
        digits = f"-{negative[1] or negative[2]}"
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group} ']\d{{3}})+([{mark}]\d*)?", digits):
        digits = re.sub(f"[{group} ']", "", digits)
    if group in digits or not NUMBER.fullmatch(digits := digits.replace(mark, ".")):
        return None
    return digits
