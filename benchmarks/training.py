"""`value_and_grad` of the usual losses, against the forms that users write by hand."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import inputs
import jax
import numpy as np
import peers
import report
from timing import interleaved, jitted

import rotjax

Job = Callable[..., Any]


class Row(NamedTuple):
    label: str
    ours: Job
    theirs: dict[str, Job]
    arrays: tuple[np.ndarray, ...]  # the last weighs the result


def with_gradient(f: Job) -> Job:
    """The value of sum(f(x) * c) and its gradient in the first x, as a function of (*x, c)."""
    return jax.value_and_grad(lambda *x: (f(*x[:-1]) * x[-1]).sum())


def rows(n: int) -> Iterator[Row]:
    a, b = (inputs.rotations(n, "float32", seed) for seed in (0, 1))
    w = inputs.vectors(n, "float32")
    c, x = w[:, 0].copy(), inputs.vectors(2 * n, "float32").reshape(n, 6)
    yield Row("geodesic loss", rotjax.distance, {"arccos": peers.arccos_distance}, (a, b, c))
    yield Row(
        "6D loss",
        lambda x, b: rotjax.distance(rotjax.from_6d(x), b),
        {"Gram-Schmidt, arccos": lambda x, b: peers.arccos_distance(peers.gram_schmidt(x), b)},
        (x, b, c),
    )
    for job, arrays in (("exp", (w, a)), ("log", (a, w))):
        theirs = {name: peers.ON_JAX[name][job] for name in ("jaxlie", "jax.scipy")}
        yield Row(job, getattr(rotjax, job), theirs, arrays)


def run(n: int, rounds: int) -> str:
    lines = []
    for label, ours, theirs, arrays in rows(n):
        report.progress(f"gradient: {label}")
        for name, f in theirs.items():
            peers.check_agreement(f"{label}: {name}", ours(*arrays[:-1]), f(*arrays[:-1]))
        runners = {name: jitted(with_gradient(f), *arrays) for name, f in theirs.items()}
        if label in peers.ROMA_LOSSES:
            runners |= peers.on_torch("RoMa", peers.ROMA_LOSSES[label], *arrays, gradient=True)
        rivals = list(runners)
        runners["rotjax"] = jitted(with_gradient(ours), *arrays)
        seconds = interleaved(runners, rounds)
        rival = min(rivals, key=seconds.__getitem__)
        times = [report.ms(seconds["rotjax"]), rival, report.ms(seconds[rival])]
        ratio, compiling = seconds[rival] / seconds["rotjax"], runners["rotjax"].compile_seconds
        everyone = ", ".join(f"{name} {report.ms(seconds[name])}" for name in rivals)
        lines.append((label, *times, f"{ratio:.2f}×", f"{compiling:.1f}", everyone))
    header = [
        "Job",
        "rotjax (ms)",
        "Fastest peer",
        "Peer (ms)",
        "Ratio",
        "Compile (s)",
        "Every peer (ms)",
    ]
    return report.table("Value and gradient, float32", header, lines)
