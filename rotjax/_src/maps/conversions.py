"""Between rotation matrices, quaternions and the 6D representation."""

from typing import Any

from jax import Array

from ..algebra import Matrix, Quaternion, Vector, matrix, quaternion
from ..algebra.scalar import eps
from ..algebra.sentinel import is_not_sentinel
from ..algebra.vector import cross, dot, normalize, or_nan, rescale
from ..core import layouts
from ..core.arguments import ArrayLike, float_array
from ..core.compiling import compiled
from ..core.representations import MATRICES, Quaternions
from ..xla import in_one_loop, kernel, reciprocal_sqrt


@compiled(layout=layouts.batched(q=1))
def from_quat(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """Rotation matrices from quaternions.

    For a unit quaternion with the vector part v and the scalar part w, and K = `hat(v)`,

        R = I + 2wK + 2K².

    As a network's head, use `from_quat(jnp.array([0, 0, 0, 1]) + x)`, which trains from x = 0.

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
    return _from_quat(rep.check(q), rep=rep)


@kernel("(4)->(3,3)", checked=False)
def _from_quat(x: Vector, rep: Quaternions) -> tuple[Matrix, Array]:
    q, good = rep.normalized(x)
    return quaternion.to_matrix(or_nan(good, q)), good


@compiled(layout=layouts.batched(R=2))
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
    return _to_quat(MATRICES.unit(MATRICES.check(R)), rep=Quaternions(scalar_first))


@kernel("(4)->(4)")
def _to_quat(q: Quaternion, rep: Quaternions) -> tuple[Vector, Array]:
    return rep.from_wxyz(quaternion.canonical(q)), is_not_sentinel(q)


@compiled(layout=layouts.batched(x=1))
def from_6d(x: ArrayLike) -> Array:
    """Rotations from Zhou's continuous 6D representation, which suits a network's output.

    Gram-Schmidt makes the two 3-vectors a and b orthonormal. The rotation's columns are then

        x = a/|a|,   y = (b − (x·b) x)/|b − (x·b) x|,   z = x × y.

    PyTorch3D reads the same numbers as rows, so its rotation is the transpose. Zeros give no
    direction, so as a head use `from_6d(to_6d(jnp.eye(3)) + x)`, which trains from x = 0.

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
    return _gram_schmidt(float_array(x, "x", 6))


def _gram_schmidt_rule(frame: Matrix, primals: Any, tangents: Any) -> tuple[Matrix, Array]:
    """The first column tips the frame about y and z, and the second rolls it about x."""
    x, y, z = matrix.transpose(frame)
    (first, second), (first_rate, second_rate) = ((v[:3], v[3:]) for (v,) in (primals, tangents))
    per_length, per_height = (reciprocal_sqrt(n) ** 2 for n in (dot(x, first), dot(y, second)))
    about_y, about_z = -dot(z, first_rate) * per_length, dot(y, first_rate) * per_length
    about_x = (dot(z, second_rate) + dot(x, second) * about_y) * per_height
    return matrix.turn(frame, (about_x, about_y, about_z)), is_not_sentinel(x)


@kernel("(6)->(3,3)", checked=False, rule=_gram_schmidt_rule)
def _gram_schmidt(columns: Vector) -> tuple[Matrix, Array]:
    first, second = rescale(columns[:3]), rescale(columns[3:])
    normal = cross(first, second)
    floor = (2 * eps(first[0])) ** 2 * dot(first, first) * dot(second, second)
    # Crossing twice keeps the frame orthogonal when the normal itself has lost digits.
    axes, good = normalize(first) + normalize(cross(normal, first)), dot(normal, normal) > floor
    axes = in_one_loop(or_nan(good, axes))
    return matrix.transpose((axes[:3], axes[3:], cross(axes[:3], axes[3:]))), good


@compiled(layout=layouts.batched(R=2))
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
    return _to_6d(MATRICES.check(R))


@kernel("(3,3)->(6)")
def _to_6d(m: Matrix) -> tuple[Vector, Array]:
    first, second, _ = matrix.transpose(m)
    return first + second, matrix.is_near_rotation(m)
