"""Jobs beyond the core, each against the plainest fast way to do it."""

from collections.abc import Iterator
from functools import partial

import inputs
import jax.numpy as jnp
import numpy as np
import peers
import report
from jaxlie import SO3
from timing import interleaved, jitted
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


def run(n: int, rounds: int) -> str:
    lines = []
    for label, ours, theirs, arrays in rows(n):
        report.progress(label)
        ((rival, f),) = theirs.items()
        runners = {"rotjax": jitted(ours, *arrays), rival: jitted(f, *arrays)}
        peers.check_agreement(f"{label}: {rival}", *(x.call() for x in runners.values()))
        mine, other = interleaved(runners, rounds).values()
        lines.append((label, report.ms(mine), rival, report.ms(other), f"{other / mine:.2f}×"))
    return report.table(
        "Other jobs, float32", ["Job", "rotjax (ms)", "Peer", "Peer (ms)", "Ratio"], lines
    )
