"""What a few hard sets cost a batch, and what rejection costs a sampler."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import inputs
import jax
import numpy as np
import report
from timing import Comparison, Wanted, chosen, interleaved, jitted

import rotjax
from rotjax import fisher, igso3, rigid, symmetry

LENGTH = 48
Arrays = tuple[np.ndarray, ...]


class Job(NamedTuple):
    call: Callable[..., Any]
    make: Callable[[int, bool], Arrays]  # so many sets, easy or hard
    cost: int = 1  # by which the batch is made smaller


def rotations(count: int, hard: bool) -> Arrays:
    return (inputs.sets(count, LENGTH, "float32", noise=1.2 if hard else 0.05),)


def clouds(count: int, hard: bool) -> Arrays:
    source = inputs.vectors(count * LENGTH, "float32").reshape(count, LENGTH, 3)
    source[..., 1:] *= 0.01 if hard else 1
    return source @ inputs.rotations(count, "float32").mT + 1, source


def in_segments(mean: Callable[..., Any]) -> Callable[..., Any]:
    def of_sets(R: jax.Array) -> Any:
        ids = jax.lax.optimization_barrier(np.arange(R.size // 9) // LENGTH)
        return mean(R.reshape(-1, 3, 3), segment_ids=ids, num_segments=len(R))

    return of_sets


def jobs() -> dict[str, Job]:
    cubic = symmetry.group("O")
    return {
        "karcher_mean": Job(rotjax.karcher_mean, rotations),
        "karcher_mean[global]": Job(partial(rotjax.karcher_mean, method="global"), rotations, 16),
        "geodesic_median": Job(rotjax.geodesic_median, rotations),
        "chordal_median": Job(rotjax.chordal_median, rotations),
        "robust_mean": Job(rotjax.robust_mean, rotations),
        "segment_mean": Job(in_segments(rotjax.segment_mean), rotations),
        "symmetry.mean": Job(partial(symmetry.mean, group=cubic), rotations),
        "symmetry.segment_mean": Job(
            in_segments(partial(symmetry.segment_mean, group=cubic)), rotations
        ),
        "rigid.align_points": Job(rigid.align_points, clouds),
    }


def measure(job: Job, count: int, rounds: int, share: float = 0.01) -> list[str]:
    few = 2 * max(round(share * count / 2), 1)  # an odd batch would be slow for another reason
    easy, hard = job.make(count, False), job.make(count, True)
    places = np.random.default_rng(0).permutation(count)[:few]
    mixed = [x.copy() for x in easy]
    for x, y in zip(mixed, hard):
        x[places] = y[places]
    whole = jax.jit(job.call)  # one program serves all three batches
    runners = {
        "mixed": jitted(whole, *mixed),
        "easy": jitted(whole, *easy),
        "hard": jitted(whole, *hard),
        "few": jitted(whole, *(x[places] for x in hard)),
    }
    t = interleaved(runners, rounds)
    apart = t["easy"] * (1 - few / count) + t["few"]
    compiling = f"{runners['mixed'].compile_seconds:.1f}"
    return [*map(report.ms, t.values()), f"{t['mixed'] / apart:.2f}", compiling]


def samplers(n: int, wanted: Wanted) -> Iterator[Comparison]:
    key, R = jax.random.key(0), inputs.rotations(n, "float32")
    sigma = np.geomspace(0.05, 2, n, dtype="float32")
    every = {
        "fisher.sample": {
            "one F": lambda: jitted(partial(fisher.sample, shape=n), key, 30 * R[0]),
            "an F for each": lambda: jitted(fisher.sample, key, 30 * R),
        },
        "igso3.sample": {
            "one σ": lambda: jitted(partial(igso3.sample, shape=n), key, R[0], np.float32(1)),
            "a σ for each": lambda: jitted(igso3.sample, key, R, sigma),
        },
    }
    for name, cases in chosen(every, wanted).items():
        uniform = jitted(partial(rotjax.random, shape=n, dtype="float32"), key)
        for case, build in cases.items():
            yield Comparison(f"{name}, {case}", build(), "random", uniform)


def run(n: int, rounds: int, wanted: Wanted) -> str:
    rows = []
    for name, job in chosen(jobs(), wanted).items():
        count = max(n // (64 * job.cost), 4)
        rows.append([name, f"{count:,}", *measure(job, count, rounds)])
        report.progress(" ".join(rows[-1]))
    header = ["Job", "Sets", "1% hard (ms)", "All easy", "All hard", "The 1% alone"]
    header += ["Together over apart", "Compiling (s)"]
    uneven = report.table(f"Uneven batches, in sets of {LENGTH}", header, rows)
    return uneven + report.comparisons("Samplers", samplers(n, wanted), rounds)
