"""Average a simulated batch of rotations, or the orientations in a trajectory."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import files
import jax
import numpy as np

import rotjax

MEANS: dict[str, Callable[..., Any]] = {
    "projected": rotjax.projected_mean,
    "Karcher": rotjax.karcher_mean,
}


def simulated(sets: int = 4096, samples: int = 64, noise: float = 0.3) -> None:
    truth_key, noise_key = jax.random.split(jax.random.key(0))
    truth = rotjax.random(truth_key, (sets, 1))
    R = rotjax.compose(truth, rotjax.exp(noise * jax.random.normal(noise_key, (sets, samples, 3))))
    print(f"{sets:,} sets of {samples} rotations, with {noise} rad of noise on each axis")
    print(f"a sample is on average {degrees_apart(R, truth).mean():.1f} degrees from the truth")
    print(f"\nthe truth of the first set\n{np.asarray(truth[0, 0])}")
    for name, mean in MEANS.items():
        found = mean(R).block_until_ready()  # the first call compiles
        start = time.perf_counter()
        for _ in range(10):
            mean(R).block_until_ready()
        rate = 10 * sets * samples / (time.perf_counter() - start)
        print(f"\nits {name} mean\n{np.asarray(found[0])}")
        error = degrees_apart(found, truth[:, 0]).mean()
        print(f"all sets: on average {error:.2f} degrees from the truth,", end="")
        print(f" at {rate / 1e6:.0f} million rotations a second")


def trajectory(path: str, windows: int = 10) -> None:
    (_, times, poses), usable = files.read_trajectory(path)
    R = poses[:, :3, :3]
    print(f"{len(R):,} poses over {np.ptp(times):.1f} s; means are quaternions, x y z w\n")
    for name, mean in MEANS.items():
        found, info = mean(R, where=usable, return_info=True)
        spread = degrees_apart(R, found)[usable].mean()
        status = rotjax.Status(int(info.status)).name
        proof = "unique" if info.unique else "not proven unique"
        print(f"{name + ' mean':14} {np.asarray(rotjax.to_quat(found))}", end="")
        print(f"  spread {spread:.1f} degrees, {status}, {proof}")

    edges = np.linspace(0, np.ptp(times), windows + 1)
    ids = np.digitize(times - times.min(), edges[1:-1])
    karcher = rotjax.segment_mean(R, ids, windows, where=usable)
    projected = rotjax.segment_mean(R, ids, windows, where=usable, method="projected")
    counts = np.bincount(ids[usable], minlength=windows)
    rows = zip(
        edges, counts, np.asarray(rotjax.to_quat(karcher)), degrees_apart(karcher, projected)
    )
    print(f"\nfrom (s)  poses  {'Karcher mean':33}  degrees to the projected mean")
    for begin, count, mean_q, gap in rows:
        print(f"{begin:8.1f} {count:6}  " + (f"{mean_q}  {gap:.4f}" if count else "no poses"))


def degrees_apart(a: Any, b: Any) -> np.ndarray:
    return np.degrees(np.asarray(rotjax.distance(a, b)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", help="a TUM, EuRoC or KITTI trajectory")
    path = parser.parse_args().path
    np.set_printoptions(formatter={"float": "{:7.4f}".format})
    print(f"on {jax.devices()[0].device_kind}, with JAX {jax.__version__}")
    if path is None:
        simulated()
    else:
        trajectory(path)
