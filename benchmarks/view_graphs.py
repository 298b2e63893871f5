"""Time `rotjax.graph` on photo collections beside COLMAP, and compare their errors."""

import argparse
import itertools
import statistics
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import report
from timing import Runner, seconds

import rotjax
from rotjax import graph

try:
    import pycolmap
except ImportError:
    pycolmap = None


def colmap(R: np.ndarray, edges: np.ndarray, size: int) -> tuple[np.ndarray, float]:
    """Its rotations, and the seconds that the averaging alone took. It changes its inputs."""
    scene, pairs = pycolmap.Reconstruction(), pycolmap.PoseGraph()
    scene.add_camera_with_trivial_rig(
        pycolmap.Camera(camera_id=1, model="SIMPLE_PINHOLE", width=2, height=2, params=[1, 1, 1])
    )
    for k in range(size):
        scene.add_image_with_trivial_frame(pycolmap.Image(image_id=k + 1, camera_id=1))
    for (i, j), turn in zip((edges + 1).tolist(), R):
        relative = pycolmap.Rigid3d(pycolmap.Rotation3d(turn.T), np.zeros(3))
        pairs.add_edge(i, j, pycolmap.PoseGraphEdge(relative))
    options = pycolmap.RotationEstimatorOptions()
    taken = seconds(Runner(partial(pycolmap.run_rotation_averaging, options, pairs, scene, [])))
    X = np.full((size, 3, 3), np.nan)
    for k in scene.reg_image_ids():
        X[k - 1] = scene.images[k].cam_from_world().rotation.matrix().T
    return X, taken


def ours(R: np.ndarray, edges: np.ndarray, size: int, **options: Any) -> tuple[np.ndarray, float]:
    """As a user calls it: from NumPy arrays, and outside `jit`."""
    start = time.perf_counter()
    X = np.asarray(graph.synchronize(R, edges, size, **options))
    return X, time.perf_counter() - start


def errors(X: np.ndarray, truth: np.ndarray) -> str:
    """Aligned by the geodesic median. A camera with no truth or no result is left out."""
    offsets = (truth @ X.mT)[np.isfinite(truth + X).all((1, 2))]
    degrees = np.degrees(rotjax.distance(rotjax.geodesic_median(offsets), offsets))
    return f"{degrees.mean():.2f}, {np.median(degrees):.2f} ({len(degrees)})"


def rows(path: Path, rounds: int, dtypes: list[str]) -> Iterator[list[str]]:
    given = dict(np.load(path))
    R, shape = given["R"], (given["edges"], len(given["truth"]))
    solvers = {"COLMAP": partial(colmap, R, *shape)} if pycolmap else {}
    jobs = {"5°": {"threshold": np.radians(5)}, "auto": {"threshold": "auto"}}
    if "information" in given:
        jobs["information"] = {"information": given["information"]}
    for (name, options), dtype in itertools.product(jobs.items(), dtypes):
        solvers[f"{name}, {dtype}"] = partial(ours, R.astype(dtype), *shape, **options)
    first = {name: solve() for name, solve in solvers.items()}
    turns = [{name: solve()[1] for name, solve in solvers.items()} for _ in range(rounds)]
    warm = {name: statistics.median(turn[name] for turn in turns) for name in solvers}
    for name, (X, cold) in first.items():
        ratio = f"{warm['COLMAP'] / warm[name]:.1f}×" if pycolmap else ""
        yield [
            path.stem,
            name,
            errors(X, given["truth"]),
            f"{cold:.1f}",
            report.ms(warm[name]),
            ratio,
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help=".npz files with R, edges and truth")
    parser.add_argument("--rounds", type=int, default=5, help="turns for each solver (5)")
    parser.add_argument("--dtypes", nargs="+", default=["float32", "float64"], help="ours (both)")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if pycolmap is None:
        report.progress("pycolmap is not installed, so COLMAP is left out")
    else:
        pycolmap.logging.minloglevel = 2
    header = ["Graph", "Solver", "Mean, median error in degrees (cameras)", "First call (s)"]
    lines = [row for path in options.files for row in rows(path, options.rounds, options.dtypes)]
    print(report.setting())
    print(report.table("View graphs", [*header, "Warm (ms)", "COLMAP over it"], lines))


if __name__ == "__main__":
    main()
