"""Compare every function of the catalog with that of an earlier commit.

    python tests/project/releases/compare.py COMMIT [PATTERN]

It compares values, first derivatives in both modes and second derivatives, in float32 and float64.
The batch has good items, items a little off the group, and every kind of bad item. Solvers compile
slowly, so they get float32 only. What the commit gave is kept in `build/`, for the next run.
"""

import argparse
import os
import pickle
import re
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[3]
PARTS = "value", "tangent", "gradient", "second"
GOOD, ROUNDED, DEFECT = 4, 4, 1e-3


def batch_of(entry, rng):
    from catalog.kinds import spoilers

    faults = [
        (position, spoil)
        for position, kind in enumerate(entry.kinds)
        for spoil in spoilers(kind.removesuffix("s"), entry)
    ]
    arguments = entry.arguments(rng, (GOOD + ROUNDED + len(faults),))
    for x in arguments:
        rounded = x[GOOD : GOOD + ROUNDED]
        rounded += DEFECT * rng.uniform(-1, 1, rounded.shape)
    for item, (position, spoil) in enumerate(faults, start=GOOD + ROUNDED):
        index = (item, 0) if entry.kinds[position].endswith("s") else item
        arguments[position][index] = spoil(np.array(arguments[position][index]))
    return arguments


def probe(entry, dtype):
    import jax
    import jax.numpy as jnp

    rng = np.random.default_rng(zlib.crc32(entry.name.encode()))
    arguments = [x.astype(dtype) for x in batch_of(entry, rng)]
    direction = [rng.normal(size=x.shape).astype(dtype) for x in arguments]
    mix = rng.normal(size=jax.eval_shape(entry.call, *arguments).shape).astype(dtype)

    def loss(x):
        value = entry.call(*x)
        return jnp.where(jnp.isfinite(value), value * mix, 0).sum(), value

    def parts(x, direction):
        found = jax.jvp(jax.grad(loss, has_aux=True), (x,), (direction,))
        (gradient, value), (second, tangent) = found
        return value, tangent, gradient, second

    return [
        np.concatenate([np.reshape(x, (len(x), -1)) for x in jax.tree.leaves(part)], 1)
        for part in jax.jit(parts)(arguments, direction)
    ]


def record(source, pattern, folder):
    """In a process of its own, as the two versions have one name."""
    sys.path[:0] = [str(source), str(ROOT / "tests")]
    import hasty

    os.environ["XLA_FLAGS"] = hasty.flags(hasty.OPTIONS)
    import catalog
    import jax

    jax.config.update("jax_enable_x64", True)
    folder.mkdir(parents=True, exist_ok=True)
    for entry in (x for x in catalog.ENTRIES if re.search(pattern, x.name)):
        for dtype in ("float32", "float64")[: 1 if entry.name in catalog.SOLVERS else 2]:
            if not (file := folder / f"{entry.name} {dtype}").exists():
                file.write_bytes(pickle.dumps(probe(entry, dtype)))
                jax.clear_caches()


def difference(new, old):
    """The largest, in eps of the largest entry of its item. What is not finite must stay so."""
    finite = np.isfinite(old)
    if new.shape != old.shape or (np.isfinite(new) != finite).any():
        return np.inf
    new, old = np.where(finite, new, 0), np.where(finite, old, 0)
    size = np.abs(old).max(1, keepdims=True)
    if new[size[:, 0] == 0].any():  # the zero derivative of a bad item
        return np.inf
    return (np.abs(new - old) / np.maximum(size, 1)).max() / np.finfo(old.dtype).eps


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("pattern", nargs="?", default="", help="of the names to compare")
    parser.add_argument("--limit", type=float, default=200, help="in eps (200)")
    parser.add_argument("--record", nargs=2, type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.record:
        return record(options.record[0], options.pattern, options.record[1])

    kept = ROOT / "build" / "compare" / options.commit
    (kept / "now").mkdir(parents=True, exist_ok=True)
    for stale in (kept / "now").iterdir():
        stale.unlink()
    archive = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", kept], input=archive, check=True)
    for source, folder in ((kept, "then"), (ROOT, "now")):
        arguments = options.commit, options.pattern, "--record", source, kept / folder
        script = source / Path(__file__).resolve().relative_to(ROOT)  # with its own catalog
        subprocess.run([sys.executable, script, *arguments], check=True)

    moved = 0
    print(f"{'eps, with exact | rounded input':40}", *(f"{part:>17}" for part in PARTS))
    for file in sorted((kept / "now").iterdir()):
        if not (kept / "then" / file.name).exists():
            print(f"{file.name:40} is new")
            continue
        pairs = zip(*(pickle.loads(x.read_bytes()) for x in (file, kept / "then" / file.name)))
        rounded = np.s_[GOOD : GOOD + ROUNDED]
        found = [
            [difference(new[items], old[items]) for items in (exact, rounded)]
            for new, old in pairs
            for exact in [np.delete(np.arange(len(old)), rounded)]
        ]
        moved += (has_moved := np.max(found) > options.limit)
        print(
            f"{file.name:40}", *(f"{a:8.0f} |{b:7.0f}" for a, b in found), "MOVED" * int(has_moved)
        )
    sys.exit(f"{moved} moved" if moved else 0)


if __name__ == "__main__":
    main()
