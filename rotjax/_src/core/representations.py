"""The arrays that can hold a rotation: matrices, quaternions and poses.

A bad item is read as something finite and constant, with a flag. So whatever is computed from it
passes a zero gradient, once the flag has turned the result into NaN.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..algebra import Quaternion, Vector, extraction, pose, quaternion, square
from ..algebra.masking import is_not_sentinel, or_sentinel, past_barrier
from ..algebra.pose import Pose
from ..algebra.scalar import all_finite, eps, expand_like, max_abs, nan_unless
from ..algebra.vector import (
    dot,
    has_finite_square,
    normalize,
    or_zero,
    rescale,
    scale,
    select,
)
from ..xla import (
    barrier,
    joint_barrier,
    materialize,
    materialize_jointly,
    pack,
    reciprocal_sqrt,
    unpack,
    unpack_matrix,
)
from .arguments import (
    ArrayLike,
    Shape,
    batch_shape,
    float_array,
    floats,
    same_rank,
    square_matrices,
)
from .status import Estimate, MaybeInfo, report


def read_vector(x: Array) -> tuple[Vector, Array]:
    """Components, and which items are finite."""
    v = unpack(x)
    valid = all_finite(v)
    return or_zero(valid, v), valid


def read_rotation_vector(x: Array) -> tuple[Vector, Array]:
    w = unpack(x)
    valid = has_finite_square(w)
    return or_zero(valid, w), valid


def read_multiple(s: Array) -> tuple[Array, Array]:
    """A multiple of an angle, and where the square of the product is sure to be finite."""
    valid = jnp.abs(s) < float(jnp.finfo(s.dtype).max) ** 0.5 / 4
    return jnp.where(valid, s, 0), valid


def read_pose(T: Array) -> tuple[Pose, Array]:
    """Poses of any size, with zeros in place of a bad one, and which are valid."""
    homogeneous = unpack_matrix(T)
    valid = barrier(pose.is_near_pose(homogeneous))
    return or_zero(valid, pose.split(homogeneous)), valid


def write_pose(parts: Pose, valid: Array | None = None) -> Array:
    return pack_valid(pose.join(parts), valid)


def pack_valid(components: Any, valid: Array | None) -> Array:
    """Components packed, with NaN in the items that are not `valid`. None means that all are."""
    if valid is None:
        return pack(components)
    return pack(jax.tree.map(lambda x: nan_unless(*jnp.broadcast_arrays(valid, x)), components))


class Representation(ABC):
    """In three dimensions, rotations are read as the components of unit quaternions.

    Any further components, as of a translation, are interpolated and averaged linearly.
    """

    name: str  # of the argument that holds the rotations
    trailing: Shape

    def check(self, x: ArrayLike, name: str | None = None) -> Array:
        return float_array(x, name or self.name, *self.trailing)

    def check_pair(self, a: ArrayLike, b: ArrayLike) -> tuple[Array, ...]:
        a, b = floats(a=a, b=b)
        return same_rank(a=(a, self.trailing), b=(b, self.trailing))

    def batch(self, x: Array, name: str | None = None) -> Shape:
        return batch_shape(x, name or self.name, *self.trailing)

    @abstractmethod
    def read(self, x: Array) -> tuple[Any, Array]:
        """The rotations, and which are valid."""

    @abstractmethod
    def write(self, q: Any, valid: Array | None = None) -> Array:
        """The inverse of `read`, with NaN in the items that are not `valid`."""

    def read_from(self, origin: Quaternion, x: Array) -> tuple[Quaternion, Array]:
        """The rotations from `origin` to those of `x`, past a barrier, and which are valid."""
        q, valid = self.read(x)
        return joint_barrier(quaternion.between(origin, q)), valid

    def report(self, estimate: Estimate, return_info: bool) -> MaybeInfo[Array]:
        """What the user gets for a solver's estimate."""
        return report(estimate._replace(point=self.write(estimate.point)), return_info)


class AnySize(Representation):
    """n×n matrices for an n other than 3, which are read and written packed."""

    name = "R"

    def __init__(self, size: int) -> None:
        self.trailing = size, size

    def read(self, x: Array) -> tuple[Array, Array]:
        near = square.is_near_rotation(x)
        x = square.reorthogonalize(jnp.where(expand_like(near, x), x, square.identity(x)), steps=4)
        # In many dimensions, small defects can add up to a matrix that is nearly singular.
        valid = near & (square.defect(x) <= eps(x) ** 0.5)
        return jnp.where(expand_like(valid, x), x, square.identity(x)), valid

    def write(self, q: Array, valid: Array | None = None) -> Array:
        return q if valid is None else nan_unless(valid, q)


class Matrices(Representation):
    name = "R"
    trailing = (3, 3)

    def read(self, x: Array) -> tuple[Quaternion, Array]:
        return extraction.from_matrix(unpack_matrix(x))

    def read_from(self, origin: Quaternion, x: Array) -> tuple[Quaternion, Array]:
        q, valid = extraction.from_matrix(unpack_matrix(x), shared=False)
        return past_barrier(quaternion.between(origin, q), valid & is_not_sentinel(origin))

    def write(self, q: Quaternion, valid: Array | None = None) -> Array:
        return pack_valid(quaternion.to_matrix(q), valid)


@dataclass(frozen=True)
class Quaternions(Representation):
    scalar_first: bool
    name = "q"
    trailing = (4,)

    def components(self, x: Array) -> Quaternion:
        q = unpack(x)
        return q if self.scalar_first else (q[3], *q[:3])

    def read_raw(self, x: Array) -> tuple[Quaternion, Array]:
        """`read` at the norm that came."""
        q = self.components(x)
        size = max_abs(q)
        valid = (size > 0) & (size < jnp.inf)
        return select(valid, q, quaternion.identity(x)), valid

    def read_scaled(self, x: Array) -> tuple[Quaternion, Array]:
        """`read` at a moderate norm, which rounds nothing."""
        q, valid = self.read_raw(x)
        return rescale(q), valid

    def read(self, x: Array) -> tuple[Quaternion, Array]:
        q, valid = self.read_scaled(x)
        return _unit(q), valid

    def read_once(self, x: Array) -> tuple[Quaternion, Array]:
        """`read` in a single loop, for a result that uses each component many times."""
        q, valid = self.read_scaled(x)
        unit = materialize_jointly(or_sentinel(valid, normalize(q)))
        return unit, is_not_sentinel(unit)

    def separation(self, a: Array, b: Array) -> tuple[Quaternion, Array]:
        (first, first_valid), (second, second_valid) = self.read_scaled(a), self.read_scaled(b)
        return _unit(quaternion.separation(first, second)), first_valid & second_valid

    def write(self, q: Quaternion, valid: Array | None = None) -> Array:
        return pack_valid(q if self.scalar_first else (*q[1:], q[0]), valid)

    def report(self, estimate: Estimate, return_info: bool) -> MaybeInfo[Array]:
        q = quaternion.canonical(quaternion.without_leading_noise(estimate.point))
        return super().report(estimate._replace(point=q), return_info)


class Poses(Representation):
    name = "T"
    trailing = (4, 4)

    def read(self, x: Array) -> tuple[Vector, Array]:
        homogeneous = unpack_matrix(x)
        rotation, translation = pose.split(homogeneous)
        q, valid = extraction.from_matrix(rotation, shared=False)
        return past_barrier(q + translation, valid & pose.is_affine(homogeneous))

    def write(self, q: Vector, valid: Array | None = None) -> Array:
        return write_pose(Pose(quaternion.to_matrix(q[:4]), q[4:]), valid)


def _unit(q: Quaternion) -> Quaternion:
    return scale(materialize(reciprocal_sqrt(dot(q, q))), q)


MATRICES = Matrices()
POSES = Poses()


def matrices_like(R: ArrayLike) -> Representation:
    """The representation for square matrices of the size that `R` has."""
    size = square_matrices(R=R)[0].shape[-1]
    return MATRICES if size == 3 else AnySize(size)
