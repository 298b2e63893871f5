"""The rotation nearest to an n×n matrix, and its derivatives.

At R = project(M), S = RᵀM is symmetric, and dR = R Ω, where Ω solves the Sylvester equation
ΩS + SΩ = RᵀdM − dMᵀR. No singular vector appears, so repeated singular values are no special case.
"""

from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Vector, inversion, matrix, square
from ..algebra.scalar import (
    divide,
    eps,
    expand_like,
    max_abs,
    nan_unless,
    safe_sqrt,
    unit_scale,
)
from ..algebra.vector import norm
from ..core import layouts
from ..core.arguments import ArrayLike, one_of, square_matrices
from ..core.compiling import compiled_map
from ..core.implicit import Stationarity, differentiable
from ..xla import barrier, materialize_jointly, pack, unpack_matrix
from .procrustes import nearest_rotation

Method = Literal["auto", "svd"]


class Projected(NamedTuple):
    rotation: Any
    residual: Array
    unique: Array
    gap: Array  # σ₂ + sign(det)·σ₃, which a change in the matrix must close to make a tie


@compiled_map("method", layout=layouts.itemwise(M=2))
def project(M: ArrayLike, *, method: Method = "auto") -> Array:
    """The rotations nearest to matrices in the Frobenius norm: special orthogonal Procrustes.

    With the singular value decomposition M = UΣVᵀ, the nearest rotation is

        R = U diag(1, …, 1, det UVᵀ) Vᵀ.

    This is the SVD orthogonalisation of a network's 9D output. Any determinant and any rank will
    do. Unlike those of an SVD, the derivatives hold at repeated singular values.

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
    return nan_unless(square.is_finite(M), nearest(M, method).rotation)


def nearest(m: Array, method: str, magnitude: Array | float = 0.0) -> Projected:
    """Project packed matrices. Those that are not finite give nonsense, but never reach the SVD.

    `magnitude` is the size of the terms that were summed into `m`, and so of its rounding error.
    """
    if m.shape[-1] == 3:
        found = nearest_3x3(unpack_matrix(m), method, magnitude)
        return found._replace(rotation=pack(found.rotation))
    m = square.or_zero(square.is_finite(m), m)
    factor, noise = _scaling(square.largest_entry(m), magnitude)
    m, noise = m * expand_like(factor, m), noise * m.shape[-1]
    rotation, gap = _by_svd(lax.stop_gradient(m))
    rotation = differentiable(_ANY_SIZE, rotation, (m, noise))
    residual = safe_sqrt((_skew_neg_gradient(rotation, (m, noise)) ** 2).sum((-2, -1)) / 8) / factor
    return Projected(rotation, residual, gap > noise, gap / factor)


def nearest_3x3(raw: Matrix, method: str, magnitude: Array | float) -> Projected:
    size = max_abs(matrix.entries(raw))
    factor, noise = _scaling(size, magnitude)
    factor = barrier(jnp.where(size < jnp.inf, factor, 0))
    m = matrix.build(lambda i, j: jnp.where(factor > 0, raw[i][j], 0) * factor)
    if method == "svd":
        packed, gap = _by_svd(pack(lax.stop_gradient(m)))
        rotation = unpack_matrix(packed)
    else:
        rotation, gap = nearest_rotation(lax.stop_gradient(raw))
    rotation = differentiable(_SIZE_THREE, rotation, (m, noise))
    residual = divide(0.5 * norm(matrix.relative_axial(rotation, m)), factor, factor > 0)
    return Projected(rotation, residual, gap > noise, divide(gap, factor, factor > 0))


def _scaling(size: Array, magnitude: Array | float) -> tuple[Array, Array]:
    """The factor that brings a matrix to unit size, and the gap that rounding could then open."""
    factor = unit_scale(size)
    return factor, 16 * eps(size) * jnp.maximum(size, magnitude) * factor


def _by_svd(m: Array) -> tuple[Array, Array]:
    u, values, vt = jnp.linalg.svd(m, full_matrices=False)
    side = square.orientation(u) * square.orientation(vt)
    column = lax.broadcasted_iota(jnp.int32, (1,) * (m.ndim - 1) + m.shape[-1:], m.ndim - 1)
    rotation = square.multiply(
        u * jnp.where(column == m.shape[-1] - 1, expand_like(side, u), 1), vt
    )
    return rotation, values[..., -2] + side * values[..., -1]


def _solve_three(rotation: Matrix, data: tuple[Matrix, Array], neg_gradient: Vector) -> Vector:
    """Solve ΩS + SΩ = hat(g) in three dimensions, where the left is hat((tr S·I − S) ω)."""
    m, noise = data
    s = matrix.multiply(matrix.transpose(rotation), m)
    minus_s = matrix.build_symmetric(lambda i, j: -0.5 * (s[i][j] + s[j][i]))
    inverse, _ = inversion.pseudo_inverse(
        matrix.materialize_symmetric(matrix.shift(minus_s, matrix.trace(s))), noise
    )
    return materialize_jointly(matrix.apply(inverse, materialize_jointly(neg_gradient)))


_SIZE_THREE = Stationarity(
    neg_gradient=lambda rotation, data: matrix.relative_axial(rotation, data[0]),
    solve=_solve_three,
    velocity=matrix.turn,
)


def _skew_neg_gradient(rotation: Array, data: tuple[Array, Array]) -> Array:
    s = square.multiply(rotation.mT, data[0])
    return s - s.mT


def _solve_any(rotation: Array, data: tuple[Array, Array], neg_gradient: Array) -> Array:
    m, noise = data
    s = square.multiply(rotation.mT, m)
    s = 0.5 * (s + s.mT)
    values, vectors = jnp.linalg.eigh(lax.stop_gradient(s))
    sums = values[..., None] + values[..., None, :]
    gains = divide(0.5, sums, sums > expand_like(lax.stop_gradient(noise), sums))

    def solve(_: object, b: Array) -> Array:
        turned = square.multiply(square.multiply(vectors.mT, b), vectors)
        return square.multiply(square.multiply(vectors, gains * (turned - turned.mT)), vectors.mT)

    # The eigenvectors only serve the solve, so they are never differentiated.
    return lax.custom_linear_solve(
        lambda x: square.multiply(x, s) + square.multiply(s, x), neg_gradient, solve, symmetric=True
    )


_ANY_SIZE = Stationarity(_skew_neg_gradient, _solve_any, square.multiply)
