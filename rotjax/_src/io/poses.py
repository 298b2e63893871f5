"""Between poses and the numbers that files hold, in float64 whatever JAX's mode."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

_TRANSPOSED = [12, 13, 14, 3, 6, 9, 4, 7, 10, 5, 8, 11, 0, 1, 2, 15]


def from_rows(numbers: np.ndarray, entries: int) -> np.ndarray:
    """From rows of a position, a quaternion or a matrix, and perhaps the pose's last row."""
    if numbers.shape[1] == 16:  # a pose that was flattened by columns has its position last
        position, last = (np.abs(np.nan_to_num(numbers[:, k : k + 3])).max() for k in (0, 12))
        numbers = numbers[:, _TRANSPOSED] if last > 1e-6 > position else numbers
    t, R, last = np.split(numbers, [3, 3 + entries], 1)
    if entries == 4:
        is_pose = ((size := np.abs(R).max(1)) > 0) & (size < np.inf)
        q = np.divide(R, size[:, None], out=np.ones(R.shape), where=is_pose[:, None])
        R = Rotation.from_quat(q).as_matrix()
    else:
        is_pose = is_rotation(R := R.reshape(-1, 3, 3)) & (is_last_row(last) if last.size else True)
    found = np.empty((len(numbers), 4, 4))
    found[:, :3, :3], found[:, :3, 3], found[:, 3] = R, t, (0, 0, 0, 1)
    found[~is_pose] = np.nan
    return found


def is_rotation(R: np.ndarray) -> np.ndarray:
    """Which are rotations, to the 1e-2 or so in each entry that rotjax accepts everywhere."""
    with np.errstate(invalid="ignore", over="ignore"):
        a, b, c = np.moveaxis(R, 0, -1)
        defects = [(a * a).sum(0) - 1, (b * b).sum(0) - 1, (a * b).sum(0)]
        return np.abs([*defects, *(np.cross(a, b, axis=0) - c)]).max(0) < 0.05


def off_unit(q: np.ndarray) -> np.ndarray:
    return np.abs(np.minimum(np.sqrt(np.einsum("...i,...i", q, q)), 1e9) - 1)


def is_last_row(rows: np.ndarray) -> np.ndarray:
    return (np.abs(rows - [0, 0, 0, 1]) < 0.05).all(1)


def checked(given: Any, name: str, *shape: int | None, dtype: Any = float) -> np.ndarray:
    """An array of that shape, in which None stands for any length. A masked number is NaN."""
    array = np.asarray(given, dtype)
    array = np.where(np.ma.getmask(given), np.nan, array) if dtype is float else array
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
