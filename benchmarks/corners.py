"""Jobs beyond the core, each against the plainest fast way to do it."""

from collections.abc import Iterator
from functools import partial

import inputs
import jax.numpy as jnp
import numpy as np
import peers
import report
from jaxlie import SO3
from timing import Comparison, jitted
from training import Row

import rotjax


def rows(n: int) -> Iterator[Row]:
    R = inputs.rotations(n, "float32")
    T = np.asarray(rotjax.rigid.from_parts(R, inputs.vectors(n, "float32")))
    unrolled = {"an unrolled product": lambda a, b: peers.relative(a.mT, b)}
    yield Row("rigid.compose", rotjax.rigid.compose, unrolled, (T, T[::-1].copy()))
    angles = {"jaxlie": lambda R: jnp.stack(SO3.from_matrix(R).as_rpy_radians(), -1)}
    yield Row("to_euler", partial(rotjax.to_euler, "xyz"), angles, (R,))
    sequence, kernel = inputs.sets(1, n // 4, "float32")[0], np.hanning(33)[1:-1].astype("float32")
    yield Row(
        f"smooth, projected, {n // 4:,} samples, 31 taps",
        partial(rotjax.smooth, method="projected"),
        {"a convolution and an SVD": peers.svd_smooth},
        (sequence, kernel),
    )


def compared(n: int) -> Iterator[Comparison]:
    for label, ours, theirs, arrays in rows(n):
        ((rival, f),) = theirs.items()
        mine, other = jitted(ours, *arrays), jitted(f, *arrays)
        peers.check_agreement(f"{label}: {rival}", mine.call(), other.call())
        yield Comparison(label, mine, rival, other)


def run(n: int, rounds: int) -> str:
    return report.comparisons("Other jobs, float32", compared(n), rounds)
