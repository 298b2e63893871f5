"""Between rotation matrices and quaternions, Euler angles and the 6D form."""

from itertools import pairwise

import jax.numpy as jnp
from jax import Array

from .._kernels import euler, matrix, quaternion
from .._kernels.layout import pack, unpack, unpack_matrix
from .._kernels.scalar import nan_unless
from .arguments import ArrayLike, batch_shape, floats, item
from .compiled import compiled
from .elementwise import spoil
from .forms import MATRICES, Quaternions


@compiled
def from_quat(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The rotations `(..., 3, 3)` of quaternions `(..., 4)` of any sign and non-zero norm.

    The order is xyzw, or wxyz if `scalar_first`.
    """
    unit, valid = Quaternions(scalar_first).read(item(q, "q", 4))
    return MATRICES.write(spoil(valid, unit))


@compiled
def to_quat(R: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The unit quaternions `(..., 4)`, with scalar part ≥ 0, of rotations `(..., 3, 3)`.

    The order is xyzw, or wxyz if `scalar_first`.
    """
    q, valid = MATRICES.read(item(R, "R", 3, 3))
    return Quaternions(scalar_first).write(spoil(valid, quaternion.canonical(q)))


@compiled
def from_euler(seq: str, angles: ArrayLike, *, degrees: bool = False) -> Array:
    """Rotations from Euler angles.

    Args:
        seq: One to three axes, as in SciPy: "xyz" for fixed axes, "XYZ" for axes that turn along.
        angles: `(..., len(seq))`. For one axis a bare number will do too.
        degrees: Whether the angles are in degrees.

    Returns:
        Rotations `(..., 3, 3)`.
    """
    axes, order = _fixed_axes(seq, shortest=1)
    (angles,) = floats(angles=angles)
    angles = angles[None] if angles.ndim == 0 and len(axes) == 1 else angles
    batch_shape(angles, "angles", len(axes))
    radians = jnp.deg2rad(angles) if degrees else angles
    return MATRICES.write(euler.to_quaternion(axes, unpack(radians)[::order]))


@compiled
def to_euler(seq: str, R: ArrayLike, *, degrees: bool = False) -> Array:
    """The Euler angles `(..., 3)` of rotations `(..., 3, 3)`, for three axes as in `from_euler`.

    The outer angles lie in [−π, π]. The middle one lies in [0, π] if the first axis is also the
    last, and otherwise in [−π/2, π/2]. At gimbal lock the third angle is 0.
    """
    axes, order = _fixed_axes(seq, shortest=3)
    q, valid = MATRICES.read(item(R, "R", 3, 3))
    radians = pack(spoil(valid, euler.from_quaternion(axes, q, zero_first=order < 0)[::order]))
    return jnp.rad2deg(radians) if degrees else radians


def _fixed_axes(seq: str, shortest: int) -> tuple[list[int], int]:
    """The same turns about fixed axes, and -1 if that reverses their order, else 1."""
    if not isinstance(seq, str):
        raise TypeError(f"`seq` must be a string such as 'xyz', got {seq!r}")
    one_case = set(seq) <= set("xyz") or set(seq) <= set("XYZ")
    if not one_case or not shortest <= len(seq) <= 3 or any(a == b for a, b in pairwise(seq)):
        count = "3" if shortest == 3 else "1 to 3"
        raise ValueError(
            f"`seq` must be {count} axes from 'xyz' or from 'XYZ', none twice in a row, got {seq!r}"
        )
    order = -1 if seq.isupper() else 1
    return ["xyz".index(axis) for axis in seq.lower()[::order]], order


@compiled
def from_6d(x: ArrayLike) -> Array:
    """Rotations `(..., 3, 3)` by Gram-Schmidt from `(..., 6)`: the first column, then the second.

    Columns that are zero or parallel give NaN.
    """
    columns = unpack(item(x, "x", 6))
    rotation, valid = matrix.orthonormal_frame(columns[:3], columns[3:])
    return nan_unless(valid, pack(rotation))


@compiled
def to_6d(R: ArrayLike) -> Array:
    """The first column, then the second, `(..., 6)`, of rotations `(..., 3, 3)`."""
    m = unpack_matrix(item(R, "R", 3, 3))
    first, second, _ = matrix.transpose(m)
    return pack(spoil(matrix.is_near_rotation(m), first + second))
