"""Between rotations, rotation vectors and skew matrices."""

from jax import Array, lax

from ..algebra import Matrix, Quaternion, Vector, matrix, quaternion, square
from ..algebra.scalar import all_finite, nan_unless
from ..algebra.sentinel import is_not_sentinel
from ..algebra.vector import has_finite_square, scale
from ..core import layouts
from ..core.arguments import ArrayLike, float_array, square_matrices, with_vector
from ..core.compiling import compiled
from ..core.representations import MATRICES, AnySize
from ..xla import kernel
from . import so_n


@compiled(layout=layouts.batched(w=1))
def hat(w: ArrayLike) -> Array:
    """The skew-symmetric (cross-product) matrices of vectors: `hat(w) @ v` is `cross(w, v)`.

    Args:
        w: Vectors `(..., 3)`.

    Returns:
        The matrices `(..., 3, 3)`. A vector that is not finite gives NaN throughout.

    Examples:
        >>> import rotjax
        >>> print(rotjax.hat([1, 2, 3]))
        [[ 0. -3.  2.]
         [ 3.  0. -1.]
         [-2.  1.  0.]]
    """
    return _hat(float_array(w, "w", 3))


@kernel("(3)->(3,3)")
def _hat(w: Vector) -> tuple[Matrix, Array]:
    return matrix.hat(w), all_finite(w)


@compiled(layout=layouts.batched(W=2))
def vee(W: ArrayLike) -> Array:
    """The vectors w with `hat(w)` = (W − Wᵀ)/2. On skew-symmetric matrices it undoes `hat`.

    Args:
        W: Matrices `(..., 3, 3)`.

    Returns:
        The vectors `(..., 3)`. A matrix that is not finite gives NaN throughout.

    Examples:
        >>> import rotjax
        >>> print(rotjax.vee([[0, -3, 2], [3, 0, -1], [-2, 1, 0]]))
        [1. 2. 3.]
    """
    return _vee(float_array(W, "W", 3, 3))


@kernel("(3,3)->(3)")
def _vee(m: Matrix) -> tuple[Vector, Array]:
    w = scale(0.5, matrix.axial(m))
    return w, all_finite((*w, *(m[k][k] for k in range(3))))


@compiled(layout=layouts.batched(w=1))
def exp(w: ArrayLike) -> Array:
    """The exponential map: rotation matrices from rotation vectors (axis-angle).

    With the angle θ = |w| and K = `hat(w)`, this is Rodrigues' formula:

        exp(w) = I + (sin θ/θ) K + ((1 − cos θ)/θ²) K²

    Values and derivatives of every order keep their digits through θ = 0.

    Args:
        w: Rotation vectors `(..., 3)`: axis times angle, in radians. They may have any length.

    Returns:
        Rotations `(..., 3, 3)`. A vector whose square is not finite gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> rotjax.exp([0, 0, jnp.pi / 2]).round().astype(int).tolist()
        [[0, -1, 0], [1, 0, 0], [0, 0, 1]]

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, section 2.
    """
    return _exp(float_array(w, "w", 3))


@kernel("(3)->(3,3)", checked=False)
def _exp(w: Vector) -> tuple[Matrix, Array]:
    """A bad vector gives NaN by itself."""
    return quaternion.to_matrix(quaternion.exp(w)), has_finite_square(w)


@compiled(layout=layouts.batched(R=2))
def log(R: ArrayLike) -> Array:
    """The logarithmic map: the shortest rotation vectors w (axis-angle) with `exp(w)` = R.

    It goes through the quaternion, and so keeps its digits near 0 and near a half turn.

    Args:
        R: Rotations `(..., 3, 3)`.

    Returns:
        Rotation vectors `(..., 3)` in radians, of length up to π. A half turn has two, of opposite
        sign, and either may be returned. A matrix that is no rotation gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.log(rotjax.exp([0.5, 1, 2])).round(4))
        [0.5 1.  2. ]

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, section 2.
    """
    return _log(MATRICES.unit(MATRICES.check(R)))


@kernel("(4)->(3)")
def _log(q: Quaternion) -> tuple[Vector, Array]:
    return quaternion.log(q), is_not_sentinel(q)


@compiled(layout=layouts.batched(W=2))
def expm(W: ArrayLike) -> Array:
    """The matrix exponential I + W + W²/2 + … of skew-symmetric matrices of any size.

    Sizes other than 3 use scaling and squaring, so derivatives are exact at repeated angles.

    Args:
        W: Matrices `(..., n, n)`, n ≥ 2. Only the skew part (W − Wᵀ)/2 counts.

    Returns:
        Rotations `(..., n, n)`. Unless n is 3, ‖W‖/√2 must be at most 65,536 radians, or the result
        is NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> rotjax.expm([[0, -jnp.pi / 2], [jnp.pi / 2, 0]]).round().astype(int).tolist()
        [[0, -1], [1, 0]]

    References:
        Higham, "The Scaling and Squaring Method for the Matrix Exponential Revisited", SIAM Journal
            on Matrix Analysis and Applications 26(4), 2005.
    """
    (W,) = square_matrices(W=W)
    if W.shape[-1] == 3:
        return _exp(_vee(W))
    valid = so_n.length(so_n.skew_part(lax.stop_gradient(W)))[..., 0, 0] <= so_n.LONGEST
    return nan_unless(valid, so_n.exp(so_n.skew_part(square.zero_unless(valid, W))))


@compiled(layout=layouts.batched(R=2))
def logm(R: ArrayLike) -> Array:
    """The matrix logarithm of rotations of any size: the shortest real skew W with `expm(W)` = R.

    Derivatives hold at repeated angles, except where two planes both near a half turn: there the
    logarithm has a pole.

    Args:
        R: Rotations `(..., n, n)`, n ≥ 2.

    Returns:
        Skew-symmetric matrices `(..., n, n)`, with angles up to π. At half turns there are several,
        and any may be returned. A matrix that is no rotation gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.logm([[0, -1], [1, 0]])[1, 0].round(4))
        1.5708
    """
    (R,) = square_matrices(R=R)
    if R.shape[-1] == 3:
        return _logm(MATRICES.unit(R))
    rotation, valid = AnySize(R.shape[-1]).read(R)
    return nan_unless(valid, so_n.log(rotation))


@kernel("(4)->(3,3)")
def _logm(q: Quaternion) -> tuple[Matrix, Array]:
    return matrix.hat(quaternion.log(q)), is_not_sentinel(q)


@compiled(layout=layouts.batched(w=1, v=1))
def rotate(w: ArrayLike, v: ArrayLike) -> Array:
    """Vectors turned by rotation vectors: `exp(w) @ v`, with no matrix formed.

    Args:
        w: Rotation vectors `(..., 3)`: axis times angle, in radians.
        v: Vectors `(..., 3)`. The batch shapes broadcast.

    Returns:
        The turned vectors `(..., 3)`. An item that is not finite gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(rotjax.rotate([0, 0, jnp.pi / 2], [1, 2, 3]).round(4))
        [-2.  1.  3.]

    References:
        Panetta, "Optimizing over SO(3)", 2018, section 1.
    """
    return _rotate(*with_vector(w, "w", (3,), v))


@kernel("(3),(3)->(3)")
def _rotate(w: Vector, v: Vector) -> tuple[Vector, Array]:
    return quaternion.rotate(quaternion.exp(w), v), has_finite_square(w) & all_finite(v)
