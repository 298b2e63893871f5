"""Rigid motions in n dimensions."""

from typing import NamedTuple

from jax import Array

from . import Matrix, Vector, matrix, rodrigues, square
from .scalar import all_finite, max_abs
from .vector import add, basis


class Pose(NamedTuple):
    rotation: Matrix
    translation: Vector


def split(homogeneous: Matrix) -> Pose:
    rows = homogeneous[:-1]
    return Pose(tuple(row[:-1] for row in rows), tuple(row[-1] for row in rows))


def join(pose: Pose) -> Matrix:
    n = len(pose.translation)
    return *((*row, t) for row, t in zip(*pose)), basis(n, pose.translation[0], size=n + 1)


def is_near_pose(homogeneous: Matrix) -> Array:
    return square.rows_are_near_rotation(split(homogeneous).rotation) & is_affine(homogeneous)


def is_affine(homogeneous: Matrix) -> Array:
    """Whether the translation is finite, and the last row near (0, ..., 0, 1)."""
    *zeros, one = homogeneous[-1]
    return all_finite(split(homogeneous).translation) & (max_abs((*zeros, one - 1)) <= 1e-2)


def apply(pose: Pose, v: Vector) -> Vector:
    return add(matrix.apply(pose.rotation, v), pose.translation)


def offset(pose: Pose, invariance: str) -> Vector:
    """What the metrics compare: t on the left, and Rᵀt on the right (Taylor's 6.9 and 6.10)."""
    if invariance == "left":
        return pose.translation
    return matrix.apply(matrix.transpose(pose.rotation), pose.translation)


def screw_translation(w: Vector, u: Vector) -> Vector:
    """The translation of the twist (w, u)."""
    return matrix.apply(rodrigues.left_jacobian(w), u)
