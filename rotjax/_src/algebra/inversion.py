"""Inverses and eigenvectors of symmetric 3×3 matrices."""

import jax.numpy as jnp
from jax import Array, lax

from ..xla import barrier, reciprocal_sqrt, sharded_like
from . import Matrix, Vector, matrix
from .scalar import divide, eps, is_normal, sign, unit_scale
from .vector import add, dot, normalize, scale, select, subtract


def definite_inverse(h: Matrix) -> tuple[Matrix, Array]:
    """The inverse and the determinant. Unless `h` is positive definite, the latter is 0.

    By LDLᵀ: Cramer's rule would lose twice the digits when two eigenvalues are small.
    """
    floor = eps(h[0][0]) * abs(lax.stop_gradient(matrix.trace(h)))
    d0 = h[0][0]
    r0 = divide(1, d0, d0 > floor)
    l10, l20 = h[0][1] * r0, h[0][2] * r0
    d1, coupling = h[1][1] - l10 * h[0][1], h[1][2] - l20 * h[0][1]
    r1 = divide(1, d1, d1 > floor)
    l21 = coupling * r1
    d2 = h[2][2] - l20 * h[0][2] - l21 * coupling
    r2 = divide(1, d2, d2 > floor)
    corner = l10 * l21 - l20
    xy, xz, yz = -l10 * r1 - corner * l21 * r2, corner * r2, -l21 * r2
    inverse = (
        (r0 + l10 * l10 * r1 + corner * xz, xy, xz),
        (xy, r1 - l21 * yz, yz),
        (xz, yz, r2),
    )
    return inverse, jnp.where((d0 > floor) & (d1 > floor) & (d2 > floor), d0 * d1 * d2, 0)


def is_definite(h: Matrix) -> Array:
    return definite_inverse(h)[1] > 0


def pseudo_inverse(h: Matrix, noise: Array | float = 0.0) -> tuple[Matrix, Array]:
    """The pseudo-inverse of a positive semidefinite matrix, and whether it has full rank.

    Eigenvalues within rounding of 0, or below `noise`, count as 0.
    """
    factor = unit_scale(abs(matrix.trace(h)))
    h = matrix.times(factor, h)
    inverse, det = definite_inverse(h)
    cofactors = matrix.cofactors(h)
    # Ratios of the characteristic polynomial's coefficients estimate the eigenvalues.
    first, second = matrix.trace(h), matrix.trace(cofactors)
    cutoff = 8 * eps(first) * abs(first) + noise * factor
    rank1 = is_normal(first) & (first > cutoff)
    rank2 = rank1 & (second > cutoff * first)
    rank3 = rank2 & (det > cutoff * second)

    # At rank 2, Cayley-Hamilton gives (first·I − h)/second on the range of h, and
    # cofactors/second projects on its null space. At rank 1 the answer is h/first².
    k2, k1 = divide(1, second, rank2), divide(1, first * first, rank1)
    on_range = matrix.shift(matrix.times(-1, h), first)
    plane = matrix.build_symmetric(
        lambda i, j: k2 * (on_range[i][j] - first * k2 * cofactors[i][j])
    )
    chosen = select(rank3, inverse, select(rank2, plane, matrix.times(k1, h)))
    return matrix.times(factor, chosen), rank3


def solve(h: Matrix, v: Vector) -> Vector:
    return matrix.apply(pseudo_inverse(h)[0], v)


def jacobi_tangent(gap: Array, coupling: Array, noise: Array | float) -> Array:
    """The tangent of the least turn that makes [[a, b], [b, c]] diagonal, from a − c and 2b.

    It is 0 if the eigenvalues differ by no more than `noise`.
    """
    square = gap * gap + coupling * coupling
    distinct = square > jnp.maximum(noise * noise, jnp.finfo(gap.dtype).tiny)
    square = jnp.where(distinct, square, 1)
    inverse_root = reciprocal_sqrt(square)
    tan = sign(gap) * coupling * reciprocal_sqrt(jnp.abs(gap) + square * inverse_root) ** 2
    # A Newton step on its quadratic makes an eighth of a turn exact.
    tan -= sign(gap) * inverse_root * (0.5 * coupling * (tan * tan - 1) + gap * tan)
    return jnp.where(distinct, tan, 0)


def eigenvectors(h: Matrix) -> Matrix:
    """The eigenvectors of a moderate `h`, as rows in no order, by cyclic Jacobi rotations."""

    def rotate(_: int, rows: Matrix) -> Matrix:
        a, b, c = rows
        image = matrix.apply(h, a)
        coupling, gap = 2 * dot(b, image), dot(a, image) - dot(b, matrix.apply(h, b))
        # Between equal eigenvalues it is all rounding.
        tan = barrier(jacobi_tangent(gap, coupling, eps(gap) * jnp.abs(matrix.trace(h))))
        return normalize(subtract(b, scale(tan, a))), c, normalize(add(a, scale(tan, b)))

    return lax.fori_loop(
        0, 18, rotate, matrix.build(lambda i, j: sharded_like(float(i == j), h[0][0]))
    )
