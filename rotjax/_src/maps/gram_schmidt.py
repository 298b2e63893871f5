"""The rotation that Gram-Schmidt makes of two columns."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..algebra import matrix
from ..algebra.scalar import eps
from ..algebra.vector import basis, cross, dot, normalize, or_zero, rescale, scale, select
from ..xla.arithmetic import reciprocal_sqrt
from ..xla.packing import Matrix, Vector
from ..xla.storage import joint_barrier, rematerialize


def frame(first: Vector, second: Vector) -> tuple[Matrix, Array]:
    """The rotation, and whether the columns span a plane. If not, a constant."""
    x, y = _axes(first, second)
    return matrix.transpose((x, y, cross(x, y))), _is_valid(x)


@jax.custom_jvp
def _axes(first: Vector, second: Vector) -> tuple[Vector, Vector]:
    first, second = rescale(first), rescale(second)
    normal = cross(first, second)
    floor = (2 * eps(first[0])) ** 2 * dot(first, first) * dot(second, second)
    # Crossing twice keeps the frame orthogonal when the normal itself has lost digits.
    axes = normalize(first) + normalize(cross(normal, first))
    mark = scale(2, basis(0, floor, size=6))  # too long for an axis
    axes = joint_barrier(select(dot(normal, normal) > floor, axes, mark))
    return axes[:3], axes[3:]


@_axes.defjvp
def _axes_jvp(primals: tuple[Vector, ...], tangents: tuple[Vector, ...]) -> tuple[Any, Any]:
    """The first column tips the frame about y and z, and the second rolls it about x."""
    axes = _axes(*primals)
    x, y = rematerialize(axes, axes[0][0])
    z = cross(x, y)
    (first, second), (first_rate, second_rate) = or_zero(_is_valid(x), (primals, tangents))
    per_length, per_height = _reciprocal(dot(x, first)), _reciprocal(dot(y, second))
    about_y, about_z = -dot(z, first_rate) * per_length, dot(y, first_rate) * per_length
    about_x = (dot(z, second_rate) + dot(x, second) * about_y) * per_height
    spin = about_x, about_y, about_z
    x_rate, y_rate, _ = matrix.transpose(matrix.turn(matrix.transpose((x, y, z)), spin))
    return axes, (x_rate, y_rate)


def _reciprocal(x: Array) -> Array:
    """Of a positive length, or else 0."""
    root = reciprocal_sqrt(jnp.where(x > 0, x, 1))
    return jnp.where(x > 0, root * root, 0)


def _is_valid(x: Vector) -> Array:
    return x[0] < 1.5
