"""rotjax against its peers, job by job."""

from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import inputs
import matplotlib.pyplot as plt
import numpy as np
import peers
import report
from report import ms
from timing import interleaved, jitted

import rotjax


class Row(NamedTuple):
    label: str
    job: str
    make: Callable[[Any], tuple[np.ndarray, ...]]
    assume_valid: bool = False
    spare_unchecked: bool = False  # a checked mean need not beat a bare sum


class Result(NamedTuple):
    row: Row
    dtype: str
    seconds: dict[str, float]
    compile_seconds: dict[str, float]
    copy_seconds: float

    @property
    def rival(self) -> str:
        names = set(self.seconds) - {"rotjax"}
        if self.row.spare_unchecked:
            names = {name for name in names if not name.endswith(peers.UNCHECKED)}
        return min(names, key=self.seconds.__getitem__)

    @property
    def ratio(self) -> float:
        return self.seconds[self.rival] / self.seconds["rotjax"]


def rows(n: int) -> Iterator[Row]:
    def sets(count: int, size: int) -> Callable[[Any], tuple[np.ndarray, ...]]:
        return lambda dtype: (inputs.sets(count, size, dtype),)

    yield Row("exp", "exp", lambda t: (inputs.vectors(n, t),))
    yield Row("log", "log", lambda t: (inputs.rotations(n, t),))
    yield Row("distance", "distance", lambda t: tuple(inputs.rotations(n, t, k) for k in (0, 1)))
    yield Row("from_quat", "from_quat", lambda t: (inputs.quaternions(n, t),))
    yield Row(
        f"rigid.align_points, {n // 64:,} × 64",
        "rigid.align_points",
        partial(inputs.clouds, n // 64),
    )
    yield Row("project", "project", lambda t: (inputs.noisy(n, t),))
    yield Row(f"projected_mean, {n // 64:,} × 64", "projected_mean", sets(n // 64, 64))
    yield Row(f"karcher_mean, {n // 64:,} × 64", "karcher_mean", sets(n // 64, 64))
    for count, size in ((1, n * 10**6 // 2**18), (n // 4, 4)):
        shape, make = f"{count:,} × {size:,}", sets(count, size)
        yield Row(f"projected_mean, {shape}", "projected_mean", make, spare_unchecked=True)
        yield Row(f"projected_mean unchecked, {shape}", "projected_mean", make, assume_valid=True)
        yield Row(f"karcher_mean, {shape}", "karcher_mean", make)


def measure(row: Row, dtype: str, rounds: int) -> Result:
    arrays = row.make(dtype)
    ours = attrgetter(row.job)(rotjax)
    ours = jitted(partial(ours, assume_valid=True) if row.assume_valid else ours, *arrays)
    others = peers.runners(row.job, *arrays)
    if row.assume_valid:
        others = {name: x for name, x in others.items() if name.endswith(peers.UNCHECKED)}
    answer = np.asarray(ours.call())
    for name, runner in others.items():
        peers.check_agreement(f"{row.label}, {dtype}: {name}", answer, runner.call())
    # Half the bytes are read and half are written, as many in all as the job moves.
    moved = np.ones((sum(x.size for x in arrays) + answer.size) // 2, dtype)
    seconds = interleaved({"rotjax": ours, **others, "copy": jitted(lambda x: -x, moved)}, rounds)
    copy = seconds.pop("copy")
    compiling = {name: x.compile_seconds for name, x in {"rotjax": ours, **others}.items()}
    return Result(row, dtype, seconds, compiling, copy)


def run(n: int, rounds: int, names: list[str] | None = None) -> list[Result]:
    chosen = [row for row in rows(n) if names is None or row.job in names]
    jobs = [(row, dtype) for row in chosen for dtype in ("float32", "float64")]
    results = []
    for count, (row, dtype) in enumerate(jobs, start=1):
        results.append(result := measure(row, dtype, rounds))
        report.progress(f"[{count}/{len(jobs)}] {row.label}, {dtype}: {result.ratio:.1f}×")
    return results


def tables(results: list[Result]) -> str:
    summary = [
        (
            *(r.row.label, r.dtype, ms(r.seconds["rotjax"]), r.rival, ms(r.seconds[r.rival])),
            *(
                f"{r.ratio:.2f}×",
                ms(r.copy_seconds),
                f"{r.compile_seconds['rotjax']:.1f}, {r.compile_seconds[r.rival]:.1f}",
            ),
        )
        for r in results
    ]
    header = ["Job", "Type", "rotjax (ms)", "Fastest peer", "Peer (ms)", "Ratio"]
    everyone = [
        (r.row.label, r.dtype, ", ".join(f"{name} {ms(t)}" for name, t in r.seconds.items()))
        for r in results
    ]
    return report.table(
        "Against the fastest peer", [*header, "Copy (ms)", "Compiling both (s)"], summary
    ) + report.table("Every library", ["Job", "Type", "Milliseconds"], everyone)


def draw(results: list[Result], path: str) -> None:
    figure, ax = plt.subplots(figsize=(9, 7), layout="constrained")
    for shift, dtype in ((-0.2, "float32"), (0.2, "float64")):
        chosen = [r for r in results if r.dtype == dtype]
        places = np.arange(len(chosen))
        bars = ax.barh(places + shift, [r.ratio for r in chosen], 0.4, label=dtype)
        ax.bar_label(bars, fmt="%.1f×", padding=3, fontsize=8)
    ax.axvline(1, color="k", linewidth=1)
    ax.set_yticks(places, [r.row.label for r in chosen])
    ax.set(xscale="log", xlabel="time of the fastest peer over time of rotjax")
    ax.set_xlim(left=0.5)
    ax.set_title(report.setting().strip())
    ax.invert_yaxis()
    ax.legend()
    figure.savefig(path, dpi=110)
