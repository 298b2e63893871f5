"""Rigid motions in n dimensions. Equation numbers are those of Taylor, Averaging Rotations."""

from typing import NamedTuple

from jax import Array

from ..xla import materialize_jointly, pack
from . import Matrix, Quaternion, Vector, matrix, quaternion, rodrigues, square
from .scalar import all_finite, max_abs, safe_sqrt
from .vector import add, basis, cross, dot, scale, subtract, total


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
    rotation = split(homogeneous).rotation
    if len(rotation) == 3:
        rigid = matrix.is_near_rotation(rotation)
    else:
        rigid = square.is_near_rotation(pack(rotation))
    return rigid & is_affine(homogeneous)


def is_affine(homogeneous: Matrix) -> Array:
    """Whether the translation is finite, and the last row near (0, ..., 0, 1)."""
    *zeros, one = homogeneous[-1]
    return all_finite(split(homogeneous).translation) & (max_abs((*zeros, one - 1)) <= 1e-2)


def apply(pose: Pose, v: Vector) -> Vector:
    return add(matrix.apply(pose.rotation, v), pose.translation)


def inverse(pose: Pose) -> Pose:
    return Pose(matrix.transpose(pose.rotation), scale(-1, offset(pose, "right")))


def offset(pose: Pose, invariance: str) -> Vector:
    """What the metrics compare: t on the left (6.9), Rᵀt on the right (6.10)."""
    if invariance == "left":
        return pose.translation
    return matrix.apply(matrix.transpose(pose.rotation), pose.translation)


def from_offset(rotation: Matrix, offset: Vector, invariance: str) -> Pose:
    return Pose(rotation, offset if invariance == "left" else matrix.apply(rotation, offset))


def distance(a: Pose, b: Pose, invariance: str) -> Array:
    moving = subtract(offset(a, invariance), offset(b, invariance))
    turning = (subtract(*rows) for rows in zip(a.rotation, b.rotation))
    return safe_sqrt(total(dot(v, v) for v in (moving, *turning)))


def exp(w: Vector, u: Vector) -> Pose:
    translation = materialize_jointly(matrix.apply(rodrigues.left_jacobian(w), u))
    return Pose(quaternion.to_matrix(quaternion.exp(w)), translation)


def log(q: Quaternion, translation: Vector) -> Vector:
    w = materialize_jointly(quaternion.log(q))
    return w + matrix.apply(rodrigues.left_jacobian_inverse(w), translation)


def adjoint(pose: Pose) -> Matrix:
    """What takes a twist from the body's frame to the world's."""
    rotation, translation = pose
    lever = matrix.transpose(tuple(cross(translation, x) for x in matrix.transpose(rotation)))
    zeros = (0 * translation[0],) * 3
    return *(row + zeros for row in rotation), *(a + b for a, b in zip(lever, rotation))
