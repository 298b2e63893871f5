"""The two ways to pass a rotation. Either is read into quaternion components."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from .._kernels import extraction, matrix, quaternion
from .._kernels.layout import pack, unpack, unpack_matrix
from .._kernels.quaternion import Quaternion
from .._kernels.scalar import largest
from .._kernels.vector import normalize, rescale, select
from .arguments import Shape, batch_shape


class Form(ABC):
    name: str  # of the argument that holds the samples
    trailing: Shape

    def batch(self, x: Array, name: str) -> Shape:
        return batch_shape(x, name, *self.trailing)

    @abstractmethod
    def peek(self, x: Array) -> tuple[Quaternion, Array]:
        """Quaternions of moderate norm, and which are valid. The others may hold anything."""

    @abstractmethod
    def read(self, x: Array) -> tuple[Quaternion, Array]:
        """Unit quaternions, and which are valid. The others are the identity, to autodiff too."""

    @abstractmethod
    def separation(self, a: Array, b: Array) -> tuple[Quaternion, Array]:
        """As `peek`, for the rotation from `a` to `b`."""

    @abstractmethod
    def write(self, q: Quaternion) -> Array:
        """Unit quaternions, packed."""

    def write_mean(self, q: Quaternion) -> Array:
        return self.write(q)


class Matrices(Form):
    name = "R"
    trailing = (3, 3)

    def peek(self, x: Array) -> tuple[Quaternion, Array]:
        m = unpack_matrix(x)
        return extraction.from_matrix(m), matrix.is_near_rotation(m)

    def read(self, x: Array) -> tuple[Quaternion, Array]:
        return extraction.unit_from_matrix(unpack_matrix(x))

    def separation(self, a: Array, b: Array) -> tuple[Quaternion, Array]:
        first, second = unpack_matrix(a), unpack_matrix(b)
        valid = matrix.is_near_rotation(first) & matrix.is_near_rotation(second)
        return extraction.matrix_separation(first, second), valid

    def write(self, q: Quaternion) -> Array:
        return pack(quaternion.to_matrix(q))


@dataclass(frozen=True)
class Quaternions(Form):
    scalar_first: bool
    name = "q"
    trailing = (4,)

    def components(self, x: Array) -> Quaternion:
        q = unpack(x)
        return q if self.scalar_first else (q[3], *q[:3])

    def peek(self, x: Array) -> tuple[Quaternion, Array]:
        q = self.components(x)
        size = largest(q)
        return rescale(q), (size > 0) & (size < jnp.inf)

    def read(self, x: Array) -> tuple[Quaternion, Array]:
        q, valid = self.peek(x)
        return normalize(select(valid, q, quaternion.identity(x))), valid

    def separation(self, a: Array, b: Array) -> tuple[Quaternion, Array]:
        (first, first_valid), (second, second_valid) = self.peek(a), self.peek(b)
        return quaternion.separation(first, second), first_valid & second_valid

    def write(self, q: Quaternion) -> Array:
        return pack(q if self.scalar_first else (*q[1:], q[0]))

    def write_mean(self, q: Quaternion) -> Array:
        return self.write(quaternion.canonical(q))


MATRICES = Matrices()
