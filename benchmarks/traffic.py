"""Count the memory traffic of rotjax and its peers, as XLA compiles them for an A100.

It needs the `cuda-compiler` extra and no GPU. Nothing is run, so it says nothing about time.
"""

import argparse
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import peers
import report
from kernels import Count, count
from training import with_gradient

import rotjax

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import catalog

N = 2**20
VECTORS, MATRICES, SETS = (N, 3), (N, 3, 3), (N // 64, 64, 3, 3)
JOBS: dict[str, list[tuple[int, ...]]] = {
    "exp": [VECTORS],
    "log": [MATRICES],
    "distance": [MATRICES, MATRICES],
    "project": [MATRICES],
    "projected_mean": [SETS],
    "karcher_mean": [SETS],
}


def measure(f: Callable[..., Any], job: str, gradient: bool = False) -> Count:
    arguments = [jax.ShapeDtypeStruct(shape, "float32") for shape in JOBS[job]]
    if gradient:
        return count(with_gradient(f), *arguments, jax.eval_shape(f, *arguments))
    return count(f, *arguments)


def on_a_graph() -> Count:
    """Ten edges to a node, from a guess. Its loops make the tree and the levels, then solve."""
    size = N // 10
    shapes = (MATRICES, "float32"), ((N, 2), "int32"), ((size, 3, 3), "float32")
    return count(
        lambda R, edges, X: rotjax.graph.synchronize(R, edges, size, init=X),
        *(jax.ShapeDtypeStruct(*x) for x in shapes),
    )


def of_entry(entry: Any) -> Count:
    """For 2¹⁸ items, in sets of 64 unless the catalog fixes their length, and without weights."""
    items = entry.arguments(np.random.default_rng(0), ())
    length = catalog.N if entry.has_fixed_length else 64
    batch = 2**18 // length if any(kind.endswith("s") for kind in entry.kinds) else 2**18
    shapes = [
        (batch, length, *x.shape[1:]) if kind.endswith("s") else (batch, *x.shape)
        for kind, x in zip(entry.kinds, items)
        if kind != "weights"
    ]
    unweighted = [None] * (len(items) - len(shapes))
    arguments = (jax.ShapeDtypeStruct(shape, "float32") for shape in shapes)
    return count(lambda *x: entry.call(*x, *unweighted), *arguments)


def whole_catalog() -> str:
    rows = []
    for entry in catalog.ENTRIES:
        if not re.search("svd|4d", entry.name):  # which need a library that the compiler lacks
            once, step, kernels, step_kernels, _ = of_entry(entry)
            rows.append([entry.name, f"{once:.2f}", str(kernels), f"{step:.2f}", str(step_kernels)])
            report.progress(" ".join(rows[-1]))
    header = ["Function", "Outside loops", "Launches", "One pass through its loops", "Launches"]
    return report.table("Every function", header, rows)


def cell(f: Callable[..., Any] | None, job: str, gradient: bool) -> str:
    if f is None or (gradient and job == "karcher_mean" and f is not rotjax.karcher_mean):
        return ""  # a `while_loop` has no gradient
    found = measure(f, job, gradient)
    return f"{found.once:.2f}" + (f", and {found.step:.2f} a step" if found.step else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--catalog", action="store_true", help="count every function instead")
    jax.config.update("jax_platforms", "cpu")
    if parser.parse_args().catalog:
        return print(whole_catalog())
    libraries = {"rotjax": {job: getattr(rotjax, job) for job in JOBS}, **peers.WITHOUT_LAPACK}
    rows = []
    for gradient in (False, True):
        for job in JOBS:
            label = f"gradient of `{job}`" if gradient else f"`{job}`"
            report.progress(f"compiling {label}")
            rows.append((label, *(cell(x.get(job), job, gradient) for x in libraries.values())))
    print(f"JAX {jax.__version__}, {N:,} float32 rotations\n")
    print(report.table("Bytes moved, over bytes in and out", ["Job", *libraries], rows))
    once, step, *_, inner = on_a_graph()
    print(f"graph.synchronize: {once:.1f}; {step:.1f} in its loops, {inner:.1f} in the inner ones")


if __name__ == "__main__":
    main()
