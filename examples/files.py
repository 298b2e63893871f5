"""The files that the examples read and write. A fault in one ends the program with a message."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from rotjax import io


@contextmanager
def reporting() -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")


def read_trajectory(path: str) -> tuple[io.Trajectory, np.ndarray]:
    """And which of its rows hold a rotation."""
    with reporting():
        trajectory = io.read_trajectory(path)
    usable = np.isfinite(trajectory.poses[:, 0, 0])
    if not usable.all():
        print(f"leaving out {(~usable).sum()} rows that hold no rotation")
    return trajectory, usable


def save(write: Callable[[str, Any], None], path: str | None, result: Any) -> None:
    if path is not None:
        with reporting():
            write(path, result)
        print(f"the result is in {Path(path).resolve()}")


def refuse_to_overwrite(options: argparse.Namespace) -> None:
    """The input, the result and the picture must be three files, under any of their names."""
    named = {"the input": options.path, "--save": options.save, "--output": options.output}
    if not Path(options.output).suffix:  # which matplotlib would add
        named["--output"] += ".png"
    paths = {name: Path(path) for name, path in named.items() if path is not None}
    for (first, a), (second, b) in combinations(paths.items(), 2):
        if a.resolve() == b.resolve() or (a.exists() and b.exists() and a.samefile(b)):
            sys.exit(f"error: {second} would overwrite {first}, {a}; choose another name")
