"""rotjax against itself: gradients, `vmap`, first gradients, single calls and growth with size."""

import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import inputs
import jax
import numpy as np
import report
from timing import Runner, Wanted, chosen, interleaved, jitted
from training import with_gradient

import rotjax

MEANS: dict[str, Callable[..., Any]] = {
    "projected_mean": rotjax.projected_mean,
    "karcher_mean": rotjax.karcher_mean,
    "power_mean": partial(rotjax.power_mean, s=0.5),
    "log_mean": rotjax.log_mean,
    "geodesic_median": rotjax.geodesic_median,
    "chordal_median": rotjax.chordal_median,
}
Figure = tuple[str, float]


def quotient(slow: Runner, fast: Runner, rounds: int) -> float:
    seconds = interleaved({"slow": slow, "fast": fast}, rounds)
    return seconds["slow"] / seconds["fast"]


def transforms(n: int, rounds: int, wanted: Wanted) -> Iterator[Figure]:
    for dtype in ("float32", "float64"):
        R = inputs.sets(n // 64, 64, dtype)
        for name, mean in chosen(MEANS, wanted).items():
            ratio = quotient(jitted(with_gradient(mean), R, R[:, 0]), jitted(mean, R), rounds)
            yield f"`value_and_grad` over forward, {name}, {dtype}", ratio
    for name, arrays in chosen(jobs(n), wanted).items():
        f = getattr(rotjax, name)
        ratio = quotient(jitted(jax.vmap(f), *arrays), jitted(f, *arrays), rounds)
        yield f"`vmap` over batched, {name}", ratio


def jobs(n: int) -> dict[str, tuple[np.ndarray, ...]]:
    R, sets = inputs.rotations(n, "float32"), inputs.sets(max(n // 64, 1), 64, "float32")
    return {
        "exp": (inputs.vectors(n, "float32"),),
        "log": (R,),
        "distance": (R, R[::-1].copy()),
        "project": (inputs.noisy(n, "float32"),),
        "projected_mean": (sets,),
        "karcher_mean": (sets,),
    }


def first_gradients(wanted: Wanted) -> Iterator[Figure]:
    def seconds(f: Callable[..., Any], *arrays: Any) -> float:
        jax.clear_caches()
        start = time.perf_counter()
        jax.block_until_ready(f(*arrays))
        return time.perf_counter() - start

    R = inputs.sets(16, 64, "float32")
    for name, mean in chosen(MEANS, wanted).items():
        yield f"first gradient in s, {name}", seconds(jax.jit(with_gradient(mean)), R, R[:, 0])


def single_calls(rounds: int, wanted: Wanted) -> Iterator[Figure]:
    for name, arrays in chosen(jobs(1), wanted).items():
        one = [jax.device_put(x[0, :1] if name.endswith("mean") else x[0]) for x in arrays]
        call = partial(getattr(rotjax, name), *one)
        runner = Runner(lambda call=call: call().block_until_ready())  # type: ignore[misc]
        runner.call()
        yield (
            f"one rotation outside `jit` in µs, {name}",
            interleaved({name: runner}, rounds)[name] * 1e6,
        )


def working_memory(f: Callable[..., Any], *arrays: Any) -> int:
    """The bytes that XLA reserves beyond the input."""
    memory: Any = jax.jit(f).lower(*arrays).compile().memory_analysis()
    return memory.temp_size_in_bytes + memory.output_size_in_bytes


def growth(n: int, rounds: int, wanted: Wanted) -> Iterator[Figure]:
    """Linear growth gives 10. It starts from 4n, as smaller inputs have the cache on their side."""
    larger = jobs(40 * n)
    for name, small in chosen(jobs(4 * n), wanted).items():
        f, large = getattr(rotjax, name), larger[name]
        ratio = quotient(jitted(f, *large), jitted(f, *small), min(rounds, 3))
        yield f"time at ten times the size, {name}", ratio
        ratio = working_memory(f, *large) / working_memory(f, *small)
        yield f"memory at ten times the size, {name}", ratio
    R = jax.ShapeDtypeStruct((10**7, 3, 3), np.float32)
    ratio = working_memory(rotjax.karcher_mean, R) / (4 * R.size)
    yield "memory over input, karcher_mean of ten million", ratio
    R = jax.ShapeDtypeStruct((n, 3, 3), np.float32)
    methods: list[Any] = ["projected", "karcher", "median"]
    if wanted and "smooth" not in wanted:
        return
    for method, taps in itertools.product(methods, (31, 101)):
        used = working_memory(partial(rotjax.smooth, method=method), R, np.ones(taps, "float32"))
        yield f"memory over input, smooth, {method}, {taps} taps", used / (4 * R.size)


def run(n: int, rounds: int, wanted: Wanted) -> str:
    rows = []
    for figures in (
        transforms(n, rounds, wanted),
        first_gradients(wanted),
        single_calls(rounds, wanted),
        growth(n, rounds, wanted),
    ):
        for what, value in figures:
            report.progress(f"{what}: {value:.2f}")
            rows.append((what, f"{value:.2f}"))
    return report.table("Overheads", ["What", "Measured"], rows)
