"""Time what a person with data of many sizes meets: first calls, and Python loops outside `jit`.

Each figure that includes compiling comes from a fresh process.
"""

import argparse
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import report
from scipy.spatial.transform import Rotation
from timing import Runner, interleaved, seconds

import rotjax
from rotjax import graph

Call = partial[Any]


def cloud(size: int) -> np.ndarray:
    w = 0.3 * np.random.default_rng(size).normal(size=(size, 3))
    return Rotation.from_rotvec(w).as_matrix().astype("float32")


def on_a_graph(size: int, **options: Any) -> Call:
    """Each node is linked to the next four."""
    edges = np.array([(i, (i + k) % size) for i in range(size) for k in range(1, 5)], "int32")
    truth = Rotation.random(size, rng=0).as_matrix()
    noise = Rotation.from_rotvec(0.02 * np.random.default_rng(0).normal(size=(len(edges), 3)))
    R = (truth[edges[:, 0]].mT @ truth[edges[:, 1]] @ noise.as_matrix()).astype("float32")
    return partial(graph.synchronize, R, edges, size, **options)


JOBS: dict[str, Callable[[int], Call]] = {
    "log": lambda n: partial(rotjax.log, cloud(n)),
    "projected_mean": lambda n: partial(rotjax.projected_mean, cloud(n)),
    "karcher_mean": lambda n: partial(rotjax.karcher_mean, cloud(n)),
    "geodesic_median": lambda n: partial(rotjax.geodesic_median, cloud(n)),
    "karcher_mean, global": lambda n: partial(rotjax.karcher_mean, cloud(n), method="global"),
    "align_points": lambda n: partial(
        rotjax.rigid.align_points, *cloud(n).swapaxes(0, 1)[:2].copy()
    ),
    "interpolate": lambda n: partial(
        rotjax.interpolate, np.arange(n), cloud(n), np.linspace(0, n, 3 + 7919 * n % 3998)
    ),
    "synchronize": on_a_graph,
    "synchronize, threshold": partial(on_a_graph, threshold=0.1),
}
LOOPS = ["log", "projected_mean", "karcher_mean", "align_points", "interpolate", "synchronize"]


def sizes_for(job: str, count: int) -> list[int]:
    if job.startswith("synchronize"):
        return np.linspace(20, 200, min(count, 30)).astype(int).tolist()
    spread = np.geomspace(3, 4000 - count, count).astype(int) + np.arange(count)
    return spread.tolist()


def one_pass(calls: list[Call]) -> float:
    return seconds(Runner(lambda: [jax.block_until_ready(call()) for call in calls]))


def in_this_process(job: str, sizes: list[int]) -> None:
    """Print the seconds of a first and of a second pass, and the programs that were compiled."""
    jax.config.update("jax_enable_compilation_cache", False)
    calls, events = [JOBS[job](n) for n in sizes], []
    jax.jit(lambda x: -x)(1.0)  # starts the compiler
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: events.append(event)
    )
    print(one_pass(calls), one_pass(calls), sum("backend_compile" in x for x in events))


def in_a_fresh_process(job: str, sizes: list[int]) -> list[float]:
    report.progress(f"{job}, {len(sizes)} of them")
    command = [sys.executable, __file__, "--child", job, *map(str, sizes)]
    return list(map(float, subprocess.check_output(command, text=True).split()))


def loops(jobs: list[str], count: int) -> Iterator[list[str]]:
    for job in jobs:
        sizes = sizes_for(job, count)
        first, second, programs = in_a_fresh_process(job, sizes)
        yield [job, str(len(sizes)), f"{programs:.0f}", f"{first:.1f}", report.ms(second)]
    sets = [cloud(n) for n in sizes_for("", count)]
    for label, trusting in (("SciPy's mean", False), ("SciPy's mean, checking nothing", True)):
        taken = one_pass([partial(scipys_mean, R, trusting) for R in sets])
        yield [label, str(count), "", "", report.ms(taken)]


def scipys_mean(R: np.ndarray, assume_valid: bool) -> np.ndarray:
    return Rotation.from_matrix(R, assume_valid=assume_valid).mean().as_matrix()


def cost_of_padding(job: str, size: int) -> str:
    """Microseconds of a warm call, and of one that is compiled for its own shapes."""
    call = JOBS[job](size)
    arrays = [x for x in call.args if isinstance(x, np.ndarray)]
    exact = jax.jit(lambda *x: call.func(*x, *call.args[len(x) :], **call.keywords))
    runners = {"padded": call, "exact": partial(exact, *arrays)}
    times = interleaved({name: Runner(partial(one_pass, [f])) for name, f in runners.items()}, 3)
    return f"{times['padded'] * 1e6:.0f}, {times['exact'] * 1e6:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--count", type=int, default=200, help="sizes in a loop (200)")
    parser.add_argument("--only", nargs="+", default=["first", "loops", "warm"])
    parser.add_argument("--child", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        return in_this_process(options.child[0], list(map(int, options.child[1:])))

    print(report.setting())
    if "first" in options.only:
        rows = [[job, f"{in_a_fresh_process(job, [100])[0]:.2f}"] for job in options.jobs]
        print(report.table("The first call, for 100 samples or nodes", ["Job", "Seconds"], rows))
    looped = [job for job in options.jobs if job in LOOPS]
    if "loops" in options.only:
        header = ["Job", "Sizes", "Programs", "First pass (s)", "Second pass (ms)"]
        print(report.table("A loop over many sizes", header, list(loops(looped, options.count))))
    if "warm" in options.only:
        rows = [
            [
                job,
                *(
                    cost_of_padding(job, n)
                    for n in ((20, 65, 129) if "sync" in job else (5, 257, 1025))
                ),
            ]
            for job in looped
        ]
        header = ["Job", "5, or 20 nodes", "257, or 65", "1,025, or 129"]
        print(report.table("µs for a warm call, padded and not, at the worst sizes", header, rows))


if __name__ == "__main__":
    main()
