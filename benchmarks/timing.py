"""Time functions side by side."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import jax

T = TypeVar("T")
Wanted = list[str] | None  # names of functions, or None for all


class Runner(NamedTuple):
    call: Callable[[], Any]  # returns only when the work is done
    compile_seconds: float = 0.0


class Comparison(NamedTuple):
    job: str
    ours: Runner
    rival: str
    theirs: Runner


def chosen(jobs: Mapping[str, T], wanted: Wanted) -> dict[str, T]:
    return {name: job for name, job in jobs.items() if not wanted or name in wanted}


def jitted(f: Callable[..., Any], *arrays: Any) -> Runner:
    """`f`, compiled ahead of time for arrays that are already on the device."""
    arguments = jax.block_until_ready(jax.device_put(arrays))
    start = time.perf_counter()
    program = jax.jit(lambda *x: f(*x)).lower(*arguments).compile()
    return Runner(lambda: jax.block_until_ready(program(*arguments)), time.perf_counter() - start)


def interleaved(runners: Mapping[str, Runner], rounds: int) -> dict[str, float]:
    """The median seconds of each. They take turns, so that a busy machine slows all alike."""
    times: dict[str, list[float]] = {name: [] for name in runners}
    for turn in range(rounds):
        for name, runner in runners.items():
            if turn >= 3 and min(times[name]) > 0.2:
                continue
            time.sleep(0.02)  # lets the threads of the last library stop spinning
            burst = [seconds(runner)]
            while sum(burst) < 0.06:
                burst.append(seconds(runner))
            times[name].append(statistics.median(burst[1:] or burst))  # the first call warms up
    return {name: statistics.median(values) for name, values in times.items()}


def seconds(runner: Runner) -> float:
    start = time.perf_counter()
    runner.call()
    return time.perf_counter() - start
