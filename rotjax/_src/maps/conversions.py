"""Between rotation matrices, quaternions and the 6D representation."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ..algebra import Vector, matrix, quaternion
from ..algebra.masking import is_not_sentinel, or_sentinel
from ..algebra.scalar import eps
from ..algebra.vector import cross, dot, normalize, or_zero, rescale
from ..core import layouts
from ..core.arguments import ArrayLike, float_array
from ..core.compiling import compiled_map
from ..core.representations import MATRICES, Quaternions, pack_valid
from ..xla import custom_jvp, joint_barrier, reciprocal_sqrt, rematerialize, unpack, unpack_matrix


@compiled_map("scalar_first", layout=layouts.itemwise(q=1))
def from_quat(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """Rotation matrices from quaternions.

    For a unit quaternion with the vector part v and the scalar part w, and K = `hat(v)`,

        R = I + 2wK + 2K².

    Args:
        q: Quaternions `(..., 4)` of any sign and any non-zero norm.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Rotations `(..., 3, 3)`. A quaternion that is zero or not finite gives NaN.

    Examples:
        >>> import rotjax
        >>> rotjax.from_quat([0, 0, 1, 1]).round().astype(int).tolist()
        [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    """
    rep = Quaternions(scalar_first)
    return MATRICES.write(*rep.read_once(rep.check(q)))


@compiled_map("scalar_first", layout=layouts.itemwise(R=2))
def to_quat(R: ArrayLike, *, scalar_first: bool = False) -> Array:
    """Unit quaternions (u sin(θ/2), cos(θ/2)) from rotations by θ about the axes u.

    It uses Shepperd's method, refined toward Bar-Itzhack's eigenvector, so a rounded matrix gives
    the quaternion of the rotation nearest to it.

    Args:
        R: Rotations `(..., 3, 3)`.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Unit quaternions `(..., 4)`. The first non-zero of w, x, y and z is positive. That is
        SciPy's `canonical=True`. A matrix that is no rotation gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.to_quat([[0, 0, 1], [1, 0, 0], [0, 1, 0]]).round(4))
        [0.5 0.5 0.5 0.5]

    References:
        Shepperd, "Quaternion from Rotation Matrix", Journal of Guidance and Control 1(3), 1978.
        Bar-Itzhack, "New Method for Extracting the Quaternion from a Rotation Matrix", Journal of
            Guidance, Control, and Dynamics 23(6), 2000.
    """
    q, valid = MATRICES.read(MATRICES.check(R))
    return Quaternions(scalar_first).write(quaternion.canonical(q), valid)


@compiled_map(layout=layouts.itemwise(x=1))
def from_6d(x: ArrayLike) -> Array:
    """Rotations from Zhou's continuous 6D representation, which suits a network's output.

    Gram-Schmidt makes the two 3-vectors a and b orthonormal. The rotation's columns are then

        x = a/|a|,   y = (b − (x·b) x)/|b − (x·b) x|,   z = x × y.

    PyTorch3D reads the same numbers as rows, so its rotation is the transpose. A last layer that
    starts at zero gives no direction, so start its bias at `[1, 0, 0, 0, 1, 0]`, the identity.

    Args:
        x: The first column, then the second, `(..., 6)`, at any lengths.

    Returns:
        Rotations `(..., 3, 3)`. Columns that are zero, parallel or not finite give NaN.

    Examples:
        >>> import rotjax
        >>> rotjax.from_6d([0, 2, 0, -3, 1, 0]).round().astype(int).tolist()
        [[0, -1, 0], [1, 0, 0], [0, 0, 1]]

    References:
        Zhou, Barnes, Lu, Yang and Li, "On the Continuity of Rotation Representations in Neural
            Networks", CVPR 2019.
    """
    columns = unpack(float_array(x, "x", 6))
    first, second = _gram_schmidt(columns[:3], columns[3:])
    rotation = matrix.transpose((first, second, cross(first, second)))
    return pack_valid(rotation, is_not_sentinel(first))


@compiled_map(layout=layouts.itemwise(R=2))
def to_6d(R: ArrayLike) -> Array:
    """Zhou's continuous 6D representation of rotations: their first two columns.

    Args:
        R: Rotations `(..., 3, 3)`.

    Returns:
        The first column, then the second, `(..., 6)`. A matrix that is no rotation gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.to_6d([[0, -1, 0], [1, 0, 0], [0, 0, 1]]))
        [ 0.  1.  0. -1.  0.  0.]

    References:
        Zhou, Barnes, Lu, Yang and Li, "On the Continuity of Rotation Representations in Neural
            Networks", CVPR 2019.
    """
    m = unpack_matrix(MATRICES.check(R))
    first, second, _ = matrix.transpose(m)
    return pack_valid(first + second, matrix.is_near_rotation(m))


@custom_jvp
def _gram_schmidt(first: Vector, second: Vector) -> tuple[Vector, Vector]:
    """Two orthonormal axes, or the sentinel if the vectors span no plane."""
    first, second = rescale(first), rescale(second)
    normal = cross(first, second)
    floor = (2 * eps(first[0])) ** 2 * dot(first, first) * dot(second, second)
    # Crossing twice keeps the frame orthogonal when the normal itself has lost digits.
    axes = normalize(first) + normalize(cross(normal, first))
    axes = joint_barrier(or_sentinel(dot(normal, normal) > floor, axes))
    return axes[:3], axes[3:]


@_gram_schmidt.defjvp
def _gram_schmidt_jvp(primals: tuple[Vector, ...], tangents: tuple[Vector, ...]) -> tuple[Any, Any]:
    """The first column tips the frame about y and z, and the second rolls it about x."""
    axes = _gram_schmidt(*primals)
    x, y = rematerialize(axes, axes[0][0])
    z = cross(x, y)
    (first, second), (first_rate, second_rate) = or_zero(is_not_sentinel(x), (primals, tangents))
    per_length, per_height = _reciprocal(dot(x, first)), _reciprocal(dot(y, second))
    about_y, about_z = -dot(z, first_rate) * per_length, dot(y, first_rate) * per_length
    about_x = (dot(z, second_rate) + dot(x, second) * about_y) * per_height
    spin = about_x, about_y, about_z
    x_rate, y_rate, _ = matrix.transpose(matrix.turn(matrix.transpose((x, y, z)), spin))
    return axes, (x_rate, y_rate)


def _reciprocal(x: Array) -> Array:
    """1/x for a positive length, or else 0."""
    root = reciprocal_sqrt(jnp.where(x > 0, x, 1))
    return jnp.where(x > 0, root * root, 0)
