"""From the lines of a trajectory to the numbers of its poses."""

import numpy as np

from ..core.arguments import warn
from . import header, proofs, text
from . import table as tables
from .header import Columns, Unclear
from .table import Line, Table
from .text import Block, Refusal


class Rows:
    """Takes a table block by block. `units` are those that later headers give, by their lines."""

    def __init__(self, table: Table, columns: Columns, is_given: bool) -> None:
        self.table, self.columns, self.is_given = table, columns, is_given
        self.units: list[tuple[int, str]] = []
        self.earlier: list[str] = []  # the last cells of the block before
        has_last_row = columns.is_guess and columns.width - columns.rotation[-1] > 4
        last_row = range(columns.width - 4, columns.width) if has_last_row else ()
        self.wanted = *columns.position, *columns.rotation, *last_row

    def of(self, block: Block) -> tuple[list[int], list[str]]:
        """The numbers of the lines that hold data, and their cells, row after row."""
        lines: list[int] = []
        cells: list[str] = []
        table, width, probe, rows = self.table, self.columns.width, self.columns.probe, block[1]
        delimiter = None if table.delimiter == " " else table.delimiter
        if '"' in rows and table.delimiter not in "".join(rows.split('"')[1::2]):
            rows = rows.replace('"', "")
        if table.numbering is not None:
            rows = "\n".join("" if x == table.numbering.text else x for x in rows.split("\n"))
        for number, row in enumerate(rows.split("\n"), block[0]):
            own = row.split(delimiter)
            # Nearly every row is plain, and must not pay for the rest.
            if len(own) != width or not own[probe][-1:].isdigit() or "#" in row or '"' in row:
                if tables.is_blank(row) or self._is_header(number, row) or row.startswith("# "):
                    continue
                if (line := Line.of(number, row, table.delimiter)).is_comment:
                    continue
                own = self._checked(line)
            lines.append(number)
            cells += own
        return lines, cells

    def _is_header(self, number: int, row: str) -> bool:
        if (again := header.named_in(row, self.columns.width)) is None:
            return self.is_given and any(row == x.text for x in self.table.above)
        assert again.time is not None
        if not self.is_given and again.spelled() != self.columns.spelled():
            raise Refusal.at(number, "this header puts the columns in another order than before")
        self.units += [(number, again.time.unit)] if again.time.unit else []
        return True

    def _checked(self, line: Line) -> list[str]:
        cells, width = line.before_comment(), self.columns.width
        extra = cells[width:]
        if len(line.cells) < width or (extra and not extra[0].startswith("#")):
            kind = Unclear if line.number == self.table.first.number else Refusal
            raise kind.at(line.number, f"expected {width} fields, got {len(cells)} fields")
        for column, cell in enumerate(line.cells[:width]):
            if cell.startswith("#"):  # a spreadsheet's error, or a comment in place of a field
                self.table.number(cell, column, line.number)
        return line.cells[:width]

    def numbers(self, lines: list[int], cells: list[str]) -> np.ndarray:
        """For each row the position, the rotation, and the last row of a 4 × 4 matrix."""
        width, zeros = self.columns.width, np.zeros(len(lines))
        found = np.array(
            [
                zeros if k is None else self.table.floats(cells[k::width], k, lines)
                for k in self.wanted
            ]
        ).T
        *others, last = [*self.earlier, *(ends := cells[width - 1 :: width])]
        self.earlier = ends
        if lines[-1] == self.table.open_line and self.table.blocks[-1][1].endswith(last):
            self._check_end(lines[-1], last, others, found[-1])
        return found

    def _check_end(self, line: int, last: str, others: list[str], numbers: np.ndarray) -> None:
        time, end = self.columns.time, self.columns.width - 1
        is_time = time is not None and end in (time.column, *(time.fraction or ()))
        if is_time and last.strip().isdigit():
            others = others[-1:]  # as a count gains digits
        if not (is_time or end in self.wanted) or not text.looks_cut(last, others, is_time):
            return
        cause = text.CUT.format(last.strip())
        if is_time:
            raise Refusal.at(line, f"{cause}; if that is whole, end the line")
        if not (end in self.columns.rotation and proofs.is_exact(numbers[3:])):
            warn(f"line {line}: {cause}, so that pose is NaN")
            numbers[:] = np.nan
