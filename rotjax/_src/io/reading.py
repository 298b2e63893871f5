"""From a file to its text, and from a fault in that text to the user's error."""

import io
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from charset_normalizer import from_bytes
from typing_extensions import TypeAliasType
from xopen import xopen

PathLike = TypeAliasType("PathLike", str | os.PathLike[str])

# Numbers are ASCII, so Latin-1 serves for every code page.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]
_BLOCK = re.compile(r"(?s:.{1,262144})[^\n]*\n?")


class ParseError(Exception):
    """Why a file cannot be read without guessing."""

    def __init__(self, line: int | None, cause: str) -> None:
        super().__init__(f"line {line}: {cause}" if line else cause)


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Turn a `ParseError` into the user's error."""
    try:
        yield
    except ParseError as cause:
        raise ValueError(f"{os.fspath(path)}: {cause}") from None


def read(path: PathLike) -> list[str]:
    """The text in blocks of whole lines, so that it is never split into lines all at once."""
    raw = io.BytesIO(Path(path).read_bytes())  # with no name, as 0.3.0 wrote plain text under any
    try:
        data = xopen(raw, "rb", threads=0).read()
    except Exception as error:  # each codec has its own
        raise ParseError(None, f"the compressed file is damaged or cut: {error}") from None
    # The default threshold is for prose, and takes a table with a few symbols for noise.
    found = from_bytes(data, threshold=2, cp_isolation=_ENCODINGS, preemptive_behaviour=False)
    if found.best() is None:
        raise ParseError(None, "the file is binary; unpack an archive, or export it as text")
    text = io.IncrementalNewlineDecoder(None, True).decode(str(found.best()).rstrip("\0\x1a"), True)
    blocks = (unicodedata.normalize("NFKC", x[0]) for x in _BLOCK.finditer(text))
    return [x.replace("\ufeff", "").replace("\u200b", "").replace("\u2212", "-") for x in blocks]


def lines(blocks: Iterable[str]) -> Iterator[str]:
    return chain.from_iterable(x.removesuffix("\n").split("\n") for x in blocks)
