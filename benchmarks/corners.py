"""Jobs beyond the core, each against the plainest fast way to do it."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, product

import inputs
import jax
import jax.numpy as jnp
import numpy as np
import peers
import report
from jaxlie import SO3
from scipy.spatial.transform import RotationSpline
from timing import Comparison, Runner, jitted
from training import Row

import rotjax


def by_jacfwd(side: str, inverse: bool, twist: jax.Array) -> jax.Array:
    rigid, order = rotjax.rigid, 1 if side == "left" else -1

    def change(d: jax.Array) -> jax.Array:
        if inverse:
            return rigid.log(rigid.compose(*(rigid.exp(d), rigid.exp(twist))[::order]))
        # Near the identity, a pose's entries are its twist.
        T = rigid.compose(*(rigid.exp(twist + d), rigid.exp(-twist))[::order])
        return jnp.stack([T[2, 1], T[0, 2], T[1, 0], *T[:3, 3]])

    return jax.jacfwd(change)(jnp.zeros_like(twist))


def rows(n: int) -> Iterator[Row]:
    R = inputs.rotations(n, "float32")
    T = np.asarray(rotjax.rigid.from_parts(R, inputs.vectors(n, "float32")))
    unrolled = {"an unrolled product": lambda a, b: peers.relative(a.mT, b)}
    yield Row("rigid.compose", rotjax.rigid.compose, unrolled, (T, T[::-1].copy()))
    angles = {"jaxlie": lambda R: jnp.stack(SO3.from_matrix(R).as_rpy_radians(), -1)}
    yield Row("to_euler", partial(rotjax.to_euler, "xyz"), angles, (R,))
    twists = inputs.vectors(n // 2, "float32").reshape(-1, 6) / 4
    for side, name in product(("left", "right"), ("jacobian", "jacobian_inverse")):
        ours = getattr(rotjax.rigid, f"{side}_{name}")
        automatic = jax.vmap(partial(by_jacfwd, side, name != "jacobian"))
        yield Row(
            f"rigid.{side}_{name}, {len(twists):,} twists", ours, {"jacfwd": automatic}, (twists,)
        )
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


def on_sequences(n: int) -> Iterator[Comparison]:
    """A spline is timed from NumPy arrays, and with its fit."""
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 1000))
    R = np.asarray(rotjax.accumulate(rotjax.exp(0.3 * inputs.vectors(1000, "float64"))))
    asked = np.random.default_rng(1).uniform(times[0], times[-1], n)

    def ours(order: int) -> jax.Array:
        return rotjax.spline(times, R, asked, order=order).block_until_ready()

    def scipys(order: int) -> np.ndarray:
        found = RotationSpline(times, peers.scipy_rotation(R))(asked, order)
        return found if order else found.as_matrix()

    for order in range(3):
        peers.check_agreement("RotationSpline", ours(order), scipys(order))
        mine, other = (Runner(partial(f, order)) for f in (ours, scipys))
        yield Comparison(f"spline, order {order}, 1,000 keyframes, float64", mine, "SciPy", other)
    R = inputs.rotations(n, "float32")
    scanned = jitted(partial(jax.lax.associative_scan, lambda a, b: peers.relative(a.mT, b)), R)
    yield Comparison("accumulate", jitted(rotjax.accumulate, R), "associative_scan", scanned)


def run(n: int, rounds: int) -> str:
    return report.comparisons(
        "Other jobs, float32 unless stated", chain(compared(n), on_sequences(n)), rounds
    )
