"""Distances between rotations."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Quaternion, Vector, extraction, matrix, metrics, quaternion, square
from ..algebra.metrics import Metric
from ..algebra.scalar import all_finite, nan_unless, wrap_angle
from ..algebra.sentinel import is_not_sentinel
from ..algebra.vector import dot, norm, or_zero, scale, subtract
from ..core import layouts
from ..core.arguments import (
    ArrayLike,
    batch_shape,
    floats,
    one_of,
    same_rank,
    square_batch_shape,
    square_matrices,
)
from ..core.compiling import compiled
from ..core.representations import MATRICES, AnySize
from ..xla import custom_jvp, kernel, materialize, pack, unpack
from . import so_n

_ANY_SIZE = ("chordal", "geodesic")


@compiled(layout=layouts.batched(R=2))
def angle(R: ArrayLike) -> Array:
    """The angles by which rotations turn, |log(R)|: their geodesic distance from the identity.

    Unlike arccos((tr R − 1)/2), it keeps its digits near 0 and π. The gradient at 0 is 0.

    Args:
        R: Rotations `(..., 3, 3)`.

    Returns:
        The angles `(...)` in radians, from 0 to π. A matrix that is no rotation gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.angle(rotjax.exp([0, 0.3, 0.4])).round(4))
        0.5
    """
    return _of_matrices(MATRICES.check(R), metric="geodesic", squared=False)


@compiled(layout=layouts.batched(a=2, b=2))
def distance(
    a: ArrayLike, b: ArrayLike, *, metric: Metric = "geodesic", squared: bool = False
) -> Array:
    """The distances between rotations; by default the geodesic one, the angle θ of aᵀb.

    As a loss it has the gradient 0 at distance 0, and a finite one at a half turn.

    Args:
        a: Rotations `(..., 3, 3)`. For "geodesic", which is ‖logm(aᵀb)‖/√2, and for "chordal" they
            may be `(..., n, n)`.
        b: Rotations of the same size. The batch shapes broadcast.
        metric: Which function of θ to return, with Huynh's name for it:

            - "geodesic" is θ, in radians (Φ6).
            - "chordal" is ‖a − b‖ in the Frobenius norm, 2√2 sin(θ/2) (Φ5).
            - "spectral" is the same in the 2-norm, 2 sin(θ/2).
            - "quaternion" is the distance between unit quaternions, 2 sin(θ/4) (Φ2).
            - "quaternion_angle" is the angle between them, θ/2 (Φ3).
            - "quaternion_dot" is 1 − cos(θ/2) (Φ4), which breaks the triangle inequality.
        squared: Whether to return the square, which is smooth at 0.

    Returns:
        The distances `(...)`. A matrix that is no rotation gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(rotjax.distance(jnp.eye(3), rotjax.exp([0, 0.3, 0.4])).round(4))
        0.5

    References:
        Huynh, "Metrics for 3D Rotations: Comparison and Analysis", Journal of Mathematical Imaging
            and Vision 35(2), 2009.
    """
    one_of(metric, "metric", Metric)
    if metric in _ANY_SIZE:
        a, b = square_matrices(a=a, b=b)
        if metric == "chordal":
            return _chordal(a, b, squared)
        if a.shape[-1] != 3:
            return _geodesic(a, b, squared)
    return _of_matrices(*MATRICES.check_pair(a, b), metric=metric, squared=squared)


def _through_quaternion(*R: Array, **options: Any) -> Array:
    """The entries of a gradient must agree on the quaternion's sign, so for them it is stored."""
    read = extraction.from_matrix if len(R) == 1 else extraction.separation
    return _of_turn(read(*R), **options)


@kernel("(3,3),(3,3)->()", staged=_through_quaternion)
def _of_matrices(*m: Matrix, metric: str, squared: bool) -> tuple[Array, Array]:
    """The length of the turn between two rotations, or of the only one."""
    q, good = extraction.of_matrices(*m)
    return metrics.distance(q, metric, squared), good


@kernel("(4)->()")
def _of_turn(q: Quaternion, metric: str, squared: bool) -> tuple[Array, Array]:
    return metrics.distance(q, metric, squared), is_not_sentinel(q)


@compiled(layout=layouts.pairwise)
def pairwise_distance(
    a: ArrayLike, b: ArrayLike, *, metric: Metric = "geodesic", squared: bool = False
) -> Array:
    """The distance from each rotation of one set to each of another, as SciPy's `cdist` gives it.

    Memory is of the order of the result. θ is the angle between two rotations.

    Args:
        a: Sets of rotations `(..., N, 3, 3)`, or for "geodesic" and "chordal" `(..., N, n, n)`.
        b: Sets of rotations `(..., M, 3, 3)`, or of the size of `a`. The batch shapes broadcast.
        metric: Which function of the angle θ to return: "geodesic" is θ, "chordal" 2√2 sin(θ/2),
            "spectral" 2 sin(θ/2), "quaternion" 2 sin(θ/4), "quaternion_angle" θ/2 and
            "quaternion_dot" 1 − cos(θ/2).
        squared: Whether to return the square, which is smooth at 0.

    Returns:
        The distances `(..., N, M)`. A matrix that is no rotation gives NaN in its row or column.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.5], [0, 0, 1.0], [0, 0, 2.0]])
        >>> print(rotjax.pairwise_distance(R[:2], R).round(4))
        [[0.  0.5 1.5]
         [0.5 0.  1. ]]

    References:
        Huynh, "Metrics for 3D Rotations: Comparison and Analysis", Journal of Mathematical Imaging
            and Vision 35(2), 2009.
    """
    one_of(metric, "metric", Metric)
    a, b = floats(a=a, b=b)
    size = 3
    if metric in _ANY_SIZE:
        square_batch_shape(a, "a")
        size = a.shape[-1]
    for name, x in (("a", a), ("b", b)):
        if not batch_shape(x, name, size, size):
            raise ValueError(f"`{name}` must be a set of rotations (..., N, n, n), got {x.shape}")
    a, b = same_rank(a=(a, a.shape[-3:]), b=(b, b.shape[-3:]))
    rows, columns = a[..., :, None, :, :], b[..., None, :, :, :]
    if metric == "chordal":
        return _chordal(rows, columns, squared)
    if size != 3:
        one_row = jax.checkpoint(lambda x: _geodesic(x, b, squared))
        return jnp.moveaxis(lax.map(one_row, jnp.moveaxis(rows, -4, 0)), 0, -2)
    (p, rows_valid), (q, columns_valid) = MATRICES.read(rows), MATRICES.read(columns)
    q, columns_valid = materialize((q, columns_valid))  # so that each row reads them in order
    return nan_unless(rows_valid & columns_valid, _of_pairs(metric, squared, p, q))


@partial(custom_jvp, nondiff_argnums=(0, 1))
def _of_pairs(metric: str, squared: bool, p: Quaternion, q: Quaternion) -> Array:
    return metrics.distance(quaternion.separation(p, q), metric, squared)


@_of_pairs.defjvp
def _of_pairs_jvp(metric: str, squared: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Reverse mode then keeps three numbers for a pair, and not every step of the formula."""
    slope = unpack(_slope(*map(pack, primals), metric=metric, squared=squared))
    first, second = (quaternion.between(*x)[1:] for x in zip(primals, tangents))
    return _of_pairs(metric, squared, *primals), dot(slope, subtract(second, first))


@kernel("(4),(4)->(3)", checked=False)
def _slope(p: Quaternion, q: Quaternion, metric: str, squared: bool) -> tuple[Vector, Array]:
    """The gradient in half the angular velocity of `q`. In that of `p` it is the opposite."""
    turn = quaternion.separation(p, q, in_kernel=True)
    good = is_not_sentinel(p) & is_not_sentinel(q)
    in_w, *in_v = jax.grad(lambda x: metrics.distance(x, metric, squared).sum())(turn)
    return or_zero(good, subtract(scale(turn[0], tuple(in_v)), scale(in_w, turn[1:]))), good


@compiled(layout=layouts.batched(angles_a=1, angles_b=1))
def euler_distance(angles_a: ArrayLike, angles_b: ArrayLike) -> Array:
    """The Euclidean distance between triples of Euler angles, each difference wrapped to [−π, π].

    This is Huynh's Φ1. It compares the angles and not the rotations: near gimbal lock, two triples
    that are far apart can be the same rotation.

    Args:
        angles_a: Euler angles `(..., 3)`, in radians.
        angles_b: Euler angles `(..., 3)` in the same sequence. The batch shapes broadcast.

    Returns:
        The distances `(...)`. Angles that are not finite give NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(rotjax.euler_distance([0, 0, 0.3], [0.4, 0, 2 * jnp.pi]).round(4))
        0.5

    References:
        Huynh, "Metrics for 3D Rotations: Comparison and Analysis", Journal of Mathematical Imaging
            and Vision 35(2), 2009.
    """
    a, b = floats(angles_a=angles_a, angles_b=angles_b)
    a, b = same_rank(angles_a=(a, (3,)), angles_b=(b, (3,)))
    return _between_angles(a, b)


@kernel("(3),(3)->()")
def _between_angles(a: Vector, b: Vector) -> tuple[Array, Array]:
    difference = subtract(a, b)
    return norm(tuple(wrap_angle(x)[0] for x in difference)), all_finite(difference)


def _geodesic(a: Array, b: Array, squared: bool) -> Array:
    (a, a_valid), (b, b_valid) = map(AnySize(a.shape[-1]).read, (a, b))
    return nan_unless(a_valid & b_valid, so_n.distance(a, b, squared))


def _chordal(a: Array, b: Array, squared: bool) -> Array:
    if a.shape[-1] <= 3:
        return _small_chordal(a, b, squared=squared)
    a_valid, b_valid = materialize((square.is_near_rotation(a), square.is_near_rotation(b)))
    a, b = square.zero_unless(a_valid, a), square.zero_unless(b_valid, b)
    return nan_unless(a_valid & b_valid, square.distance(a, b, squared))


@kernel("(n,n),(n,n)->()")
def _small_chordal(a: Matrix, b: Matrix, squared: bool) -> tuple[Array, Array]:
    gap = subtract(matrix.entries(a), matrix.entries(b))
    value = metrics.within_range(dot(gap, gap) if squared else norm(gap), "chordal", squared)
    return value, square.rows_are_near_rotation(a) & square.rows_are_near_rotation(b)
