"""Averaging at scale: a few hard sets in a batch, one huge set, and a file."""

import tempfile
import threading
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import rotjax
from rotjax import rigid, symmetry

from .. import inputs
from ..harness import Function, Jobs, Row, Runner, compare, interleaved, jitted, settings
from ..report import linux_says

LENGTH, CHUNK = 48, 2**18


def in_segments(R: jax.Array, weights: jax.Array | None = None) -> jax.Array:
    """Each set is a segment, by ids that XLA cannot fold."""
    ids = jax.lax.optimization_barrier(jax.numpy.arange(R.size // 9) // R.shape[1])
    flat = None if weights is None else weights.ravel()
    return rotjax.segment_mean(R.reshape(-1, 3, 3), ids, len(R), flat)


MEANS: dict[str, Function] = {
    "projected_mean": rotjax.projected_mean,
    "log_mean": rotjax.log_mean,
    "power_mean": partial(rotjax.power_mean, s=0.5),
    "karcher_mean": rotjax.karcher_mean,
    "karcher_mean, global": partial(rotjax.karcher_mean, method="global"),
    "geodesic_median": rotjax.geodesic_median,
    "chordal_median": rotjax.chordal_median,
    "robust_mean": rotjax.robust_mean,
    "segment_mean": in_segments,
    "symmetry.mean": lambda R, weights=None: symmetry.mean(R, symmetry.group("O"), weights),
}


def batch(f: Function, count: int, hard: bool) -> Any:
    if f is rigid.align_points:
        return inputs.clouds(count, LENGTH, width=0.01 if hard else 1)
    return [inputs.sets(count, LENGTH, noise=1.2 if hard else 0.05)]


def together_and_apart(f: Function, count: int) -> Row:
    few = 2 * max(round(count / 200), 1)  # an odd batch would be slow for another reason
    easy, hard, mixed = batch(f, count, False), batch(f, few, True), batch(f, count, False)
    for x, y in zip(mixed, hard):
        x[np.random.default_rng(0).permutation(count)[:few]] = y
    whole, on_device = jitted(f, *mixed), jax.device_put(easy)
    all_easy = whole._replace(arguments=lambda: on_device)
    ms = interleaved({"1% hard": whole, "all easy": all_easy, "the 1% alone": jitted(f, *hard)})
    apart = ms["all easy"] * (1 - few / count) + ms["the 1% alone"]
    return {"Together over apart": ms["1% hard"] / apart, "Batches (ms)": ms}


def memory_over_input(f: Function) -> Row:
    R, weights = (jax.ShapeDtypeStruct((1, 2**23, *x), "float32") for x in ((3, 3), ()))
    programs: Any = (jax.jit(f).lower(R, weights=x).compile() for x in (None, weights))
    plain, weighted = (x.memory_analysis().temp_size_in_bytes / (4 * R.size) for x in programs)
    return {"Memory over input": plain, "With weights": weighted}


class Counted:
    """An array that counts how often its first row is read."""

    def __init__(self, array: np.ndarray) -> None:
        self.array, self.shape, self.passes = array, array.shape, 0

    def __getitem__(self, rows: slice) -> np.ndarray:
        self.passes += rows.start == 0
        return self.array[rows]


def peak_memory(runner: Runner) -> float:
    """The most GB that the process holds while it runs, without mapped files. Only Linux tells."""
    seen: list[float] = []
    (thread := threading.Thread(target=runner.run)).start()
    while not seen or thread.is_alive():
        seen.append(float(linux_says("/proc/self/status", r"RssAnon:\s*(\d+)") or "nan"))
        thread.join(0.05)
    return 1024 * max(seen) / 1e9


def from_a_file(method: Any, count: int) -> Row:
    """The file is written first, so the system's cache holds as much of it as fits."""
    starts, block = range(0, count, CHUNK), inputs.sets(1, min(CHUNK, count))[0]
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "rotations")).open("wb") as file:
            for start, turn in zip(starts, 0.1 * inputs.normal(len(starts), 3)):
                np.asarray(rotjax.compose(rotjax.exp(turn), block))[: count - start].tofile(file)
        R = np.memmap(path, "float32", "r", shape=(count, 3, 3))
        mean, counted = partial(rotjax.chunked_mean, method=method), Counted(R)
        held = peak_memory(Runner(partial(mean, counted)))
        plain = Runner(lambda: sum(np.array(R[k : k + CHUNK]).sum() for k in starts))
        row = compare(Runner(partial(mean, R)), {"NumPy's sum": lambda: plain}, view=None)
    reads = 1 / (row["Ratio"] * counted.passes)
    return row | {"Passes": counted.passes, "Reads in a pass": reads, "Memory (GB)": held}


def jobs() -> Jobs:
    for name, f in (MEANS | {"rigid.align_points": rigid.align_points}).items():
        count = max(settings.size // (1024 if "global" in name else 64), 4)
        yield f"uneven, {name}, {count}×{LENGTH}", partial(together_and_apart, f, count)
    for name, f in MEANS.items():
        yield f"memory, {name}", partial(memory_over_input, f)
    count = min(512 * settings.size, 4 * 10**9 // 36)
    for method in ("projected", "karcher", "median"):
        yield f"file, {method}, {count}", partial(from_a_file, method, count)
