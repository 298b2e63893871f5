"""Fit a skeleton's joints to noisy positions in many frames, and average the fits, in one `jit`."""

import argparse
import time

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import rotjax

# Each joint's parent, and where it lies in that parent's frame, in metres.
JOINTS: dict[str, tuple[str | None, list[float]]] = {
    "pelvis": (None, [0, 0, 0]),
    "chest": ("pelvis", [0, 0, 0.45]),
    "head": ("chest", [0, 0, 0.25]),
    "left shoulder": ("chest", [0, 0.2, 0.1]),
    "left elbow": ("left shoulder", [0, 0.3, 0]),
    "right shoulder": ("chest", [0, -0.2, 0.1]),
    "right elbow": ("right shoulder", [0, -0.3, 0]),
}
MARKERS = 0.12 * np.eye(3)  # three on each bone, so that its twist shows too
NOISE = 0.01  # in each coordinate of a marker
STEPS = 8


def markers(R: Array) -> Array:
    """The positions (joints, 3, 3) of the markers, from each joint's turn against its parent."""
    frames: dict[str | None, tuple[Array, Array]] = {None: (jnp.eye(3), jnp.zeros(3))}
    for turn, (name, (parent, offset)) in zip(R, JOINTS.items()):
        frame, origin = frames[parent]
        frames[name] = rotjax.compose(frame, turn), origin + rotjax.apply(frame, offset)
    return jnp.stack([frames[name][1] + rotjax.apply(frames[name][0], MARKERS) for name in JOINTS])


def fit(observed: Array) -> Array:
    """The joints' rotations in one frame, by damped Gauss-Newton steps from the rest pose."""

    def moved(R: Array, step: Array) -> Array:
        return rotjax.compose(R, rotjax.exp(step.reshape(-1, 3)))

    def improve(_: int, R: Array) -> Array:
        def residual(step: Array) -> tuple[Array, Array]:
            return ((markers(moved(R, step)) - observed).ravel(),) * 2

        J, r = jax.jacfwd(residual, has_aux=True)(jnp.zeros(3 * len(R)))
        hessian, gradient = (jnp.matmul(J.T, x, precision="highest") for x in (J, r))
        return moved(R, -jnp.linalg.solve(hessian + 1e-3 * jnp.eye(3 * len(R)), gradient))

    return lax.fori_loop(0, STEPS, improve, jnp.tile(jnp.eye(3), (len(JOINTS), 1, 1)))


@jax.jit
def fit_and_average(observed: Array) -> tuple[Array, Array]:
    """The fits (frames, joints, 3, 3) and their mean, which leaves out a frame that has a gap."""
    fits = jax.vmap(fit)(observed)
    return fits, rotjax.karcher_mean(fits, axis=0, where=jnp.isfinite(rotjax.angle(fits)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=256, help="how many to simulate (256)")
    frames = parser.parse_args().frames
    if frames < 2:
        parser.error("--frames must be at least 2")

    rng = np.random.default_rng(0)
    truth = rotjax.exp(rng.normal(0, 0.3, (len(JOINTS), 3)))
    observed = rng.normal(jax.jit(markers)(truth), NOISE, (frames, len(JOINTS), 3, 3))
    observed[0, -1, 0] = np.nan  # a marker that was hidden

    for label in ("the first call, which compiles,", "the second call"):
        start = time.perf_counter()
        fits, mean = jax.block_until_ready(fit_and_average(observed))
        print(f"{label} took {time.perf_counter() - start:.3f} s")

    single, fused = (np.degrees(np.asarray(rotjax.distance(x, truth))) for x in (fits, mean))
    print(f"{np.isfinite(single).all(1).sum()} of {frames} frames were fitted")
    for name, one, together in zip(JOINTS, np.nanmean(single, 0), fused):
        print(f"{name:15} one fit is off by {one:.2f} degrees, and the mean by {together:.2f}")


if __name__ == "__main__":
    main()
