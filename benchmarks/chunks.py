"""Average a large file with `chunked_mean`, beside reading the file and summing it.

The file is written first, so the system's cache holds as much of it as fits. Each time is the least
of the rounds, and the contenders take turns.
"""

import argparse
import re
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import inputs
import numpy as np
import report

import rotjax

ROWS = 2**18


class Counted:
    """An array that counts how often its first row is read."""

    def __init__(self, array: np.ndarray) -> None:
        self.array, self.shape, self.passes = array, array.shape, 0

    def __getitem__(self, rows: slice) -> np.ndarray:
        self.passes += rows.start == 0
        return self.array[rows]


def write(path: Path, count: int) -> None:
    block = inputs.sets(1, min(ROWS, count), "float32", noise=0.3)[0]
    turns = np.random.default_rng(0).normal(0, 0.1, (-(-count // ROWS), 3)).astype("float32")
    with path.open("wb") as file:
        for start, turn in zip(range(0, count, ROWS), turns):
            np.asarray(rotjax.compose(rotjax.exp(turn), block))[: count - start].tofile(file)


def read_and_sum(R: np.ndarray, axis: int | None = None) -> np.ndarray:
    """NumPy adds up all entries several times as fast as it adds up matrices, along axis 0."""
    return np.sum([np.array(R[k : k + ROWS]).sum(axis) for k in range(0, len(R), ROWS)], 0)


def own_memory() -> float:
    """In bytes, without the files that are mapped. Only Linux tells."""
    status = Path("/proc/self/status")
    found = re.search(r"RssAnon:\s*(\d+)", status.read_text()) if status.exists() else None
    return 1024 * int(found[1]) if found else np.nan


def measured(job: Callable[[], Any]) -> tuple[float, float]:
    """Seconds, and the most memory that the process held meanwhile."""
    done, seen = threading.Event(), [own_memory()]

    def watch() -> None:
        while not done.wait(0.05):
            seen.append(own_memory())

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    np.asarray(job())
    seconds = time.perf_counter() - start
    done.set()
    return seconds, max(seen)


def rows(R: np.ndarray, rounds: int) -> list[list[str]]:
    found = []
    for method in ("projected", "karcher", "median"):
        mean, counted = partial(rotjax.chunked_mean, method=method), Counted(R)
        first, memory = measured(partial(mean, counted))
        jobs = partial(mean, R), partial(read_and_sum, R, 0), partial(read_and_sum, R)
        ours, *plain = np.min([[measured(job)[0] for job in jobs] for _ in range(rounds)], 0)
        times = (f"{x:.2f}" for x in (first, ours, *(ours / counted.passes / x for x in plain)))
        found.append([method, str(counted.passes), *times, f"{memory / 1e9:.2f}"])
        report.progress(" ".join(found[-1]))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument("--rounds", type=int, default=2)
    options = parser.parse_args()
    count = int(options.gigabytes * 1e9 / 36)
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "rotations"), count)
        found = rows(np.memmap(path, "float32", "r", shape=(count, 3, 3)), options.rounds)
    header = ["Method", "Passes", "First call (s)", "Later calls (s)"]
    header += ["A pass over summing the matrices", "Over summing all entries", "Memory (GB)"]
    print(report.setting() + report.table(f"A file of {count:,} matrices", header, found))


if __name__ == "__main__":
    main()
