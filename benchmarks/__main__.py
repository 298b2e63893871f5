"""Measure rotjax beside its peers, on the device that JAX has."""

import os

os.environ["SCIPY_ARRAY_API"] = "1"  # lets SciPy be jitted; it reads this on import
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # PyTorch shares the GPU

import argparse
import importlib
import math
import pkgutil
import re
import traceback
from itertools import takewhile
from pathlib import Path

import jax

from . import report, suites
from .harness import Job, Row, settings

SUITES = [module.name for module in pkgutil.iter_modules(suites.__path__)]


def parse() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("names", nargs="+", metavar="NAME", help=f"suites of {SUITES}, then words to filter jobs")
    add("--size", type=int, help="rotations in a job (by default, enough to outgrow the cache)")
    add("--rounds", type=int, default=3, help="turns for each library (3)")
    add("--files", nargs="+", type=Path, default=[], help="graphs, as .g2o or .npz")
    add("--against", metavar="COMMIT", help="an earlier rotjax, for functions and traffic")
    add("--save", type=Path, metavar="FILE", help="write the results and the machine as JSON")
    parser.parse_intermixed_args(namespace=settings)
    if settings.names[0] == "traffic":  # CUDA's compiler is lost if JAX finds no device for it
        jax.config.update("jax_platforms", "cpu")
    if settings.size is None:  # so many float32 quaternions fill the cache twice
        settings.size = 2 ** math.ceil(math.log2(2 * report.cache_bytes() / 16))
    if settings.names[0] not in SUITES:
        parser.error(f"{settings.names[0]} is no suite. Choose from {', '.join(SUITES)}")
    if settings.rounds < 1 or settings.size < 256:
        parser.error("--rounds must be at least 1, and --size at least 256")


def attempt(name: str, job: Job) -> Row:
    """A job that fails does not cost the others their turn."""
    jax.config.update("jax_enable_x64", "float64" in name)
    try:
        return {"Job": name, **job()}
    except Exception as error:
        traceback.print_exc()
        return {"Job": name, "Fault": repr(error)[:200]}


def main() -> None:
    parse()
    jax.config.update("jax_enable_compilation_cache", False)
    jax.config.update("jax_default_matmul_precision", "highest")  # or the peers would use TF32
    chosen = list(takewhile(SUITES.__contains__, settings.names))
    words = [re.compile(rf"(?<![\w.])({x})(?![\w.])") for x in settings.names[len(chosen) :]]
    results, faults = report.begin(size=settings.size, rounds=settings.rounds), []
    for title in chosen:
        suite = importlib.import_module(f"{suites.__name__}.{title}")
        rows = results["suites"][title] = []
        for name, job in suite.jobs():
            if all(word.search(name) for word in words):
                rows.append(attempt(name, job))
                report.update(rows[-1], results, settings.save)
        report.show(title, rows, getattr(suite, "GROUPS", []))
        faults += [f"{row['Job']}: {row['Fault']}" for row in rows if "Fault" in row]
        faults += [] if rows else [f"no job of {title} has all these words"]
    if faults:
        raise SystemExit("\n".join(f"error: {fault}" for fault in faults))


main()
