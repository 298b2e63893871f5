"""The readers of `rotjax.io` beside `np.loadtxt` on the same file."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from rotjax import io

from ..harness import Jobs, Row, Runner, compare, settings


def measure(header: str, form: str, table: np.ndarray) -> Row:
    """The file repeats the table, which neither reader can profit from."""
    repeats, is_graph = min(settings.size // 256, 1000), form.startswith("EDGE")
    read, rows = io.read_g2o if is_graph else io.read_trajectory, repeats * len(table)
    delimiter, columns = "," if "," in form else None, range(1, 31) if is_graph else None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "poses")
        path.write_text(header + "".join(form % tuple(x) + "\n" for x in table) * repeats)
        loadtxt = Runner(partial(np.loadtxt, path, delimiter=delimiter, usecols=columns))
        row = compare(Runner(lambda: read(path)), {"np.loadtxt": lambda: loadtxt}, view=None)
        tracemalloc.start()
        read(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return row | {"µs a row": 1e3 * row["ms"] / rows, "Peak kB a row": peak / 1e3 / rows}


def jobs() -> Jobs:
    rng = np.random.default_rng(0)
    numbers, times = rng.normal(size=(1000, 21)), 1305031098 + np.arange(1000) / 100
    q = numbers[:, :4] / np.linalg.norm(numbers[:, :4], axis=1, keepdims=True)
    pose, pairs = np.c_[numbers[:, 4:7], q], rng.integers(1000, size=(1000, 2))
    tum, euroc = np.c_[times, pose], np.c_[times * 1e9, pose, numbers[:, :9]]
    kitti = np.tile(np.eye(3, 4).ravel(), (1000, 1)) + 1e-6 * numbers[:, :12]
    files = {
        "TUM, four decimals": ("", " ".join(["%.4f"] * 8), tum),
        "TUM, from np.savetxt": ("", " ".join(["%.18e"] * 8), tum),
        "EuRoC": ("#t,x,y,z,qw,qx,qy,qz" + ",v" * 9 + "\n", "%d" + ",%.6f" * 16, euroc),
        "KITTI": ("", " ".join(["%.6e"] * 12), kitti),
        "g2o": ("", "EDGE_SE3:QUAT %d %d" + " %.6g" * 28, np.c_[pairs, pose, numbers]),
    }
    for name, file in files.items():
        yield name, partial(measure, *file)
