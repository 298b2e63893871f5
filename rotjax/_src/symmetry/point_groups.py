"""The finite groups of rotations, placed as SciPy's `Rotation.create_group` places them."""

import itertools
import re

import numpy as np

_GOLDEN = (1 + 5**0.5) / 2


def quaternions(name: str) -> np.ndarray | None:
    """Rows of w, x, y, z, with the identity first. None for a name that is not known."""
    if name in ("T", "O", "I"):
        return _polyhedral(name)
    if not (match := re.fullmatch(r"([CD])([1-9][0-9]*)", name)):
        return None
    half_angles = np.pi * np.arange(int(match[2])) / int(match[2])
    cos, sin, zero = np.cos(half_angles), np.sin(half_angles), 0 * half_angles
    turns, flips = np.stack([cos, zero, zero, sin], 1), np.stack([zero, cos, sin, zero], 1)
    return turns if match[1] == "C" else np.concatenate([turns, flips])


def _polyhedral(name: str) -> np.ndarray:
    """A few rows, under every change of signs and every even permutation."""
    seeds: list[list[float]] = [[1, 0, 0, 0], [1, 1, 1, 1]]
    extra: dict[str, list[list[float]]] = {
        "T": [],
        "O": [[1, 1, 0, 0]],
        "I": [[0, 1 / _GOLDEN, _GOLDEN, 1]],
    }
    even = [p for p in itertools.permutations(range(4)) if np.linalg.det(np.eye(4)[list(p)]) > 0]
    signs = np.array(list(itertools.product((1, -1), repeat=4)))
    images = np.array(seeds + extra[name])[:, even].reshape(-1, 1, 4) * signs
    rows = {max(tuple(q), tuple(-q)) for q in images.reshape(-1, 4)}
    unit = [np.divide(q, np.linalg.norm(q)) for q in sorted(rows)]
    return np.array(sorted(unit, key=lambda q: -q[0]))
