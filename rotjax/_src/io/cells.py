"""How numbers, dates and comments are spelled in a file."""

import re
from collections.abc import Iterable

MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "null", "none"}
NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,4})?|inf(inity)?)", re.ASCII)
DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d([.,](\d{1,18}))?(Z|[+-]\d\d(:?\d\d)?)?")
# A spreadsheet's error, such as #REF!, starts a row of data and no comment.
COMMENT = re.compile(r"[\s\"']*(#(?!(DIV/0|REF|VALUE|NUM|NULL)!|NAME\?|N/A|#{3,}[,;\t]-?\d)|//)")
CUT = "the file seems to have been cut inside its last number, {!r}"


def parse(cell: str, mark: str) -> str | None:
    """A number with that decimal mark, in a spreadsheet's format, as Python writes it."""
    digits, group = cell.strip().strip("'").lower(), "," if mark == "." else "."
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group} ']\d{{3}})+([{mark}]\d*)?", digits):
        digits = re.sub(f"[{group} ']", "", digits)
    plain = digits.replace(mark, ".")
    return plain if group not in digits and NUMBER.fullmatch(plain) else None


def is_number(cell: str) -> bool:
    return bool(parse(cell, ".") or parse(cell, ",") or DATE.fullmatch(cell))


def looks_cut(last: str, others: Iterable[str], is_count: bool) -> bool:
    """Whether the number that ends a file has fewer digits than all others of its column."""

    def digits(cell: str) -> int:
        whole, *part = re.split("[.,]", cell.strip().lstrip("+-"), maxsplit=1)
        return 100 + len(part[0]) if part else len(whole) * is_count

    if not last.strip():
        return {bool(x.strip()) for x in others} == {True}
    lengths = (digits(x) for x in others if any(map(str.isdigit, x)))
    return any(map(str.isdigit, last)) and digits(last) < min(lengths, default=0)
