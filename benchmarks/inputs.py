"""Seeded inputs."""

from typing import Any

import numpy as np

import rotjax


def vectors(count: int, dtype: Any, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).normal(size=(count, 3)).astype(dtype)


def rotations(count: int, dtype: Any, seed: int = 0) -> np.ndarray:
    q = np.random.default_rng(seed).normal(size=(count, 4))
    return np.array(rotjax.from_quat(q), dtype)


def noisy(count: int, dtype: Any) -> np.ndarray:
    """Rotations plus 0.3 of noise in each entry."""
    return rotations(count, dtype) + 0.3 * vectors(3 * count, dtype, seed=1).reshape(count, 3, 3)


def sets(count: int, size: int, dtype: Any, noise: float = 0.3) -> np.ndarray:
    """Sets round centres of their own, with so many radians of noise on each axis."""
    scatter = noise * vectors(count * size, dtype, seed=1).reshape(count, size, 3)
    return np.array(rotjax.compose(rotations(count, dtype)[:, None], rotjax.exp(scatter)))
