"""Hold every function of the catalog to an earlier commit, in time or in a GPU's memory traffic.

Both versions are loaded into one process and take turns. A ratio below 1 is a loss.
"""

import argparse
import importlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import report
from kernels import count
from timing import interleaved, jitted

ROOT = Path(__file__).parent.parent
LENGTH = 64


def catalog_of(source: Path) -> Any:
    """The catalog, bound to the rotjax in that folder."""
    for name in [x for x in sys.modules if x.split(".")[0] in ("rotjax", "catalog")]:
        del sys.modules[name]
    sys.path[:0] = str(source), str(ROOT / "tests")
    return importlib.import_module("catalog")


def arguments(entry: Any, size: int) -> list[np.ndarray]:
    """About `size` float32 items. Sets hold 64, unless the catalog fixes their length."""
    rng = np.random.default_rng(0)
    items = entry.arguments(rng, ())
    short = max((len(x) for x, kind in zip(items, entry.kinds) if kind.endswith("s")), default=1)
    length = short if short == 1 or entry.has_fixed_length else LENGTH
    if re.search("4d|svd|pairwise|global|graph", entry.name):  # far more work for each item
        size //= 64
    batch = 2 * max(size // (2 * length), 1)
    found = entry.arguments(rng, (batch, -(-length // short)))
    return [
        (x.reshape(batch, -1, *x.shape[3:])[:, :length] if kind.endswith("s") else x[:, 0]).astype(
            "float32"
        )
        for x, kind in zip(found, entry.kinds)
    ]


def jobs(entry: Any, gradient: bool) -> Any:
    return jax.value_and_grad(lambda *x: (entry.call(*x) ** 3).sum()) if gradient else entry.call


def times(pair: Any, arrays: list[np.ndarray], rounds: int) -> list[str]:
    runners = {name: jitted(f, *arrays) for name, f in zip(("then", "now"), pair)}
    then, now = interleaved(runners, rounds).values()
    compiling = runners["then"].compile_seconds / runners["now"].compile_seconds
    return [report.ms(now), f"{then / now:.2f}×", f"{compiling:.2f}×"]


def traffic(pair: Any, arrays: list[np.ndarray]) -> list[str]:
    then, now = (count(f, *arrays) for f in pair)
    return [f"{a:.3g} → {b:.3g}" for a, b in zip(then[:4], now)]


def rows(old: Any, new: Any, options: argparse.Namespace) -> Iterator[list[str]]:
    for entries in zip(old.ENTRIES, new.ENTRIES):
        name = entries[1].name
        needs_lapack = options.gpu and re.search("svd|4d", name)
        if needs_lapack or not re.search(options.pattern, name):
            continue
        pair = [jobs(entry, options.gradient) for entry in entries]
        arrays = arguments(entries[1], options.size)
        try:
            cells = traffic(pair, arrays) if options.gpu else times(pair, arrays, options.rounds)
        except NotImplementedError:
            continue
        report.progress(" ".join(row := [name, *cells]))
        jax.clear_caches()
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("pattern", nargs="?", default="", help="of the names to compare")
    parser.add_argument("--size", type=int, default=2**18)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--gradient", action="store_true", help="with the value")
    parser.add_argument("--gpu", action="store_true", help="needs the `cuda-compiler` extra")
    options = parser.parse_args()
    archive = subprocess.check_output(["git", "archive", options.commit, "rotjax"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        found = list(rows(catalog_of(Path(folder)), catalog_of(ROOT), options))
    header = ["Now (ms)", "Running: then over now", "Compiling"]
    if options.gpu:
        header = ["Traffic outside loops", "In loops", "Launches outside loops", "In loops"]
    print(report.setting() + report.table(f"Beside {options.commit}", ["Function", *header], found))


if __name__ == "__main__":
    main()
