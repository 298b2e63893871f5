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

from ..algebra import Matrix, Quaternion, Vector, extraction, pose, quaternion, square
from ..algebra.pose import Pose
from ..algebra.scalar import eps, expand_like, is_normal, max_abs, nan_unless, unit_scale
from ..algebra.sentinel import flagged, is_not_sentinel, or_sentinel
from ..algebra.vector import normalize, scale
from ..xla import kernel, pack, unpack
from .arguments import (
    ArrayLike,
    Shape,
    batch_shape,
    flag,
    float_array,
    floats,
    same_rank,
    square_matrices,
)
from .status import Estimate, MaybeInfo, report


def read_unit(packed: Array) -> tuple[Vector, Array]:
    q = unpack(packed)
    return q, is_not_sentinel(q)


def write_pose(parts: Pose, valid: Array | None = None) -> Array:
    return pack_valid(pose.join(parts), valid)


def pack_valid(components: Any, valid: Array | None) -> Array:
    """Components packed, with NaN in the items that are not `valid`. None means that all are."""
    if valid is None:
        return pack(components)
    return pack(jax.tree.map(lambda x: nan_unless(*jnp.broadcast_arrays(valid, x)), components))


class Representation(ABC):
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
        """For a solver: the rotations, and which are valid."""

    @abstractmethod
    def write(self, q: Any, valid: Array | None = None) -> Array:
        """The inverse of `read`, with NaN in the items that are not `valid`."""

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


class Spatial(Representation):
    """In three dimensions, rotations are read as unit quaternions, wxyz.

    Any further components, as of a translation, are interpolated and averaged linearly.
    """

    @abstractmethod
    def unit(self, x: Array) -> Array:
        """For a kernel: the packed quaternions, with the sentinel for a bad one."""

    @abstractmethod
    def from_unit(self, q: Array) -> Array:
        """The inverse of `unit`. The sentinel gives NaN, and so does NaN."""

    def read(self, x: Array) -> tuple[Vector, Array]:
        return read_unit(self.unit(x))


class Matrices(Spatial):
    name = "R"
    trailing = (3, 3)

    def unit(self, x: Array) -> Array:
        return extraction.from_matrix(x)

    def from_unit(self, q: Array) -> Array:
        return _to_matrix(q)

    def turn_to(self, origin: Array, x: Array) -> Array:
        """As `unit`, the turns from the unit quaternions `origin`."""
        return extraction.turn_to(origin, x)

    def write(self, q: Quaternion, valid: Array | None = None) -> Array:
        return pack_valid(quaternion.to_matrix(q), valid)


@dataclass(frozen=True)
class Quaternions(Spatial):
    scalar_first: bool
    name = "q"
    trailing = (4,)

    def __post_init__(self) -> None:
        flag(self.scalar_first, "scalar_first")

    def to_wxyz(self, q: Vector) -> Quaternion:
        return q if self.scalar_first else (q[3], *q[:3])

    def from_wxyz(self, q: Quaternion) -> Vector:
        return q if self.scalar_first else (*q[1:], q[0])

    def rescaled(self, q: Vector) -> tuple[Quaternion, Array]:
        """As wxyz and at a moderate norm, which rounds nothing, and whether it is good."""
        size = max_abs(q)
        return scale(unit_scale(size), self.to_wxyz(q)), is_normal(size) & (size < jnp.inf)

    def normalized(self, q: Vector) -> tuple[Quaternion, Array]:
        q, good = self.rescaled(q)
        return normalize(q), good

    def unit(self, x: Array) -> Array:
        return _unit(x, rep=self)

    def from_unit(self, q: Array) -> Array:
        return _reordered(q, rep=self)

    def turn_to(self, origin: Array, x: Array) -> Array:
        return _turn_to(origin, x, rep=self)

    def write(self, q: Quaternion, valid: Array | None = None) -> Array:
        return pack_valid(self.from_wxyz(q), valid)

    def report(self, estimate: Estimate, return_info: bool) -> MaybeInfo[Array]:
        q = quaternion.canonical(quaternion.without_leading_noise(estimate.point))
        return super().report(estimate._replace(point=q), return_info)


class Poses(Spatial):
    name = "T"
    trailing = (4, 4)

    def unit(self, x: Array) -> Array:
        return extraction.from_pose(x)

    def from_unit(self, q: Array) -> Array:
        return _to_pose(q)

    def write(self, q: Vector, valid: Array | None = None) -> Array:
        return write_pose(Pose(quaternion.to_matrix(q[:4]), q[4:]), valid)


@kernel("(4)->(3,3)")
def _to_matrix(q: Quaternion) -> tuple[Matrix, Array]:
    return quaternion.to_matrix(q), is_not_sentinel(q)


@kernel("(7)->(4,4)")
def _to_pose(q: Vector) -> tuple[Matrix, Array]:
    return pose.join(Pose(quaternion.to_matrix(q[:4]), q[4:])), is_not_sentinel(q)


@kernel("(4)->(4)")
def _reordered(q: Quaternion, rep: Quaternions) -> tuple[Vector, Array]:
    return rep.from_wxyz(q), is_not_sentinel(q)


@kernel("(4)->(4)", checked=False)
def _unit(x: Vector, rep: Quaternions) -> tuple[Quaternion, Array]:
    q, good = rep.normalized(x)
    return or_sentinel(good, q), good


@kernel("(4),(4)->(4)", checked=False)
def _turn_to(origin: Quaternion, x: Vector, rep: Quaternions) -> tuple[Quaternion, Array]:
    q, good = rep.normalized(x)
    good &= is_not_sentinel(origin)
    return flagged(good, quaternion.between(origin, q))


MATRICES = Matrices()
POSES = Poses()


def matrices_like(R: ArrayLike) -> Representation:
    """The representation for square matrices of the size that `R` has."""
    size = square_matrices(R=R)[0].shape[-1]
    return MATRICES if size == 3 else AnySize(size)
