"""Poses of any size as blocks: packed rotations, and translations as columns `(..., n, 1)`."""

import jax.numpy as jnp
from jax import Array

from ..algebra import pose, square
from ..algebra.vector import or_zero
from ..xla import barrier, pack, unpack_matrix


def split(T: Array) -> tuple[Array, Array]:
    return T[..., :-1, :-1], T[..., :-1, -1:]


def join(R: Array, t: Array) -> Array:
    margins = [(0, 0)] * (R.ndim - 2)
    T = jnp.pad(R, [*margins, (0, 1), (0, 1)]) + jnp.pad(t, [*margins, (0, 1), (R.shape[-1], 0)])
    return T + _corner(T)


def is_near_pose(T: Array) -> Array:
    if T.shape[-1] <= square.SMALL:
        valid = pose.is_near_pose(unpack_matrix(T))
    else:
        last_row = square.largest_entry((T - _corner(T))[..., -1:, :])
        valid = square.is_near_rotation(split(T)[0]) & square.is_finite(T) & (last_row <= 1e-2)
    return barrier(valid)


def read(T: Array, invariance: str) -> tuple[Array, Array, Array]:
    """The rotations and `pose.offset`, with zeros in place of a bad pose, and which are valid."""
    valid = is_near_pose(T)
    if T.shape[-1] > square.SMALL:
        R, t = split(square.zero_unless(valid, T))
        return R, t[..., 0] if invariance == "left" else (R * t).sum(-2), valid
    parts = or_zero(valid, pose.split(unpack_matrix(T)))
    return pack(parts.rotation), pack(pose.offset(parts, invariance)), valid


def _corner(like: Array) -> Array:
    return jnp.zeros_like(square.identity(like)).at[..., -1, -1].set(1)
