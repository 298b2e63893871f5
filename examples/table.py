"""Read a table of numbers from a text file, as people and spreadsheets save it."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

Splitter = Callable[[str], list[str]]

MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none"}
NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)")
OTHER_MARK = {".": ",", ",": "."}


class Refusal(Exception):
    """Why a file cannot be read without guessing."""


class Line(NamedTuple):
    number: int
    text: str
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        """A spreadsheet's error, such as #DIV/0!, starts a row of data and no comment."""
        if not self.text.lstrip("\"' \t").startswith("#"):
            return False
        error = self.cells and re.fullmatch(r"#+([A-Z][A-Z0-9/]*[!?]?)?", self.cells[0])
        return not (error and self.cells[0] != "#" and _is_data(self.cells[1:]))

    def refuse(self, cause: str) -> Refusal:
        return Refusal(f"line {self.number}: {cause}")


class Table(NamedTuple):
    lines: list[Line]  # those that are not blank
    first: int  # the index of the first row of data
    mark: str  # the decimal mark

    def number(self, line: Line, column: int) -> Decimal:
        """NaN for a cell that is empty, or says that it is."""
        cell = line.cells[column]
        value = Decimal("nan") if cell.lower() in MISSING else _parse(cell, self.mark)
        if value is None:
            mixed = _parse(cell, OTHER_MARK[self.mark]) is not None
            hint = f", where the decimal mark is {self.mark!r}" if mixed else ""
            raise line.refuse(f"column {column + 1} holds {cell!r}, which is no number{hint}")
        return value


def read(path: str) -> Table:
    texts = [
        (number, text)
        for number, text in enumerate(text_lines(path), start=1)
        if text.strip(" \t,;|\"'\x00\x1a") and not text.startswith("```")
    ]
    for first, (number, text) in enumerate(texts):
        if split := _splitter_of_data(number, text):
            lines = [Line(number, text, split(text)) for number, text in texts]
            return Table(lines, first, _decimal_mark(lines[first:]))
    raise Refusal("no row holds numbers")


def text_lines(path: str) -> list[str]:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise Refusal(error.strerror or "cannot be read") from None
    # Numbers are ASCII, so bytes of another encoding do no harm in a comment and fail elsewhere.
    encoding = "utf-8"
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    text = unicodedata.normalize("NFKC", content.decode(encoding, "replace"))
    text = re.sub(r"\x1b\[[\d;]*m", "", text)  # a terminal's colours
    return re.split(r"\r\n|\r|\n", text.translate({0xFEFF: None, 0x200B: None, 0x2212: "-"}))


def _splitter(delimiter: str) -> Splitter:
    def split(text: str) -> list[str]:
        text = text.strip(" ").replace("\t", " ") if delimiter == " " else text
        (cells,) = csv.reader([text], delimiter=delimiter, skipinitialspace=True)
        return [cell.strip().strip("'") for cell in cells]

    return split


def _splitter_of_data(number: int, text: str) -> Splitter | None:
    """The way to split this line that gives the most numbers, if it is a row of data at all."""
    splitters = [_splitter(delimiter) for delimiter in ";\t|, "]
    best = max(splitters, key=lambda split: sum(map(_is_number, split(text))))
    line = Line(number, text, best(text))
    return best if _is_data(line.cells) and not line.is_comment else None


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    filled = filled[: next((k for k, cell in enumerate(filled) if cell == "#"), None)]
    return 2 * sum(_is_number(cell) or cell.lower() in MISSING for cell in filled) > len(filled)


def _is_number(cell: str) -> bool:
    return any(_parse(cell, mark) is not None for mark in OTHER_MARK)


def _decimal_mark(lines: list[Line]) -> str:
    """That of the first cell that only one mark explains, or else the only mark that occurs."""
    cells = [cell for line in lines if not line.is_comment for cell in line.cells]
    for cell in cells:
        if len(marks := [mark for mark in OTHER_MARK if _parse(cell, mark) is not None]) == 1:
            return marks[0]
    found = {mark for cell in filter(_is_number, cells) for mark in OTHER_MARK if mark in cell}
    if len(found) > 1:
        raise lines[0].refuse("either '.' or ',' may be the decimal mark; use only one of them")
    return found.pop() if found else "."


def _parse(cell: str, mark: str) -> Decimal | None:
    text, group = cell.lower(), OTHER_MARK[mark]
    if negative := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", text):  # as accountants write it
        text = f"-{negative[1] or negative[2]}"
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group} ']\d{{3}})+([{mark}]\d*)?", text):
        text = re.sub(f"[{group} ']", "", text)
    if group in text or not NUMBER.fullmatch(text := text.replace(mark, ".")):
        return None
    return Decimal(text)
