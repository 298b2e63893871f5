"""Operations on poses of any size, and their distance."""

from typing import Literal

import jax.numpy as jnp
from jax import Array

from ..algebra import Matrix, Vector, pose, square
from ..algebra.masking import masked_jvp, product
from ..algebra.pose import Pose
from ..algebra.scalar import nan_unless, safe_sqrt
from ..core import layouts
from ..core.arguments import (
    ArrayLike,
    floats,
    one_of,
    same_rank,
    square_batch_shape,
    square_matrices,
)
from ..core.compiling import compiled, compiled_map
from ..core.representations import pack_valid, read_pose, read_vector, write_pose
from ..maps import projection
from ..xla import materialize, pack, rematerialize, unpack, unpack_matrix
from . import large

Side = Literal["left", "right"]


@compiled(layout=layouts.itemwise(R=2, t=1))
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
    if R.shape[-1] > square.SMALL:
        valid = square.is_near_rotation(R) & jnp.isfinite(t).all(-1)
        return nan_unless(valid, large.join(R, t[..., None, :]))
    translation, finite = read_vector(t)
    # Under `vmap` on an explicit mesh, JAX cannot differentiate a mask on a shared R by itself.
    rotation = rematerialize(unpack_matrix(R), translation[0])
    return write_pose(Pose(rotation, translation), materialize(square.is_near_rotation(R) & finite))


@compiled(layout=layouts.itemwise(T=2))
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
    if large.is_large(T):
        R, t, valid = large.read(T)
        return nan_unless(valid, R), nan_unless(valid, t[..., 0, :])
    (rotation, translation), valid = read_pose(T)
    return pack_valid(rotation, valid), pack_valid(translation, valid)


@compiled(layout=layouts.itemwise(a=2, b=2))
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
    return product(*check_poses(a=a, b=b))


@compiled(layout=layouts.itemwise(T=2))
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
    if large.is_large(T):
        return masked_jvp(large.inverse, T)
    return write_pose(masked_jvp(lambda rows: pose.inverse(pose.split(rows)), unpack_matrix(T)))


@compiled(layout=layouts.itemwise(T=2, v=1))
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

    def moved(rows: Matrix, v: Vector) -> Vector:
        return pose.apply(pose.split(rows), v)

    T, v = floats(T=T, v=v)
    square_batch_shape(T, "T", smallest=3)
    T, v = same_rank(T=(T, T.shape[-2:]), v=(v, (T.shape[-1] - 1,)))
    if large.is_large(T):
        return masked_jvp(large.apply, T, v[..., None, :])[..., 0, :]
    return pack(masked_jvp(moved, unpack_matrix(T), unpack(v)))


@compiled_map(layout=layouts.itemwise(T=2))
def project(T: ArrayLike) -> Array:
    """The poses nearest to matrices in the Frobenius norm.

    The upper left block becomes its nearest rotation, t stays, and the last row is reset.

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
    if large.is_large(T):
        R, t = large.split(square.or_zero(valid, T))
        return nan_unless(valid, large.join(projection.nearest(R, "auto").rotation, t))
    block, translation = pose.split(unpack_matrix(square.or_zero(valid, T)))
    rotation = projection.nearest(pack(block), "auto").rotation
    return write_pose(Pose(unpack_matrix(rotation), translation), valid)


@compiled_map("invariance", layout=layouts.itemwise(a=2, b=2))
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
    if large.is_large(a):
        (R, t, a_valid), (Q, u, b_valid) = large.read(a), large.read(b)
        moving = large.offset(R, t, invariance) - large.offset(Q, u, invariance)
        squared = square.distance(R, Q, squared=True) + square.inner(moving, moving)[..., 0, 0]
        return nan_unless(a_valid & b_valid, safe_sqrt(squared))
    (first, first_valid), (second, second_valid) = read_pose(a), read_pose(b)
    return nan_unless(first_valid & second_valid, pose.distance(first, second, invariance))


def check_poses(**given: ArrayLike) -> tuple[Array, ...]:
    return square_matrices(3, **given)
