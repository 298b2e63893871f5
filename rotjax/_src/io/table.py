"""A table of numbers in a text file, as people and spreadsheets save it."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice, repeat
from typing import Any

import numpy as np

from . import reading
from .cells import COMMENT, DATE, MISSING, is_number, parse
from .header import AmbiguousColumns, Columns, named_in
from .reading import ParseError

Rows = Iterator[tuple[int, list[str]]]  # each with the number of its line
_PART = 2048  # rows, whose cells then stay in the cache
_PLAIN_ENDS = set("0123456789Z")  # of a number or a date
_BLANK = re.compile(r"[\s,;|\"'\0]*$")
_NO_DATA = re.compile(f"{_BLANK.pattern}|{COMMENT.pattern}")
_LONGEST = 10_000  # characters in a line above the data, each of which is studied
_MOST_TITLES = 200  # lines of words before the data, beyond which the file is something else


class Table:
    """Finds the header, the first row of data, the delimiter and the decimal mark."""

    def __init__(self, blocks: list[str], given: Columns | None) -> None:
        self.blocks, self.given = blocks, given
        self.above: dict[int, str] = {}  # the titles, headers and comments, by their lines
        self.header = 0  # the last of those that names the columns
        self.numbering: list[str] = []  # the header 0,1,2,… that pandas writes
        named, titles = None, 0
        for self.start, row in _head(blocks):
            if found := named_in(row):
                self.header, named = self.start, found
            elif not COMMENT.match(row):
                ways = ((x, before_comment(next(_split([row], x, 1, False))[1])) for x in ";\t|, ")
                self.delimiter, self.first = max(ways, key=lambda x: sum(map(is_number, x[1])))
                if _is_numbering(self.first):
                    self.numbering = self.first
                elif _is_data(self.first, given or named):
                    break
                elif (titles := titles + 1) > _MOST_TITLES:
                    raise ParseError(self.start, "no row up to here holds numbers")
            self.above[self.start] = row
        else:
            raise ParseError(None, "no row holds numbers")
        self.width = len(trimmed(self.first))
        self.named = named and named_in(self.above[self.header], len(self.first))
        self.title = "\n".join(self.above.values())
        quoted = ("".join(x.split('"')[1::2]) for x in blocks if '"' in x)
        self.needs_csv = any(self.delimiter in x or "\n" in x for x in quoted)
        self.has_underscores = sum(x.count("_") for x in blocks if "_" in x) > self.title.count("_")
        for line in list(self.above)[_MOST_TITLES:-_MOST_TITLES]:
            del self.above[line]
        self.mark = self._decimal_mark()

    def rows(self) -> Rows:
        """Every row from the first of data on, with comments and blank ones."""
        blocks = (x if self.needs_csv else x.replace('"', "") for x in self.blocks)
        lines = islice(reading.lines(blocks), self.start - 1, None)
        delimiter = None if self.delimiter == " " else self.delimiter
        if self.needs_csv:
            return _split(lines, self.delimiter, self.start, strict=True)
        return enumerate(map(str.split, lines, repeat(delimiter)), self.start)

    def parts(self, columns: Columns) -> Iterator[tuple[list[int], list[str]]]:
        """The numbers of the lines that hold data, and their cells, row after row."""
        width, probe, lines, cells = columns.width, columns.probe, list[int](), list[str]()
        heads, numbering = {x.replace('"', "") for x in self.above.values()}, self.numbering
        for line, row in self.rows():
            # Nearly every row is plain, and must not pay for the rest.
            is_plain = len(row) == width and row[probe][-1:] in _PLAIN_ENDS
            if not is_plain or "#" in row[0] or "//" in row[0]:
                again = named_in(text := self.delimiter.join(row), width)
                if again and again[:4] != (self.named or columns)[:4]:
                    raise ParseError(line, "this header has another order or unit than before")
                if line > self.start and (again or _NO_DATA.match(text) or text in heads):
                    continue
                if len(row) < width or not re.match(r"[\s,;|]*(#|$)", ",".join(row[width:])):
                    error = AmbiguousColumns if line == self.start else ParseError
                    count = len(before_comment(row))
                    raise error(line, f"expected {width} fields, got {count} fields")
                del row[width:]
            if row != numbering:
                if len(lines) == _PART:
                    yield lines, cells
                    lines, cells = [], []
                lines.append(line)
                cells += row
        yield lines, cells

    def convert(self, cells: list[str], column: Any, lines: Any, to: Callable | None = None) -> Any:
        """Part of a column, as floats by default. An empty or missing cell gives NaN."""
        to = to or (lambda plain: np.fromiter(map(float, plain), float, len(plain)))
        with suppress(ValueError, ArithmeticError):
            if self.mark == "." and not (self.has_underscores and "_" in "".join(cells)):
                return to(cells)
            if "_" not in (joined := "\n".join(cells)) and "." not in joined:
                return to(joined.replace(",", ".").split("\n"))
        plain = ["nan" if x.strip().lower() in MISSING else parse(x, self.mark) for x in cells]
        if None in plain:
            cell, line = cells[k := plain.index(None)].strip(), lines[k]
            hint = f", where the decimal mark is {self.mark!r}" * is_number(cell)
            cause = f"column {column + 1} holds {cell[:40]!r}, which is no number"
            raise ParseError(line, cause + hint)
        return to(plain)

    def _decimal_mark(self) -> str:
        """The mark of the first cell that only one explains, or else the only one that occurs."""
        found = set()
        has_commas = self.needs_csv if self.delimiter == "," else any("," in x for x in self.blocks)
        for _, row in self.rows() if has_commas else ():
            for cell in () if row and COMMENT.match(row[0]) else before_comment(row):
                marks = [] if cell.isdigit() else [x for x in ".," if parse(cell, x)]
                if len(marks) == 1:
                    return marks[0]
                found |= {mark for mark in marks if mark in cell}
        if len(found) > 1:
            raise ParseError(self.start, "either '.' or ',' may be the decimal mark; use one")
        return found.pop() if found else "."


def before_comment(row: list[str]) -> list[str]:
    cells = [x.strip() for x in row]
    return cells[: next((k for k, x in enumerate(cells) if x[:2] in ("#", "# ")), None)]


def trimmed(cells: list[str]) -> list[str]:
    return cells[: max((k + 1 for k, x in enumerate(cells) if x), default=0)]


def _head(blocks: list[str]) -> Iterator[tuple[int, str]]:
    """The lines that are not blank. One that ends inside a quoted cell is joined to the next."""
    start, row = 1, ""
    for number, line in enumerate(reading.lines(blocks), 1):
        if len(row := row + line) > _LONGEST:
            raise ParseError(start, f"it is longer than {_LONGEST:,} characters")
        if row.count('"') % 2 == 0 or COMMENT.match(row) or re.search(r'\w"[^"]*$', row):
            yield from [] if _BLANK.fullmatch(row) else [(start, row)]
            start, row = number + 1, ""


def _split(lines: Iterable[str], delimiter: str, start: int, strict: bool) -> Rows:
    lines = (x.replace('"', "") if "#" in x and COMMENT.match(x) else x.strip(" ") for x in lines)
    lines = (x.replace("\t", " ").strip() for x in lines) if delimiter == " " else lines
    reader, done = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict), 0
    try:
        for cells in reader:
            yield start + done, cells
            done = reader.line_num
    except csv.Error as error:
        raise ParseError(start + done, f"a quote does not end with its cell: {error}") from None


def _is_numbering(cells: list[str]) -> bool:
    numbers = trimmed(cells[cells[:1] == [""] :])
    counts = [str(k) for k in range(len(numbers) + 1)]
    return len(numbers) >= 7 and numbers in (counts[:-1], counts[1:])


def _is_data(cells: list[str], columns: Columns | None) -> bool:
    """A title may hold numbers too, as `Sample rate,100,200` does."""
    if columns and len(cells) > max(columns.probe, 3) and is_number(cells[columns.probe]):
        return True
    numeric = [is_number(x) or x.lower() in MISSING for x in cells if x]
    starts = re.match(r"[-+.]?\d", text := "".join(cells)) and not DATE.fullmatch(text)
    return 2 * sum(numeric) > len(numeric) and bool(starts or len(numeric) > (3 if columns else 6))
