"""Seeded inputs."""

from typing import Any

import numpy as np

import rotjax


def vectors(count: int, dtype: Any, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).normal(size=(count, 3)).astype(dtype)


def quaternions(count: int, dtype: Any, seed: int = 0) -> np.ndarray:
    """Of any norm."""
    return np.random.default_rng(seed).normal(size=(count, 4)).astype(dtype)


def rotations(count: int, dtype: Any, seed: int = 0) -> np.ndarray:
    return np.array(rotjax.from_quat(quaternions(count, float, seed)), dtype)


def clouds(count: int, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """Targets and sources of 64 points, which a pose takes to each other but for 5% of noise."""
    source, noise = (vectors(64 * count, dtype, seed).reshape(count, 64, 3) for seed in (0, 1))
    return source @ rotations(count, dtype).mT + 0.05 * noise + 1, source


def noisy(count: int, dtype: Any) -> np.ndarray:
    """Rotations plus 0.3 of noise in each entry."""
    return rotations(count, dtype) + 0.3 * vectors(3 * count, dtype, seed=1).reshape(count, 3, 3)


def sets(count: int, size: int, dtype: Any, noise: float = 0.3) -> np.ndarray:
    """Sets round centres of their own, with so many radians of noise on each axis."""
    scatter = noise * vectors(count * size, dtype, seed=1).reshape(count, size, 3)
    return np.array(rotjax.compose(rotations(count, dtype)[:, None], rotjax.exp(scatter)))
