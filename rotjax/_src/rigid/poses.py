"""Operations on poses of any size, and their distance."""

from typing import Literal

from jax import Array

from ..algebra import Matrix, Vector, matrix, pose, square
from ..algebra.pose import Pose
from ..algebra.scalar import all_finite, nan_unless, safe_sqrt
from ..algebra.vector import dot, scale, subtract
from ..core import layouts
from ..core.arguments import (
    ArrayLike,
    floats,
    one_of,
    same_rank,
    square_batch_shape,
    square_matrices,
)
from ..core.compiling import compiled
from ..maps import projection
from ..maps.operations import multiply
from ..xla import SMALL, kernel, product
from . import homogeneous

Side = Literal["left", "right"]


@compiled(layout=layouts.batched(R=2, t=1), positions=("t",))
def from_parts(R: ArrayLike, t: ArrayLike) -> Array:
    """Homogeneous matrices [[R, t], [0, 1]] of the rigid motions x ↦ R x + t.

    Args:
        R: Rotations `(..., n, n)`, n ≥ 2.
        t: Translations `(..., n)`. The batch shapes broadcast.

    Returns:
        Poses `(..., n + 1, n + 1)`. A bad rotation or translation gives NaN throughout.

    Examples:
        >>> import rotjax
        >>> print(rotjax.rigid.from_parts([[0, -1], [1, 0]], [5, 6]))
        [[ 0. -1.  5.]
         [ 1.  0.  6.]
         [ 0.  0.  1.]]
    """
    R, t = floats(R=R, t=t)
    square_batch_shape(R, "R")
    R, t = same_rank(R=(R, R.shape[-2:]), t=(t, R.shape[-1:]))
    return _from_parts(R, t, square.is_near_rotation(R).astype(R.dtype))


def _packed_from_parts(R: Array, t: Array, is_rotation: Array) -> tuple[Array, Array]:
    return homogeneous.join(R, t[..., None]), (is_rotation > 0) & square.is_finite(t[..., None])


@kernel("(n,n),(n),()->(n+1,n+1)", packed=_packed_from_parts)
def _from_parts(m: Matrix, t: Vector, is_rotation: Array) -> tuple[Matrix, Array]:
    return pose.join(Pose(m, t)), (is_rotation > 0) & all_finite(t)


@compiled(layout=layouts.batched(T=2))
def to_parts(T: ArrayLike) -> tuple[Array, Array]:
    """The rotations R and translations t of the poses x ↦ R x + t.

    Args:
        T: Poses `(..., n + 1, n + 1)`, n ≥ 2.

    Returns:
        A pair of the rotations `(..., n, n)` and the translations `(..., n)`. A matrix that is no
        pose gives NaN.

    Examples:
        >>> import rotjax
        >>> R, t = rotjax.rigid.to_parts([[0, -1, 5], [1, 0, 6], [0, 0, 1]])
        >>> print(t)
        [5. 6.]
    """
    (T,) = check_poses(T=T)
    (R, t), valid = homogeneous.split(T), homogeneous.is_near_pose(T)
    return nan_unless(valid, R), nan_unless(valid, t[..., 0])


@compiled(layout=layouts.batched(a=2, b=2), positions=("a", "b"))
def compose(a: ArrayLike, b: ArrayLike) -> Array:
    """The products `a @ b` of poses: first `b`, then `a`.

    Args:
        a: The poses `(..., n + 1, n + 1)` to apply second. Their values are not checked.
        b: The poses `(..., n + 1, n + 1)` to apply first. The batch shapes broadcast.

    Returns:
        Poses `(..., n + 1, n + 1)`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> T = rotjax.rigid.from_parts(rotjax.exp([0, 0, jnp.pi / 2]), [1, 2, 3])
        >>> print(rotjax.rigid.compose(T, T)[:3, 3].round(4))
        [-1.  3.  6.]
    """
    return multiply(*check_poses(a=a, b=b))


@compiled(layout=layouts.batched(T=2))
def inverse(T: ArrayLike) -> Array:
    """The inverses of poses, which have the rotation Rᵀ and the translation −Rᵀt.

    Args:
        T: Poses `(..., n + 1, n + 1)`. Their values are not checked.

    Returns:
        Poses `(..., n + 1, n + 1)`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> T = rotjax.rigid.from_parts(rotjax.exp([0, 0, jnp.pi / 2]), [1, 2, 3])
        >>> print(rotjax.rigid.inverse(T)[:3, 3].round(4))
        [-2.  1. -3.]
    """
    (T,) = check_poses(T=T)
    return _inverse(T) if T.shape[-1] <= SMALL else _large_inverse(T)


def _plain_inverse(homogeneous: Matrix) -> tuple[Matrix, Array]:
    parts = pose.split(homogeneous)
    undone = Pose(matrix.transpose(parts.rotation), scale(-1, pose.offset(parts, "right")))
    return pose.join(undone), all_finite(matrix.entries(homogeneous))


def _packed_inverse(T: Array) -> tuple[Array, Array]:
    R, t = homogeneous.split(T)
    return homogeneous.join(R.mT, -product(R.mT, t)), square.is_finite(T)


# On a CPU too, small poses take a fifth less time on components.
_inverse = kernel("(n,n)->(n,n)", checked=False)(_plain_inverse)
_large_inverse = kernel("(n,n)->(n,n)", checked=False, packed=_packed_inverse)(_plain_inverse)


@compiled(layout=layouts.batched(T=2, v=1))
def apply(T: ArrayLike, v: ArrayLike) -> Array:
    """Points moved by poses: R v + t.

    Args:
        T: Poses `(..., n + 1, n + 1)`. Their values are not checked.
        v: Points `(..., n)`. The batch shapes broadcast.

    Returns:
        The moved points `(..., n)`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> T = rotjax.rigid.from_parts(rotjax.exp([0, 0, jnp.pi / 2]), [1, 2, 3])
        >>> print(rotjax.rigid.apply(T, [1, 0, 0]).round(4))
        [1. 3. 3.]
    """
    T, v = floats(T=T, v=v)
    square_batch_shape(T, "T", smallest=3)
    return _apply(*same_rank(T=(T, T.shape[-2:]), v=(v, (T.shape[-1] - 1,))))


def _packed_apply(T: Array, v: Array) -> tuple[Array, Array]:
    (R, t), v = homogeneous.split(T), v[..., None]
    return (product(R, v) + t)[..., 0], square.is_finite(T) & square.is_finite(v)


@kernel("(m,m),(n)->(n)", checked=False, packed=_packed_apply)
def _apply(homogeneous: Matrix, v: Vector) -> tuple[Vector, Array]:
    return pose.apply(pose.split(homogeneous), v), all_finite(matrix.entries(homogeneous) + v)


@compiled(layout=layouts.batched(T=2))
def project(T: ArrayLike) -> Array:
    """The poses nearest to matrices in the Frobenius norm.

    The upper left block becomes its nearest rotation, t stays, and the last row is reset. As a
    network's head, use `project(x)`, which trains from x = 0.

    Args:
        T: Any matrices `(..., n + 1, n + 1)`, n ≥ 2.

    Returns:
        Poses `(..., n + 1, n + 1)`. A matrix that is not finite gives NaN.

    Examples:
        >>> import rotjax
        >>> rotjax.rigid.project([[0, -3, 5], [2, 0, 6], [1, 1, 9]]).round().astype(int).tolist()
        [[0, -1, 5], [1, 0, 6], [0, 0, 1]]

    References:
        Schönemann, "A Generalized Solution of the Orthogonal Procrustes Problem", Psychometrika
            31(1), 1966.
    """
    (T,) = check_poses(T=T)
    valid = square.is_finite(T)
    M, t = homogeneous.split(T)
    return _from_parts(projection.nearest(M, "auto").rotation, t[..., 0], valid.astype(T.dtype))


@compiled(layout=layouts.batched(a=2, b=2), positions=("a", "b"))
def distance(a: ArrayLike, b: ArrayLike, *, invariance: Side = "left") -> Array:
    """The left- or right-invariant distance between poses.

    Its square is one of these, so the unit of length sets the balance of turning and moving:

        left:   ‖R₁ − R₂‖² + |t₁ − t₂|²
        right:  ‖R₁ − R₂‖² + |R₁ᵀt₁ − R₂ᵀt₂|²

    Args:
        a: Poses `(..., n + 1, n + 1)`.
        b: Poses of the same size. The batch shapes broadcast.
        invariance: "left" does not change with the world's frame, and "right" does not change with
            the body's.

    Returns:
        The distances `(...)`. A matrix that is no pose gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> T = rotjax.rigid.from_parts(jnp.eye(3), [3, 4, 0])
        >>> print(rotjax.rigid.distance(T, jnp.eye(4)).round(4))
        5.0

    References:
        Taylor, "Averaging Rotations", equations 6.9 and 6.10.
    """
    one_of(invariance, "invariance", Side)
    a, b = check_poses(a=a, b=b)
    if a.shape[-1] == 4:
        return _distance(a, b, invariance=invariance)
    (R, t, a_valid), (Q, u, b_valid) = (homogeneous.read(x, invariance) for x in (a, b))
    squared = square.distance(R, Q, squared=True) + ((t - u) ** 2).sum(-1)
    return nan_unless(a_valid & b_valid, safe_sqrt(squared))


@kernel("(4,4),(4,4)->()")
def _distance(a: Matrix, b: Matrix, invariance: str) -> tuple[Array, Array]:
    def compared(homogeneous: Matrix) -> Vector:
        parts = pose.split(homogeneous)
        return matrix.entries(parts.rotation) + pose.offset(parts, invariance)

    gap = subtract(compared(a), compared(b))
    return safe_sqrt(dot(gap, gap)), pose.is_near_pose(a) & pose.is_near_pose(b)


def check_poses(**given: ArrayLike) -> tuple[Array, ...]:
    return square_matrices(3, **given)
