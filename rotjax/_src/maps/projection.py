"""The rotation nearest to an n×n matrix, and its derivatives.

At R = project(M), S = RᵀM is symmetric, and dR = R Ω, where Ω solves the Sylvester equation
ΩS + SΩ = RᵀdM − dMᵀR. No singular vector appears, so repeated singular values are no special case.

Where several rotations are nearest, the equation is singular and the value has no derivative. A
slope of 0 would stall a network that starts there, so a direction that M leaves free turns as it
does at a rotation of M's size. The zero matrix has the value and the derivatives of the identity.
"""

from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Vector, inversion, matrix, square
from ..algebra.scalar import (
    all_finite,
    divide,
    eps,
    expand_like,
    is_normal,
    max_abs,
    nan_unless,
    safe_sqrt,
    unit_scale,
)
from ..algebra.sentinel import is_not_sentinel
from ..algebra.square import matmul
from ..algebra.vector import add, cross, norm, scale, subtract
from ..core import layouts
from ..core.arguments import ArrayLike, at_rank, one_of, square_matrices
from ..core.compiling import compiled
from ..core.implicit import Stationarity, differentiable
from ..xla import kernel, materialize_jointly, prevent_cse, unpack_matrix
from ..xla.lapack import decompose
from .procrustes import nearest_rows

Method = Literal["auto", "svd"]


class Projected(NamedTuple):
    rotation: Array
    residual: Array
    unique: Array
    gap: Array  # σ₂ + sign(det)·σ₃, which a change in the matrix must close to make a tie


@compiled(layout=layouts.batched(M=2), split_odd=True)
def project(M: ArrayLike, *, method: Method = "auto") -> Array:
    """The rotations nearest to matrices in the Frobenius norm: special orthogonal Procrustes.

    With the singular value decomposition M = UΣVᵀ, the nearest rotation is

        R = U diag(1, …, 1, det UVᵀ) Vᵀ.

    This is the SVD orthogonalisation of a network's 9D output. Any determinant and any rank will
    do. Unlike those of an SVD, the derivatives hold at repeated singular values. M = 0 has the
    value and the derivatives of the identity. So as a head use `project(x)`, which trains from
    x = 0, and from any other tie.

    Args:
        M: Matrices `(..., n, n)`, n ≥ 2.
        method: How to project: "auto", which for 3 × 3 matrices is a closed form, or "svd" for
            `jnp.linalg.svd`.

    Returns:
        Rotations `(..., n, n)`. If several are nearest, one of them is returned. A matrix that is
        not finite gives NaN.

    Examples:
        >>> import rotjax
        >>> rotjax.project([[0, -0.5], [2, 0]]).round().astype(int).tolist()
        [[0, -1], [1, 0]]

    References:
        Schönemann, "A Generalized Solution of the Orthogonal Procrustes Problem", Psychometrika
            31(1), 1966.
        Levinson et al., "An Analysis of SVD for Deep Rotation Estimation", NeurIPS 2020.
    """
    one_of(method, "method", Method)
    (M,) = square_matrices(M=M)
    rotation = nearest(M, method).rotation
    return rotation if M.shape[-1] == 3 else nan_unless(square.is_finite(M), rotation)


def nearest(m: Array, method: str, magnitude: Array | float = 0.0) -> Projected:
    """Project packed matrices. Those that are not finite never reach the SVD.

    `magnitude` is the size of the terms that were summed into `m`, and so of its rounding error.
    """
    if m.shape[-1] == 3:
        return _nearest_3x3(m, method, magnitude)
    m = square.zero_unless(square.is_finite(m), m)
    factor, extent, shift = _scaling(square.largest_entry(m), magnitude)
    m = m * expand_like(factor, m)
    rotation, gap = decompose(_by_svd, m)
    data = m + expand_like(shift, m) * square.identity(m), extent
    rotation = differentiable(_ANY_SIZE, rotation, data)
    residual = safe_sqrt((_skew_neg_gradient(rotation, data) ** 2).sum((-2, -1)) / 8) / factor
    return Projected(rotation, residual, gap > m.shape[-1] * _noise(extent), gap / factor)


def following(rotation: Array, m: Array) -> Array:
    """The known `rotation` nearest to the 3×3 `m`, with the derivatives of the projection."""
    rows = lax.collapse(lax.stop_gradient(rotation)[..., :2, :], -2)
    return _completed(rows, m, jnp.zeros((1,) * (m.ndim - 2), m.dtype))


def is_convex_at(rotation: Array, m: Array) -> Array:
    """Whether the squared distance from `m` has a positive definite Hessian at `rotation`."""
    s = matmul(rotation.mT, m)
    if m.shape[-1] == 3:
        return inversion.is_definite(_hessian(unpack_matrix(s)))
    (values,) = decompose(jnp.linalg.eigvalsh, square.zero_unless(square.is_finite(s), s))
    return values[..., 0] + values[..., 1] > 0


def _hessian(s: Matrix) -> Matrix:
    """In three dimensions, ΩS + SΩ is hat((tr S·I − S) ω)."""
    minus_s = matrix.build_symmetric(lambda i, j: -0.5 * (s[i][j] + s[j][i]))
    return matrix.shift(minus_s, matrix.trace(s))


def _nearest_3x3(m: Array, method: str, magnitude: Array | float) -> Projected:
    fixed, magnitude = lax.stop_gradient((m, magnitude))
    factor, extent, _ = _scaling(square.largest_entry(fixed), magnitude)
    if method == "svd":
        scaled = square.zero_unless(square.is_finite(m), fixed * expand_like(factor, m))
        found, gap = decompose(_by_svd, scaled)
        rows = found[..., :2, :].reshape(*m.shape[:-2], 6)
    else:
        rows, gap = nearest_rows(fixed)
    rotation = _completed(rows, m, at_rank(jnp.asarray(magnitude, m.dtype), m.ndim - 2))
    residual = _residual(lax.stop_gradient(rotation), fixed)
    return Projected(rotation, residual, gap > _noise(extent), gap / factor)


def _sylvester_rule(rotation: Matrix, primals: Any, tangents: Any) -> tuple[Matrix, Array]:
    _, m, magnitude = primals
    factor, extent, shift = _scaling(max_abs(matrix.entries(m)), magnitude)
    factor = prevent_cse(factor, rotation[0][0])  # or a GPU keeps the first stage's scaled matrix
    s = matrix.multiply(matrix.transpose(rotation), matrix.shift(matrix.times(factor, m), shift))
    hessian = matrix.from_upper(materialize_jointly(matrix.upper(_hessian(s))))
    change = matrix.relative_axial(rotation, matrix.times(factor, tangents[1]))
    inverse, is_unique = inversion.pseudo_inverse(hessian, _noise(extent))
    spin = matrix.apply(inverse, change)
    free = scale(divide(0.5, extent, ~is_unique), subtract(change, matrix.apply(hessian, spin)))
    return matrix.turn(rotation, add(spin, free)), is_not_sentinel(rotation[0])


@kernel("(6),(3,3),()->(3,3)", rule=_sylvester_rule)
def _completed(rows: Vector, m: Matrix, magnitude: Array) -> tuple[Matrix, Array]:
    """The rotation with these first rows, which moves with the matrix that it is nearest to."""
    return (rows[:3], rows[3:], cross(rows[:3], rows[3:])), all_finite(matrix.entries(m))


@kernel("(3,3),(3,3)->()", checked=False)
def _residual(rotation: Matrix, m: Matrix) -> tuple[Array, bool]:
    factor = unit_scale(max_abs(matrix.entries(m)))
    return 0.5 * norm(matrix.relative_axial(rotation, matrix.times(factor, m))) / factor, True


def _scaling(size: Array, magnitude: Array | float) -> tuple[Array, Array, Array]:
    """The factor that brings a matrix to unit size, the size of its terms after that, and the
    multiple of the identity that stands in for a matrix of zeros."""
    factor, extent = unit_scale(size), jnp.maximum(size, magnitude)
    extent = jnp.where(is_normal(extent), extent * factor, 1)
    return factor, extent, jnp.where(is_normal(size), 0, extent)


def _noise(extent: Array) -> Array:
    """The gap that rounding could open."""
    return 16 * eps(extent) * extent


def _by_svd(m: Array) -> tuple[Array, Array]:
    u, values, vt = jnp.linalg.svd(m, full_matrices=False)
    side = square.orientation(u) * square.orientation(vt)
    column = lax.broadcasted_iota(jnp.int32, (1,) * (m.ndim - 1) + m.shape[-1:], m.ndim - 1)
    rotation = matmul(u * jnp.where(column == m.shape[-1] - 1, expand_like(side, u), 1), vt)
    rotation = jnp.where(is_normal(values[..., :1, None]), rotation, square.identity(m))
    return rotation, values[..., -2] + side * values[..., -1]


def _skew_neg_gradient(rotation: Array, data: tuple[Array, Array]) -> Array:
    s = matmul(rotation.mT, data[0])
    return s - s.mT


def _solve_any(rotation: Array, data: tuple[Array, Array], neg_gradient: Array) -> Array:
    m, extent = data
    s = matmul(rotation.mT, m)
    s = 0.5 * (s + s.mT)
    values, vectors = decompose(jnp.linalg.eigh, s)
    sums = values[..., None] + values[..., None, :]
    extent = expand_like(lax.stop_gradient(extent), sums)
    gains = 0.5 / jnp.where(sums > m.shape[-1] * _noise(extent), sums, 2 * extent)

    def solve(_: object, b: Array) -> Array:
        turned = matmul(matmul(vectors.mT, b), vectors)
        return matmul(matmul(vectors, gains * (turned - turned.mT)), vectors.mT)

    # The eigenvectors only serve the solve, so they are never differentiated.
    return lax.custom_linear_solve(
        lambda x: matmul(x, s) + matmul(s, x), neg_gradient, solve, symmetric=True
    )


_ANY_SIZE = Stationarity(_skew_neg_gradient, _solve_any, matmul)
