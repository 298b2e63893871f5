"""Symmetry, outliers, proofs and n dimensions, beside a peer or beside the plain mean."""

from collections.abc import Iterator
from functools import partial

import inputs
import jax
import numpy as np
import peers
import report
import scipy.linalg
from timing import Comparison, Runner, Wanted, chosen, jitted

import rotjax
from rotjax import symmetry

try:
    from orix import quaternion as orix
except ImportError:
    orix = None


def with_symmetry(n: int) -> Iterator[Comparison]:
    cubic = symmetry.group("O")
    for dtype in ("float32", "float64") if orix else ():
        a, b = (inputs.rotations(n, dtype, seed) for seed in (0, 1))
        # orix has the symmetry on the left. Making its quaternions is not timed.
        first, second = (
            orix.Orientation(np.array(rotjax.to_quat(x.mT, scalar_first=True)), orix.symmetry.O)
            for x in (a, b)
        )
        ours, theirs = (
            jitted(symmetry.distance, a, b, cubic),
            Runner(partial(first.angle_with, second)),
        )
        peers.check_agreement("orix", ours.call(), theirs.call())
        yield Comparison(f"symmetry.distance, cubic, {dtype}", ours, "orix", theirs)
    for noise in (0.02, 0.3):
        R = inputs.sets(n // 64, 64, "float32", noise)
        label = f"symmetry.mean, cubic, {n // 64:,} × 64, {noise} rad of noise"
        yield Comparison(
            label, jitted(symmetry.mean, R, cubic), "karcher_mean", jitted(rotjax.karcher_mean, R)
        )


def with_outliers(n: int) -> Iterator[Comparison]:
    for size in (n // 2, 4 * n):
        R = inputs.rotations(size, "float32")
        R[::10] = inputs.sets(1, len(R[::10]), "float32", noise=0.09)[0]
        ours, median = jitted(rotjax.robust_mean, R), jitted(rotjax.geodesic_median, R)
        yield Comparison(f"robust_mean of {size:,}, 90% outliers", ours, "geodesic_median", median)


def with_proofs(n: int) -> Iterator[Comparison]:
    mean = partial(rotjax.karcher_mean, return_info=True)
    R = inputs.sets(n // 64, 64, "float32", noise=0.7)
    label = f"karcher_mean with its proof, {n // 64:,} × 64"
    yield Comparison(label, jitted(mean, R), "without", jitted(rotjax.karcher_mean, R))
    for size in (12, 64):
        R = inputs.rotations(16 * size, "float32").reshape(16, size, 3, 3)
        ours, starts = (
            jitted(partial(mean, **x), R) for x in ({"method": "global"}, {"starts": 64})
        )
        yield Comparison(f"karcher_mean, global, 16 × {size} uniform", ours, "64 starts", starts)


def in_five_dimensions(n: int) -> Iterator[Comparison]:
    M = 0.4 * np.random.default_rng(0).normal(size=(max(n // 256, 1), 5, 5))
    W = M - M.mT
    ours, theirs = jitted(rotjax.expm, W), jitted(jax.scipy.linalg.expm, W)
    peers.check_agreement("expm", ours.call(), theirs.call())
    yield Comparison(f"expm, {len(W):,} of 5 × 5, float64", ours, "jax.scipy", theirs)
    R = np.asarray(ours.call())
    ours, theirs = jitted(rotjax.logm, R), Runner(partial(scipy.linalg.logm, R))
    peers.check_agreement("logm", ours.call(), theirs.call())
    yield Comparison(f"logm, {len(W):,} of 5 × 5, float64", ours, "SciPy", theirs)


def run(n: int, rounds: int, wanted: Wanted) -> str:
    if orix is None:
        report.progress("orix is not installed, so it is left out")
    every = {
        "symmetry.mean": with_symmetry,
        "robust_mean": with_outliers,
        "karcher_mean": with_proofs,
        "logm": in_five_dimensions,
    }
    parts = chosen(every, wanted).values()
    return report.comparisons("Hard data", (row for part in parts for row in part(n)), rounds)
