"""The machine, and rows of results: as progress lines, as Markdown tables and as JSON."""

import json
import os
import platform
import re
import statistics
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

Row = dict[str, Any]
PACKAGES = "rotjax jax jaxlib numpy scipy jaxlie roma torch orix gtsam pycolmap"
LEFT_OUT: dict[str, str] = {}  # each peer that did not run, and why


def linux_says(path: str, pattern: str) -> str | None:
    found = re.search(pattern, Path(path).read_text()) if Path(path).exists() else None
    return found[1] if found else None


def cache_bytes() -> int:
    """JAX does not tell it. Linux does for a CPU, and 64 MiB is more than an H100's."""
    levels = Path("/sys/devices/system/cpu/cpu0/cache").glob("index*/size")
    sizes = [1024 * int(x.read_text().strip("K\n")) for x in levels]
    return max(sizes) if sizes and jax.default_backend() == "cpu" else 2**26


def begin(**options: Any) -> dict[str, Any]:
    """Print the setting, and return the record that the suites' rows will join."""
    versions = {x: y.version for x in PACKAGES.split() for y in metadata.distributions(name=x)}
    setting = {
        "device": jax.devices()[0].device_kind,
        "processor": linux_says("/proc/cpuinfo", r"model name\s*: (.*)") or platform.machine(),
        "cores": os.cpu_count(),
        "versions": {"python": platform.python_version(), **versions},
        **options,
    }
    print("".join(f"- {name}: {cell(x)}\n" for name, x in setting.items()), flush=True)
    return setting | {"left_out": LEFT_OUT, "suites": {}}


def leave_out(peer: str, reason: Any) -> None:
    if peer not in LEFT_OUT:
        LEFT_OUT[peer] = str(reason).partition("\n")[0]
        print(f"Left out {peer}: {LEFT_OUT[peer]}\n", flush=True)


def cell(value: Any) -> str:
    """Three significant digits, however small the number."""
    if isinstance(value, dict):
        return ", ".join(f"{name} {cell(x)}" for name, x in value.items())
    if isinstance(value, float):
        return f"{value:,.0f}" if 999 < value < 1e5 else f"{value:.3g}"
    return str(value)


def update(row: Row, results: dict[str, Any], path: Path | None) -> None:
    """The file is written after each job, so that a run that is cut short loses little."""
    print(" | ".join(map(cell, row.values())), file=sys.stderr, flush=True)
    if path:
        strict = json.loads(json.dumps(results), parse_constant=lambda _: None)  # JSON has no NaN
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(strict, indent=1))


def show(title: str, rows: list[Row], groups: list[str]) -> None:
    """The ratios are summed up over the jobs whose names hold each word of `groups`."""
    totals = []
    for word in groups:
        if chosen := [row for row in rows if word in row["Job"] and "Compile ratio" in row]:
            for name, f in (("Geometric mean", statistics.geometric_mean), ("Least", min)):
                found = {x: f([row[x] for row in chosen]) for x in ("Ratio", "Compile ratio")}
                totals.append({"Job": f"{name} of {len(chosen)} {word}".strip(), **found})
    header = list(dict.fromkeys(column for row in rows for column in row))
    body = [[cell(row.get(column, "")) for column in header] for row in rows + totals]
    lines = [f"| {' | '.join(line)} |" for line in (header, ["---"] * len(header), *body)]
    print(f"## {title}\n", *lines, "", sep="\n", flush=True)
