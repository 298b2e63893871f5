"""Text files, written whole or not at all."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from xopen import xopen

from .reading import PathLike


def write(path: PathLike, rows: Iterable[str]) -> None:
    """The new file takes the old one's place only once it is whole."""
    suffix, target, text = Path(path).suffix.lower(), Path(path).resolve(), map("{}\n".format, rows)
    if suffix in (".zip", ".7z", ".tar", ".tgz"):
        raise ValueError(f"`path` must not name an archive, but may end in .gz: got {path}")
    if Path(path).exists() and not Path(path).is_file():  # a pipe or a device cannot be replaced
        with open(path, "w", encoding="utf-8", newline="\n") as pipe:
            return pipe.writelines(text)
    try:
        with TemporaryDirectory(prefix=".rotjax-", dir=target.parent) as folder:
            draft = Path(folder, f"new{suffix}")
            with xopen(draft, "wt", threads=0, newline="\n") as file:
                file.writelines(text)
            with draft.open("ab") as raw:
                os.fsync(raw.fileno())
            if target.exists():
                target.open("ab").close()  # which raises if it is read-only
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
