"""The value and the gradient of every function of the catalog, also at an earlier commit.

A function of several arguments is timed again with arguments that its items share.
"""

import importlib
import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..harness import Function, Jobs, Row, compare, jitted, settings
from ..peers import arccos_distance

GROUPS = ["value", "gradient"]
ROOT = Path(__file__).parents[2]

# The unchecked forms that are hardest to keep up with.
PLAIN: dict[str, Function] = {
    "apply": lambda R, v: jnp.einsum("...ij,...j->...i", R, v),
    "compose": jnp.matmul,
    "distance": arccos_distance,
    "pairwise_distance": lambda a, b: arccos_distance(a[..., None, :, :], b[..., None, :, :, :]),
    "quat.distance": lambda a, b: 2 * jnp.arccos(jnp.abs((a * b).sum(-1)).clip(max=1 - 1e-7)),
    "to_6d": lambda R: jnp.concatenate([R[..., 0], R[..., 1]], -1),
}


def as_a_table(arrays: list[np.ndarray]) -> list[np.ndarray]:
    side = math.isqrt(len(arrays[0]))
    return [arrays[0][:side, None], *(x[:side] for x in arrays[1:])]


SHARINGS: dict[str, Function] = {
    "first shared": lambda arrays: [arrays[0][:1], *arrays[1:]],
    "others shared": lambda arrays: [arrays[0], *(x[:1] for x in arrays[1:])],
    "table": as_a_table,
}


def catalog_of(source: str | Path) -> dict[str, Any]:
    """The catalog of the checkout in that folder, by name. Any other rotjax stays as it is."""
    ours = re.compile(r"(rotjax|catalog|reference)\b").match
    loaded = {name: sys.modules.pop(name) for name in list(filter(ours, sys.modules))}
    sys.path[:0] = str(source), str(Path(source, "tests"))
    entries = importlib.import_module("catalog").ENTRIES
    del sys.path[:2]
    sys.modules.update(loaded)
    return {entry.name: entry for entry in entries}


def arguments(entry: Any, size: int) -> list[np.ndarray]:
    """About `size` float32 items. Sets hold 64, unless the catalog fixes their length."""
    rng, in_sets = np.random.default_rng(0), [kind.endswith("s") for kind in entry.kinds]
    short = max((len(x) for x, y in zip(entry.arguments(rng, ()), in_sets) if y), default=1)
    length = short if short == 1 or entry.has_fixed_length else 64
    if re.search("4d|svd|pairwise|global|graph", entry.name):  # far more work for each item
        size //= 64
    batch = 2 * max(size // (2 * length), 1) + size % 2
    found = [x.astype("float32") for x in entry.arguments(rng, (batch, -(-length // short)))]
    return [
        x.reshape(batch, -1, *x.shape[3:])[:, :length] if is_set else x[:, 0]
        for x, is_set in zip(found, in_sets)
    ]


def with_a_loss(f: Function) -> Function:
    return jax.value_and_grad(lambda *x: (f(*x) ** 3).sum())


def versions() -> Iterator[tuple[str, Any, dict[str, Function]]]:
    """Each entry's value and its gradient, "now" and at the earlier commit if one is given."""
    catalogs = {"now": catalog_of(ROOT)}
    if commit := settings.against:
        archive = subprocess.check_output(["git", "archive", commit, "rotjax", "tests"], cwd=ROOT)
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
            catalogs[commit] = catalog_of(folder)
    for name, entry in catalogs["now"].items():
        calls = {version: x[name].call for version, x in catalogs.items() if name in x}
        yield f"{entry.name}, value", entry, calls
        yield f"{entry.name}, gradient", entry, {x: with_a_loss(f) for x, f in calls.items()}


def measure(entry: Any, calls: dict[str, Function], share: Function = list) -> Row:
    """An earlier result may have been wrong, so it is for the tests to compare them."""
    arrays = share(arguments(entry, settings.size))
    runners = {version: partial(jitted, f, *arrays) for version, f in calls.items()}
    return compare(runners.pop("now")(), runners, "Copies", view=None)


def jobs() -> Jobs:
    for name, entry, calls in versions():
        if plain := PLAIN.get(entry.name):
            calls = calls | {"plain JAX": with_a_loss(plain) if "gradient" in name else plain}
        yield name, partial(measure, entry, calls)
        # The suite `averages` has the means on shared samples.
        if len(entry.kinds) > 1 and entry.kinds[1] != "weights" and "shared" not in name:
            for sharing, share in SHARINGS.items():
                yield f"{name}, {sharing}", partial(measure, entry, calls, share)
