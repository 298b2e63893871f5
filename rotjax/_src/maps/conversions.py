"""Between rotation matrices and quaternions, Euler angles and the 6D form."""

import jax.numpy as jnp
from jax import Array

from ..algebra import matrix, quaternion
from ..core.arguments import ArrayLike, float_array
from ..core.compiling import compiled_map
from ..core.representations import MATRICES, Quaternions, pack_valid, read_rotation_vector
from ..xla.packing import unpack, unpack_matrix
from . import euler, gram_schmidt
from .euler_angles import fixed_axes, in_radians


@compiled_map("scalar_first")
def from_quat(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The rotations `(..., 3, 3)` of quaternions `(..., 4)` of any sign and non-zero norm.

    The order is xyzw, or wxyz if `scalar_first`.
    """
    rep = Quaternions(scalar_first)
    return MATRICES.write(*rep.read(rep.check(q)))


@compiled_map("scalar_first")
def to_quat(R: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The unit quaternions `(..., 4)`, with scalar part ≥ 0, of rotations `(..., 3, 3)`.

    The order is xyzw, or wxyz if `scalar_first`. At a half turn, where the scalar part is 0, the
    first non-zero of x, y and z is positive, as with SciPy's `canonical=True`.
    """
    q, valid = MATRICES.read(MATRICES.check(R))
    return Quaternions(scalar_first).write(quaternion.canonical(q), valid)


@compiled_map("seq", "degrees")
def from_euler(seq: str, angles: ArrayLike, *, degrees: bool = False) -> Array:
    """Rotations from Euler angles.

    Args:
        seq: One to three axes, as in SciPy: "xyz" for fixed axes, "XYZ" for axes that turn along.
        angles: `(..., len(seq))`. For one axis a bare number will do too.
        degrees: Whether the angles are in degrees.

    Returns:
        Rotations `(..., 3, 3)`.
    """
    axes, order = fixed_axes(seq, shortest=1)
    radians, valid = read_rotation_vector(in_radians(angles, len(axes), degrees))
    return MATRICES.write(euler.to_quaternion(axes, radians[::order]), valid)


@compiled_map("seq", "degrees")
def to_euler(seq: str, R: ArrayLike, *, degrees: bool = False) -> Array:
    """The Euler angles `(..., 3)` of rotations `(..., 3, 3)`, for three axes as in `from_euler`.

    The outer angles lie in [−π, π]. The middle one lies in [0, π] if the first axis is also the
    last, and otherwise in [−π/2, π/2]. At gimbal lock the third angle is 0.
    """
    axes, order = fixed_axes(seq, shortest=3)
    q, valid = MATRICES.read(MATRICES.check(R))
    radians = pack_valid(euler.from_quaternion(axes, q, zero_first=order < 0)[::order], valid)
    return jnp.rad2deg(radians) if degrees else radians


@compiled_map()
def from_6d(x: ArrayLike) -> Array:
    """Rotations `(..., 3, 3)` by Gram-Schmidt from `(..., 6)`: the first column, then the second.

    Columns that are zero or parallel give NaN.
    """
    columns = unpack(float_array(x, "x", 6))
    return pack_valid(*gram_schmidt.frame(columns[:3], columns[3:]))


@compiled_map()
def to_6d(R: ArrayLike) -> Array:
    """The first column, then the second, `(..., 6)`, of rotations `(..., 3, 3)`."""
    m = unpack_matrix(MATRICES.check(R))
    first, second, _ = matrix.transpose(m)
    return pack_valid(first + second, matrix.is_near_rotation(m))
