"""Text files, read in whatever encoding they have, and written whole or not at all."""

import codecs
import errno
import io
import os
import re
import secrets
import shutil
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from typing_extensions import TypeAliasType

PathLike = TypeAliasType("PathLike", str | os.PathLike[str])
Block = tuple[int, str]  # the number of its first line, and whole lines

_BLOCK = 2**18  # characters, whose cells then stay in the cache
_LONGEST = 10_000  # characters in a line
CUT = "the file seems to have been cut inside its last number, {!r}"
QUOTED_LINES = 50  # that a cell in quotes may run over
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PACKED = {
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save it as CSV",
    b"#ROSBAG": "a ROS bag; export the poses as text",
}


class Refusal(Exception):
    """Why a file cannot be read without guessing."""

    @classmethod
    def at(cls, line: int, cause: str) -> Self:
        return cls(f"line {line}: {cause}")


def looks_cut(last: str, others: Iterable[str], is_count: bool) -> bool:
    """Whether the number that ends a file has fewer digits than all others of its column."""

    def digits(cell: str) -> int:
        whole, *part = re.split("[.,]", cell.strip().lstrip("+-"), maxsplit=1)
        return 100 + len(part[0]) if part else len(whole) * is_count

    if not last.strip():
        return {bool(x.strip()) for x in others} == {True}
    lengths = (digits(x) for x in others if any(map(str.isdigit, x)))
    return any(map(str.isdigit, last)) and digits(last) < min(lengths, default=0)


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Turn a refusal into the user's error."""
    try:
        yield
    except Refusal as cause:
        raise ValueError(f"{os.fspath(path)}: {cause}") from None


def read(path: PathLike, longest: int = _LONGEST) -> tuple[list[Block], int | None]:
    """The blocks, and the number of the last line if that has no end, and so may have been cut.

    What is no text is refused at its first block, however long the file is.
    """
    blocks, number, is_open = [], 1, False
    with Path(path).open("rb") as raw:
        # Numbers are ASCII, so bytes of another encoding are harmless in a comment, or else fail.
        file = io.TextIOWrapper(raw, _encoding(raw.peek(8)), "replace")
        while text := file.read(_BLOCK):
            text += file.readline(longest + 1)
            for _ in range(QUOTED_LINES):
                if text.count('"') % 2 == 0:
                    break
                text += file.readline(longest + 1)
            _check_is_text(number, text, longest)
            if end := text.rstrip("\0\x1a")[-1:]:
                is_open = end not in "\n\"'"
            blocks.append((number, _plain(text)))
            number += text.count("\n")
    return blocks, number if is_open else None


def lines(blocks: Iterable[Block]) -> Iterator[tuple[int, str]]:
    for first, text in blocks:
        yield from enumerate(text.split("\n"), first)


def _encoding(start: bytes) -> str:
    for magic, kind in _PACKED.items():
        if start.startswith(magic):
            raise Refusal.at(1, f"the file is binary: {kind}")
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8"


def _check_is_text(number: int, text: str, longest: int) -> None:
    # A crash or a copy may pad a file's end with zeros.
    head = (text.rstrip("\0\n") or text)[:4096]
    if len(_CONTROL.findall(head)) > 1 + len(head) // 50:
        raise Refusal.at(number, "the file is binary, and not text")
    start = 0
    while len(text) - start > longest:
        if (end := text.rfind("\n", start, start + longest + 1)) < 0:
            line = number + text.count("\n", 0, start)
            raise Refusal.at(line, f"it is longer than {longest:,} characters")
        start = end + 1


def _plain(text: str) -> str:
    """The text without a terminal's colours, invisible marks and typographic signs."""
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        text = text.replace("\ufeff", "").replace("\u200b", "").replace("\u2212", "-")
    return text.rstrip("\0\x1a\n")


def write(path: PathLike, rows: Iterable[str]) -> None:
    """The new file takes the old one's place only once it is whole."""
    if Path(path).suffix.lower() in (".gz", ".bz2", ".xz", ".zip", ".zst"):
        raise ValueError(f"`path` must not name an archive, as the file is plain text: got {path}")
    text = (f"{row}\n" for row in rows)
    if Path(path).exists() and not Path(path).is_file():  # a pipe or a device cannot be replaced
        with Path(path).open("w", encoding="utf-8", newline="\n") as file:
            return file.writelines(text)
    target = Path(path).resolve()
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="\n") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.writelines(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        if draft.exists():
            draft.unlink()
