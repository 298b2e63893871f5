"""Whole programs that users jit, written once for any library of rotations."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import rotjax

Job = tuple[Callable[..., Any], tuple[Any, ...]]
# It has exp, log, compose, inverse, apply and karcher_mean, for any pytree with leading batch axes.
Library = Any
OURS = {"matrices": rotjax, "quaternions": rotjax.quat}


def noise(seed: int, size: float, *shape: int) -> Array:
    return jnp.asarray(np.random.default_rng(seed).normal(0, size, (*shape, 3)), jnp.float32)


def take(rotations: Any, index: Any) -> Any:
    return jax.tree.map(lambda x: x[index], rotations)


def error(library: Library, a: Any, b: Any) -> Array:
    return library.log(library.compose(library.inverse(a), b))


def end_of_chain(library: Library, angles: Array, links: Array) -> tuple[Any, Array]:
    """The orientation and the position of the last link, with a ball joint before each."""
    turns = library.exp(angles)
    frame = take(turns, 0)
    tip = library.apply(frame, links[0])
    for k in range(1, len(links)):
        frame = library.compose(frame, take(turns, k))
        tip += library.apply(frame, links[k])
    return frame, tip


def rope(library: Library, *batch: int) -> Job:
    """The gradient of where a chain of 20 links ends."""

    def miss(angles: Array, links: Array) -> Array:
        return (end_of_chain(library, angles, links)[1] ** 2).sum()

    return jax.grad(miss), (noise(0, 0.3, 20, *batch), noise(1, 1, 20))


def arms(library: Library) -> Job:
    """The Jacobians of 512 arms of four joints, for inverse kinematics."""

    def residual(angles: Array, goal: Any, links: Array) -> Array:
        frame, tip = end_of_chain(library, angles, links)
        return jnp.concatenate([error(library, goal, frame), tip])

    arguments = noise(0, 0.3, 512, 4), library.exp(noise(1, 0.3, 512)), noise(2, 1, 4)
    return jax.vmap(jax.jacfwd(residual), (0, 0, None)), arguments


def attitude(library: Library, *batch: int) -> Job:
    """The gradient in its gain of a complementary filter that runs for 500 steps."""

    def drift(gain: Array, rates: Array, gravity: Array) -> Array:
        def step(frame: Any, reading: tuple[Array, Array]) -> tuple[Any, None]:
            down = library.apply(library.inverse(frame), jnp.eye(3, dtype=gain.dtype)[2])
            turn = reading[0] + gain * jnp.cross(reading[1], down)
            return library.compose(frame, library.exp(turn)), None

        end, _ = lax.scan(step, library.exp(0 * rates[0]), (rates, gravity))
        return (library.log(end) ** 2).sum()

    readings = noise(0, 0.01, 500, *batch), noise(1, 1, 500, *batch)
    return jax.grad(drift), (jnp.float32(0.01), *readings)


def pose_graph(library: Library) -> Job:
    """The gradient of the squared errors on 16,384 edges among 1,024 nodes."""

    def cost(angles: Array, measured: Any, edges: Array) -> Array:
        first, second = (take(library.exp(angles), ends) for ends in edges)
        return (error(library, library.compose(first, measured), second) ** 2).sum()

    edges = jnp.asarray(np.random.default_rng(0).integers(1024, size=(2, 2**14)), jnp.int32)
    return jax.grad(cost), (noise(0, 0.3, 1024), library.exp(noise(1, 0.3, 2**14)), edges)


def cloud(library: Library) -> Job:
    """The gradient of how well one rotation takes 2¹⁸ points to their targets."""

    def cost(angle: Array, points: Array, targets: Array) -> Array:
        return ((library.apply(library.exp(angle), points) - targets) ** 2).mean()

    points = noise(1, 1, 2**18)
    return jax.grad(cost), (noise(0, 0.3), points, points + noise(2, 0.1, 2**18))


def curvatures(library: Library) -> Job:
    """The Hessians of 1,024 squared distances."""

    def cost(angle: Array, goal: Any) -> Array:
        return (error(library, goal, library.exp(angle)) ** 2).sum()

    return jax.vmap(jax.hessian(cost)), (noise(0, 0.3, 1024), library.exp(noise(1, 0.3, 1024)))


def tracker(library: Library) -> Job:
    """For each of 100 frames, the weighted Karcher mean of 64 guesses."""

    def track(guesses: Array, weights: Array) -> Array:
        def fuse(frame: tuple[Array, Array]) -> Array:
            return library.log(library.karcher_mean(library.exp(frame[0]), frame[1]))

        return lax.map(fuse, (guesses, weights))

    return track, (noise(0, 0.2, 100, 64), jnp.exp(noise(1, 1, 100, 64)[..., 0]))


PROGRAMS: dict[str, Callable[[Library], Job]] = {
    "rope": rope,
    "256 ropes": lambda library: rope(library, 256),
    "arms": arms,
    "attitude": attitude,
    "64 attitudes": lambda library: attitude(library, 64),
    "pose graph": pose_graph,
    "cloud": cloud,
    "curvatures": curvatures,
    "tracker": tracker,
}
