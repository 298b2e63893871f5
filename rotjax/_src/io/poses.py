"""Between poses and the numbers that files hold, in float64 whatever JAX's mode."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..algebra import quaternion


def from_parts(R: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The poses `(N, 4, 4)`, with NaN throughout where `R` has a NaN."""
    poses = np.zeros((len(R), 4, 4))
    poses[:, :3, :3], poses[:, :3, 3], poses[:, 3, 3] = R, t, 1
    poses[np.isnan(R).any((1, 2))] = np.nan
    return poses


def from_quaternions(q: np.ndarray) -> np.ndarray:
    """Matrices from rows of x, y, z, w at any norm, or NaN."""
    with np.errstate(invalid="ignore"):
        q = q.T / np.abs(q.T).max(0)
        unit: Any = q[[3, 0, 1, 2]] / np.sqrt((q * q).sum(0))
    return np.moveaxis(np.array(quaternion.to_matrix(tuple(unit))), -1, 0)


def is_rotation(R: np.ndarray) -> np.ndarray:
    """Which are rotations, to the 1e-2 or so in each entry that rotjax accepts everywhere."""
    with np.errstate(invalid="ignore", over="ignore"):
        a, b, c = np.moveaxis(R, 0, -1)
        defects = [(a * a).sum(0) - 1, (b * b).sum(0) - 1, (a * b).sum(0)]
        return np.abs([*defects, *(np.cross(a, b, axis=0) - c)]).max(0) < 0.05


def is_last_row(rows: np.ndarray) -> np.ndarray:
    return (np.abs(rows - [0, 0, 0, 1]) < 0.05).all(1)


def checked(given: Any, name: str, *shape: int | None, dtype: Any = float) -> np.ndarray:
    """An array of that shape, in which None stands for any length."""
    array = np.asarray(given, dtype)
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape)):
        wanted = ", ".join("N" if n is None else str(n) for n in shape)
        raise ValueError(f"`{name}` must have shape ({wanted}), got {array.shape}")
    return array


def to_rows(poses: np.ndarray, name: str) -> np.ndarray:
    """tx ty tz qx qy qz qw. A pose with a NaN in its rotation is NaN throughout."""
    known = ~np.isnan(poses[:, :3, :3]).any((1, 2))
    is_pose = is_rotation(poses[:, :3, :3]) & is_last_row(poses[:, 3])
    refuse_any(known & ~is_pose, name, "is no pose: its rotation or its last row is wrong")
    rows = np.full((len(poses), 7), np.nan)
    if known.any():
        rows[known, :3] = poses[known, :3, 3]
        rows[known, 3:] = Rotation.from_matrix(poses[known, :3, :3]).as_quat(canonical=True)
    return rows


def refuse_any(bad: np.ndarray | np.bool, name: str, cause: str) -> None:
    if bad.any():
        raise ValueError(f"`{name}[{bad.argmax()}]` {cause}")


def as_text(row: np.ndarray) -> str:
    """The numbers, with the fewest digits that read back as the same ones."""
    return " ".join(map(repr, (row + 0.0).tolist()))
