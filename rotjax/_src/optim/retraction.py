"""The retraction x·exp(step), on packed rotations `(..., 3, 3)` and poses `(..., 4, 4)`.

A step is a rotation vector, and for a pose three more numbers that move it in its own frame.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ..algebra import Matrix, Vector, matrix, pose, quaternion, rodrigues, square
from ..algebra.pose import Pose
from ..algebra.vector import scale, subtract
from ..xla import materialize_jointly, pack, sharded_like, unpack, unpack_matrix


def is_pose(x: Array) -> bool:
    return x.shape[-1] == 4


def is_valid(x: Array) -> Array:
    return pose.is_near_pose(unpack_matrix(x)) if is_pose(x) else square.is_near_rotation(x)


def origin(x: Array) -> Array:
    """The zero step."""
    zero = jnp.zeros_like(x[..., 0, :3])
    return jnp.concatenate([zero, zero], -1) if is_pose(x) else zero


def _split(x: Array) -> Pose:
    """A rotation has a translation with no components."""
    return pose.split(unpack_matrix(x)) if is_pose(x) else Pose(unpack_matrix(x), ())


def _join(parts: Pose) -> Array:
    return pack(pose.join(parts) if parts.translation else parts.rotation)


def _join_tangent(rotation: Matrix, translation: Vector) -> Array:
    """Pack the tangent of a rotation or a pose, with zeros for a pose's last row."""
    if not translation:
        return pack(rotation)
    zeros = (sharded_like(0, translation[0]),) * 4
    return pack((*pose.join(Pose(rotation, translation))[:3], zeros))


def perturb(x: Array, step: Array, screw: bool = True) -> Array:
    """x·exp(step). Without `screw` a pose moves straight, which is the same to first order."""
    (rotation, translation), parts = _split(x), unpack(step)
    w, u = parts[:3], parts[3:]
    if translation:
        u = materialize_jointly(pose.screw_translation(w, u)) if screw else u
        translation = pose.apply(Pose(rotation, translation), u)
    turned = matrix.multiply(rotation, quaternion.to_matrix(quaternion.exp(w)))
    return _join(Pose(turned, translation))


def on_group(x: Array) -> Array:
    """Reorthogonalize by one Newton-Schulz step, so that rounding errors do not accumulate."""
    rotation, translation = _split(x)
    return _join(Pose(matrix.reorthogonalize(rotation), translation))


def velocity(x: Array, step: Array) -> Array:
    """The derivative of x·exp(t·step) at t = 0."""
    rotation, parts = _split(x).rotation, unpack(step)
    linear = matrix.apply(rotation, parts[3:]) if is_pose(x) else ()
    return _join_tangent(matrix.turn(rotation, parts[:3]), linear)


def tangent_part(x: Array, gradient: Array) -> Array:
    """The Riemannian gradient, that of step ↦ f(x·exp(step)) at 0, from the Euclidean one."""
    rotation, (angular, linear) = _split(x).rotation, _split(gradient)
    linear = matrix.apply(matrix.transpose(rotation), linear) if linear else ()
    return pack(matrix.relative_axial(rotation, angular) + linear)


def gradient_after(x: Array, step: Array, gradient: Array) -> Array:
    """The Euclidean gradient at x·exp(step), from the gradient in the step."""
    parts, slopes = unpack(step), unpack(gradient)
    w, angular, linear = parts[:3], slopes[:3], slopes[3:]
    if linear:  # on a screw, the translation depends on w too
        linear = matrix.apply(rodrigues.right_jacobian_inverse(w), linear)
        _, pull_back = jax.vjp(lambda w: pose.screw_translation(w, parts[3:]), w)
        angular = subtract(angular, pull_back(linear)[0])
        linear = matrix.apply(_split(x).rotation, linear)
    tangent = matrix.apply(rodrigues.left_jacobian_inverse(w), scale(0.5, angular))
    return _join_tangent(matrix.turn(_split(perturb(x, step)).rotation, tangent), linear)
