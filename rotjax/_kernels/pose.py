"""Homogeneous matrices, `(..., n + 1, n + 1)`, and the SE(3) exponential."""

import jax.numpy as jnp
from jax import Array

from .._hints.packing import Matrix, Vector
from .._hints.storage import stored_together
from . import matrix, quaternion, rodrigues, square
from .quaternion import Quaternion
from .vector import basis


def split(pose: Array) -> tuple[Array, Array]:
    return pose[..., :-1, :-1], pose[..., :-1, -1]


def join(rotation: Array, translation: Array) -> Array:
    n = rotation.shape[-1]
    unpadded = [(0, 0)] * (rotation.ndim - 2)
    block = jnp.pad(rotation, [*unpadded, (0, 1), (0, 1)])
    column = jnp.concatenate([translation, jnp.ones_like(translation[..., :1])], -1)
    return jnp.where(jnp.arange(n + 1) == n, column[..., None], block)


def is_near_pose(pose: Array) -> Array:
    rotation, translation = split(pose)
    last_row = jnp.eye(pose.shape[-1], dtype=pose.dtype)[-1]
    homogeneous = (jnp.abs(pose[..., -1, :] - last_row) <= 1e-2).all(-1)
    return square.is_near_rotation(rotation) & jnp.isfinite(translation).all(-1) & homogeneous


def offset(pose: Array, invariance: str) -> Array:
    """What Taylor's metrics compare: t on the left (6.9), Rᵀt on the right (6.10)."""
    rotation, translation = split(pose)
    return translation if invariance == "left" else square.apply(rotation.mT, translation)


def exp(w: Vector, u: Vector) -> Matrix:
    rotation = quaternion.to_matrix(quaternion.exp(w))
    translation = matrix.apply(rodrigues.left_jacobian(w), u)
    return *((*row, t) for row, t in zip(rotation, translation)), basis(3, w[0], size=4)


def log(q: Quaternion, translation: Vector) -> Vector:
    w = stored_together(quaternion.log(q))
    return w + matrix.apply(rodrigues.left_jacobian_inverse(w), translation)
