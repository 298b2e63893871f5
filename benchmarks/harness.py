"""Compile contenders, check that they agree, and time them side by side."""

import argparse
import importlib
import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .report import Row, leave_out

Function = Callable[..., Any]
Job = Callable[[], Row]
Jobs = Iterator[tuple[str, Job]]
settings = argparse.Namespace()  # the command's options


def optional(module: str) -> Any:
    """A peer's module, or None."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        return leave_out(module, error)


class Runner(NamedTuple):
    f: Function
    arguments: Callable[[], Any] = tuple  # is called before each run, and not timed
    compile_seconds: float | None = None

    def run(self) -> tuple[Any, float]:
        """The result, and the seconds until it was ready."""
        arguments = self.arguments()
        start = time.perf_counter()
        result = jax.block_until_ready(self.f(*arguments))
        return result, time.perf_counter() - start


def jitted(f: Function, *arrays: Any) -> Runner:
    """`f`, traced and compiled from empty caches, for arrays that are already on the device."""
    on_device = jax.block_until_ready(jax.device_put(arrays))
    jax.clear_caches()
    program, seconds = Runner(lambda: jax.jit(f).lower(*on_device).compile()).run()
    return Runner(program, lambda: on_device, seconds)


def eager(f: Function, *arrays: Any) -> Runner:
    return Runner(f, lambda: arrays)


def with_gradient(f: Function) -> Function:
    """The value of sum(f(x) * c) and its gradient in the first x, as a function of (*x, c)."""
    return jax.value_and_grad(lambda *x: (f(*x[:-1]) * x[-1]).sum())


def nbytes(arrays: Any) -> int:
    return sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(arrays))


def limit(unit: str, size: int) -> Runner:
    """A plain sum that reads so many bytes, or a plain copy that reads half and writes half."""
    f, count = {"Reads": (jnp.sum, size // 4), "Copies": (jnp.negative, size // 8)}[unit]
    return jitted(f, np.ones(count, "float32"))


def interleaved(runners: Mapping[str, Runner]) -> dict[str, float]:
    """The median milliseconds of each. They take turns, so that a busy machine slows all alike."""
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(settings.rounds):
        for name, runner in runners.items():
            time.sleep(0.02)  # lets the threads of the last library stop spinning
            end = time.perf_counter() + 0.06
            burst = [runner.run()[1]]
            while time.perf_counter() < end:
                burst.append(runner.run()[1])
            times[name].append(statistics.median(burst[1:] or burst))  # the first call warms up
    return {name: 1e3 * statistics.median(turns) for name, turns in times.items()}


def difference(ours: Any, theirs: Any) -> float:
    """Relative, and in nearly all entries, as peers lose digits at a few half turns and ties."""
    if np.shape(ours) != np.shape(theirs):
        return np.inf
    ours, theirs = (np.ravel(x)[: 2**20] for x in (ours, theirs))
    return float(np.quantile(np.abs(ours - theirs), 0.999) / np.abs(ours).max())


def compare(
    ours: Runner,
    peers: Mapping[str, Callable[[], Runner]],
    unit: str | None = None,
    view: Function | None = np.asarray,
    tolerance: float | None = None,
) -> Row:
    """Time `ours` beside its peers, and in a `unit` of "Reads" or "Copies" of its own bytes.

    Each result goes through `view`, and must then agree with ours, by default in half its digits.
    With no `view`, the peers do other work and only set a scale.
    """
    result, rivals, gaps = jax.device_get(ours.run()[0]), {}, {}
    for name, prepare in peers.items():
        try:
            theirs = (runner := prepare()).run()[0]
        except Exception as error:  # such as a library's limit on the batch
            leave_out(f"{name} for {jax.tree.map(np.shape, ours.arguments())}", repr(error))
            continue
        rivals[name] = runner
        if view:
            theirs = jax.tree.map(lambda x: x.numpy(force=True) if hasattr(x, "cpu") else x, theirs)
            gaps[name] = difference(expected := view(result), view(jax.device_get(theirs)))
    moved = (ours.arguments(), result if unit == "Copies" else ())
    plain = {unit: limit(unit, nbytes(moved))} if unit else {}
    ms = interleaved({"rotjax": ours, **rivals, **plain})

    row: Row = {"ms": ms["rotjax"], **{name: ms["rotjax"] / ms[name] for name in plain}}
    if rivals:
        best = min(rivals, key=ms.__getitem__)
        row |= {"Ratio": ms[best] / ms["rotjax"], "Peers (ms)": {x: ms[x] for x in rivals}}
    if ours.compile_seconds:
        row["Compile (s)"] = ours.compile_seconds
        if compiling := [x.compile_seconds for x in rivals.values() if x.compile_seconds]:
            row["Compile ratio"] = min(compiling) / ours.compile_seconds
    if gaps:
        row["Difference"] = float(np.max(list(gaps.values())))
        tolerance = tolerance or np.finfo(expected.dtype).eps ** 0.5
        if wrong := [name for name, gap in gaps.items() if not gap <= tolerance]:
            row["Fault"] = f"rotjax differs from {', '.join(wrong)}"
    return row
