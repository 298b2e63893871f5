"""Seeded inputs, in float64 if JAX has 64 bits on, and otherwise in float32."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial.transform import Rotation

import rotjax


def normal(*shape: int, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(shape, jnp.result_type(float))


def rotations(*shape: int, noise: float | None = None) -> np.ndarray:
    """Uniform, or round the identity with so many radians of noise on each axis."""
    x = normal(math.prod(shape), 3 if noise else 4)
    found = Rotation.from_rotvec(noise * x) if noise else Rotation.from_quat(x)
    return found.as_matrix().reshape(*shape, 3, 3).astype(x.dtype)


def noisy(count: int) -> np.ndarray:
    """Rotations plus 0.3 of noise in each entry."""
    return rotations(count) + 0.3 * normal(count, 3, 3, seed=1)


def clouds(count: int, size: int, width: float = 1) -> tuple[np.ndarray, np.ndarray]:
    """Targets and sources, which a pose takes to each other but for 5% of noise."""
    source, noise = (normal(count, size, 3, seed=seed) for seed in (0, 1))
    source[..., 1:] *= width
    return source @ rotations(count).mT + 0.05 * width * noise + 1, source


def on_edges(edges: np.ndarray, size: int, noise: float) -> np.ndarray:
    truth = rotations(size)
    return truth[edges[:, 0]].mT @ truth[edges[:, 1]] @ rotations(len(edges), noise=noise)


def near(centres: Any, shape: tuple[int, ...], noise: Any, module: Any = rotjax) -> jax.Array:
    """Samples round the rotation vectors `centres`, made on the device."""
    turned = jax.jit(lambda w, v: module.compose(module.exp(w), module.exp(noise * v)))
    return turned(centres, normal(*shape, 3, seed=1))


def sets(count: int, size: int, noise: float = 0.3) -> np.ndarray:
    """Each has a centre of its own."""
    return np.array(near(normal(count, 1, 3), (count, size), noise))
