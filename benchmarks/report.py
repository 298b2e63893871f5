"""Markdown tables and progress lines."""

import os
import sys
from collections.abc import Iterable, Sequence

import jax
from timing import Comparison, interleaved


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines) + "\n"


def comparisons(title: str, jobs: Iterable[Comparison], rounds: int) -> str:
    rows = []
    for job, ours, rival, theirs in jobs:
        progress(job)
        mine, other = interleaved({"ours": ours, "theirs": theirs}, rounds).values()
        compiling = f"{ours.compile_seconds:.1f}, {theirs.compile_seconds:.1f}"
        rows.append((job, ms(mine), rival, ms(other), f"{other / mine:.2f}×", compiling))
    header = ["Job", "rotjax (ms)", "Beside", "Its time (ms)", "Ratio", "Compiled ahead (s)"]
    return table(title, header, rows)


def setting() -> str:
    python = ".".join(map(str, sys.version_info[:2]))
    device = jax.devices()[0].device_kind
    return f"JAX {jax.__version__} on {device}, Python {python}, {os.cpu_count()} CPU cores\n\n"


def ms(seconds: float) -> str:
    return f"{seconds * 1e3:.1f}"
