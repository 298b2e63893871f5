"""The rotation that Gram-Schmidt makes of two columns."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._hints.packing import Matrix, Vector
from .._hints.storage import once_together, stored_together
from . import matrix
from .scalar import divide, eps
from .vector import basis, cross, dot, normalize, or_zero, rescale, select


def frame(first: Vector, second: Vector) -> tuple[Matrix, Array]:
    """The rotation, and whether the columns span a plane. If not, the identity."""
    rotation, flag = _frame(first, second)
    return rotation, flag > 0


@jax.custom_jvp
def _frame(first: Vector, second: Vector) -> tuple[Matrix, Array]:
    first, second = rescale(first), rescale(second)
    normal = cross(first, second)
    floor = (2 * eps(first[0])) ** 2 * dot(first, first) * dot(second, second)
    valid = dot(normal, normal) > floor
    *kept, valid = once_together((*select(valid, normal, basis(2, floor)), valid))
    first = select(valid, first, basis(0, floor))
    # Crossing twice keeps the frame orthogonal when the normal itself has lost digits.
    x, y = normalize(first), normalize(cross(tuple(kept), first))
    return matrix.transpose((x, y, cross(x, y))), valid.astype(floor.dtype)


@_frame.defjvp
def _frame_jvp(primals: tuple[Vector, ...], tangents: tuple[Vector, ...]) -> tuple[Any, Any]:
    """The first column tips the frame about y and z, and the second rolls it about x."""
    rotation, flag = _frame(*primals)
    x, y, z = matrix.transpose(rotation)
    (first, second), (first_rate, second_rate) = or_zero(flag > 0, (primals, tangents))
    length, height = dot(x, first), dot(y, second)
    per_length, per_height = divide(1, length, length > 0), divide(1, height, height > 0)
    about_y, about_z = -dot(z, first_rate) * per_length, dot(y, first_rate) * per_length
    about_x = (dot(z, second_rate) + dot(x, second) * about_y) * per_height
    spin = stored_together((about_x, about_y, about_z))
    return (rotation, flag), (matrix.turn(rotation, spin), jnp.zeros_like(flag))
