"""Time the readers of `rotjax.io` beside `np.loadtxt` on the same file."""

import argparse
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import report
from timing import Comparison, Runner

from rotjax import io


def compared(rows: int, path: Path) -> Iterator[Comparison]:
    """Each file repeats a thousand rows, which neither reader can profit from."""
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
    for name, (header, form, table) in files.items():
        path.write_text(header + "".join(form % tuple(x) + "\n" for x in table) * (rows // 1000))
        ours = partial(io.read_g2o if name == "g2o" else io.read_trajectory, path)
        theirs = partial(
            np.loadtxt,
            path,
            delimiter="," if "," in form else None,
            usecols=range(1, 31) if name == "g2o" else None,
        )
        yield Comparison(name, Runner(ours), "np.loadtxt", Runner(theirs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--thousands", type=int, default=1000, help="of rows in a file (1000)")
    parser.add_argument("--rounds", type=int, default=3, help="turns for each reader (3)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        jobs = compared(1000 * options.thousands, Path(folder, "poses"))
        print(report.comparisons("Reading", jobs, options.rounds))


if __name__ == "__main__":
    main()
