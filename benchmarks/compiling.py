"""Check that compiling takes no longer for a large batch than for a small one, for every function.

It exits with an error if one does. The usual cause is that XLA folds constants of the batch's size.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import report

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import catalog

SMALL = 2**10


def seconds(entry: Any, batch: int, weighted: bool) -> float:
    items = entry.arguments(np.random.default_rng(0), ())
    shapes: list[Any] = [jax.ShapeDtypeStruct((batch, *x.shape), "float32") for x in items]
    lowered = jax.jit(entry.call).lower(*(shapes if weighted else [*shapes[:-1], None]))
    start = time.process_time()  # which other programs on the machine do not add to
    lowered.compile()
    return time.process_time() - start


def rows(names: list[str] | None, large: int) -> Iterator[tuple[str, float, float]]:
    for entry in catalog.ENTRIES:
        if names is None or entry.name in names:
            for weighted in (True, False) if entry.kinds[-1] == "weights" else (True,):
                label = entry.name + ("" if weighted else " without weights")
                row = label, seconds(entry, SMALL, weighted), seconds(entry, large, weighted)
                report.progress("{}: {:.2f} s, {:.2f} s".format(*row))
                yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2**20, help="the large batch (2^20)")
    parser.add_argument("--functions", nargs="+", help="such as rigid.align_points (all)")
    options = parser.parse_args()
    jax.config.update("jax_enable_compilation_cache", False)
    found = list(rows(options.functions, options.size))
    header = ["Function", f"{SMALL:,} items (s)", f"{options.size:,} items (s)"]
    cells = [(name, f"{small:.2f}", f"{large:.2f}") for name, small, large in found]
    print(report.table("Compiling", header, cells))
    if slow := [name for name, small, large in found if large > 2 * small + 0.5]:
        raise SystemExit(f"error: compiling grows with the batch for {', '.join(slow)}")


if __name__ == "__main__":
    main()
