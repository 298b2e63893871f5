"""The bodies of the functions on poses. Equation numbers are Taylor's."""

import jax.numpy as jnp
from jax import Array

from .._hints.packing import unpack
from .._hints.storage import once
from .._kernels import pose, square
from .._kernels.scalar import lead, nan_unless, safe_sqrt
from .._kernels.vector import dot
from .._solvers import closed_form, karcher
from .._solvers.info import Estimate
from .._solvers.samples import collect
from .arguments import (
    ArrayLike,
    batch_shape,
    broadcast,
    floats,
    item,
    one_of,
    square_batch_shape,
    squares,
)
from .forms import MATRICES, pack_valid, read_rotation_vector, read_vector
from .grouping import along

_SIDES = ("left", "right")


def check(**given: ArrayLike) -> tuple[Array, ...]:
    return squares(3, **given)


def read(T: Array) -> tuple[Array, Array]:
    """The poses, with the identity in place of a bad one, and which are valid."""
    valid = once(pose.is_near_pose(T))
    identity = jnp.broadcast_to(jnp.eye(T.shape[-1], dtype=T.dtype), T.shape)
    return jnp.where(lead(valid, T), T, identity), valid


def from_parts(R: ArrayLike, t: ArrayLike) -> Array:
    R, t = floats(R=R, t=t)
    broadcast(R=square_batch_shape(R, "R"), t=batch_shape(t, "t", R.shape[-1]))
    return nan_unless(square.is_near_rotation(R) & jnp.isfinite(t).all(-1), pose.join(R, t))


def apply(T: ArrayLike, v: ArrayLike) -> Array:
    T, v = floats(T=T, v=v)
    broadcast(T=square_batch_shape(T, "T", smallest=3), v=batch_shape(v, "v", T.shape[-1] - 1))
    rotation, translation = pose.split(T)
    return square.apply(rotation, v) + translation


def exp(twist: ArrayLike) -> Array:
    twist = item(twist, "twist", 6)
    (w, w_valid), (u, u_valid) = read_rotation_vector(twist[..., :3]), read_vector(twist[..., 3:])
    return pack_valid(pose.exp(w, u), w_valid & u_valid)


def log(T: ArrayLike) -> Array:
    T, valid = read(item(T, "T", 4, 4))
    rotation, translation = pose.split(T)
    return pack_valid(pose.log(MATRICES.read(rotation)[0], unpack(translation)), valid)


def distance(a: ArrayLike, b: ArrayLike, invariance: str) -> Array:
    one_of(invariance, "invariance", _SIDES)
    (first, first_valid), (second, second_valid) = map(read, check(a=a, b=b))
    turning = square.distance(pose.split(first)[0], pose.split(second)[0], squared=True)
    moving = unpack(pose.offset(first, invariance) - pose.offset(second, invariance))
    return nan_unless(first_valid & second_valid, safe_sqrt(turning + dot(moving, moving)))


def mean(
    T: ArrayLike,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    axis: int,
    invariance: str,
    method: str,
) -> Estimate:
    one_of(invariance, "invariance", _SIDES)
    one_of(method, "method", ("projected", "karcher"))
    (T,) = check(T=T)
    if method == "karcher" and T.shape[-1] != 4:
        raise ValueError(f"`method` 'karcher' needs 3D poses (..., 4, 4), got {T.shape}")
    grouping = along(T.shape[:-2], "T", weights, where, axis)
    T, valid = read(T)
    rotations = pose.split(T)[0]
    points = rotations if method == "projected" else MATRICES.read(rotations)[0]
    samples = collect((points, pose.offset(T, invariance)), valid, grouping)
    turns, offsets = samples._replace(points=samples.points[0]), samples.points[1]

    if method == "projected":
        estimate = closed_form.mean_of_matrices(turns, "auto")
        rotation = estimate.point
    else:
        estimate = karcher.mean(turns)
        rotation = MATRICES.write(estimate.point)
    offset = samples.average(offsets)
    translation = offset if invariance == "left" else square.apply(rotation, offset)
    return estimate._replace(point=pose.join(rotation, translation))
