"""Count the memory traffic of rotjax and its peers, as XLA compiles them for an A100.

It needs the `cuda-compiler` extra and no GPU. Nothing is run, so it says nothing about time.
"""

from collections.abc import Callable
from typing import Any

import jax
import peers
import report
from kernels import Count, count
from training import with_gradient

import rotjax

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


def cell(f: Callable[..., Any] | None, job: str, gradient: bool) -> str:
    if f is None or (gradient and job == "karcher_mean" and f is not rotjax.karcher_mean):
        return ""  # a `while_loop` has no gradient
    found = measure(f, job, gradient)
    return f"{found.once:.2f}" + (f", and {found.step:.2f} a step" if found.step else "")


def main() -> None:
    jax.config.update("jax_platforms", "cpu")
    libraries = {"rotjax": {job: getattr(rotjax, job) for job in JOBS}, **peers.WITHOUT_LAPACK}
    rows = []
    for gradient in (False, True):
        for job in JOBS:
            label = f"gradient of `{job}`" if gradient else f"`{job}`"
            report.progress(f"compiling {label}")
            rows.append((label, *(cell(x.get(job), job, gradient) for x in libraries.values())))
    print(f"JAX {jax.__version__}, {N:,} float32 rotations\n")
    print(report.table("Bytes moved, over bytes in and out", ["Job", *libraries], rows))
    once, step, _ = on_a_graph()
    print(f"graph.synchronize: {once:.1f}, and {step:.1f} for one pass through all its loops")


if __name__ == "__main__":
    main()
