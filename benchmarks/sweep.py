"""Every public function, its gradient and an odd batch, against a copy of its input."""

import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np
import report
from timing import interleaved, jitted
from training import with_gradient

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import catalog


def measure(entry: Any, n: int, rounds: int) -> tuple[str, ...]:
    in_sets = any(kind.endswith("s") for kind in entry.kinds)
    batch = 2 * (n // (2 * catalog.N if in_sets else 2))
    odd = [x.astype("float32") for x in entry.arguments(np.random.default_rng(0), (batch + 1,))]
    arrays = [x[:batch] for x in odd]
    weights = np.ones(jax.eval_shape(entry.call, *arrays).shape, "float32")
    runners = {
        "value": jitted(entry.call, *arrays),
        "gradient": jitted(with_gradient(entry.call), *arrays, weights),
        "odd": jitted(entry.call, *odd),
        "copy": jitted(lambda *x: [-y for y in x], *arrays),
    }
    value, gradient, uneven, copy = interleaved(runners, rounds).values()
    ratios = value / copy, gradient / copy, gradient / value, uneven / value
    return entry.name, report.ms(value), report.ms(gradient), *(f"{x:.1f}" for x in ratios)


def run(n: int, rounds: int, wanted: list[str] | None) -> str:
    rows = []
    for entry in catalog.ENTRIES:
        if wanted is None or entry.name in wanted:
            rows.append(measure(entry, n, min(rounds, 3)))
            report.progress(" ".join(rows[-1]))
    header = ["Function", "Value (ms)", "Gradient (ms)", "Value / copy", "Gradient / copy"]
    header += ["Gradient / value", "Odd / even batch"]
    return report.table(f"Every function, float32; sets of {catalog.N}", header, rows)
