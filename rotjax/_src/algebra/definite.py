"""Symmetric matrices on tangent vectors: 3×3 for rotations, and 6×6 for poses."""

from collections.abc import Iterable

import jax.numpy as jnp
from jax import Array, lax

from ..xla import (
    FLAT,
    as_rows,
    barrier,
    custom_jvp,
    materialize_jointly,
    pack,
    reciprocal_sqrt,
    unpack_matrix,
)
from . import Matrix, Vector, square
from .matrix import build_symmetric, from_upper, upper
from .scalar import is_normal
from .vector import or_zero, scale, total


def shift(m: Matrix, factor: Array | float, diagonal: Vector) -> Matrix:
    """m + factor·diag(diagonal)."""
    added = scale(factor, diagonal)
    return build_symmetric(lambda i, j: m[i][j] + added[i] if i == j else m[i][j], len(m))


def block_traces(m: Matrix) -> Vector:
    """The traces of the 3×3 blocks on the diagonal, each of which has a unit of its own."""
    return tuple(total(m[k][k] for k in range(i, i + 3)) for i in range(0, len(m), 3))


def axis_traces(m: Matrix) -> Vector:
    """For each axis, the trace of its block."""
    return tuple(x for x in block_traces(m) for _ in range(3))


def scales(m: Matrix) -> Vector:
    """For each axis, the size against which its rounding is judged. It is always positive.

    That is the trace of its block, as rotating a matrix mixes the errors of all its entries. An
    axis that is coupled to no other has not been rotated, and its entry is accurate by itself.
    """
    m = lax.stop_gradient(m)
    traces = block_traces(m)
    whole = jnp.where(is_normal(total(traces)), total(traces), 1)

    def of_axis(k: int) -> Array:
        row, trace = m[k][k - k % 3 :], traces[k // 3]
        is_alone = (row[(k + 1) % 3] == 0) & (row[(k + 2) % 3] == 0) & is_normal(m[k][k])
        return jnp.where(is_alone, m[k][k], jnp.where(is_normal(trace), trace, whole))

    return tuple(map(of_axis, range(len(m))))


def sweep(m: Matrix, axes: Iterable[int], v: Vector = ()) -> tuple[Matrix, Array, Vector]:
    """Gauss-Jordan elimination of some axes, and whether all its pivots were positive.

    Their block becomes minus its inverse, and the block of the others its Schur complement. A
    right-hand side `v` becomes the solution.
    """
    positive = jnp.array(True)
    for k in axes:
        positive &= is_normal(m[k][k])
        root = reciprocal_sqrt(jnp.where(positive, m[k][k], 1))  # a division would end the fusion
        reciprocal = jnp.where(positive, root * root, 0)
        v = tuple(
            reciprocal * x if i == k else x - m[i][k] * (reciprocal * v[k]) for i, x in enumerate(v)
        )
        m = _eliminated(m, k, reciprocal)
    return m, positive, v


def _eliminated(m: Matrix, k: int, reciprocal: Array) -> Matrix:
    row = [-reciprocal if j == k else reciprocal * x for j, x in enumerate(m[k])]

    def entry(i: int, j: int) -> Array:
        return row[i + j - k] if k in (i, j) else m[i][j] - m[i][k] * row[j]

    return build_symmetric(entry, len(m))


def is_definite(m: Matrix) -> Array:
    return sweep(lax.stop_gradient(m), range(len(m)))[1]


def solve(m: Matrix, v: Vector) -> tuple[Vector, Array]:
    """m⁻¹v, or zeros unless `m` is positive definite, and whether it is.

    The inverse of a nearly singular `m` would spread its rounding over every axis.
    """
    _, positive, found = sweep(m, range(len(m)), v)
    positive = barrier(positive)
    return materialize_jointly(or_zero(positive, found)), positive


@custom_jvp
def inverse(m: Matrix) -> Matrix:
    """The inverse of a positive definite matrix, and zeros for any other."""
    swept, positive, _ = sweep(m, range(len(m)))
    return from_upper(stored(or_zero(positive, scale(-1, upper(swept)))))


@inverse.defjvp
def _inverse_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Matrix, Matrix]:
    """Products of packed matrices compile far sooner than the derivative of each entry."""
    packed = pack(found := inverse(*primals))
    return found, unpack_matrix(-square.matmul(square.matmul(packed, pack(*tangents)), packed))


def stored(v: Vector) -> Vector:
    """`materialize_jointly`, in as few loops as can be vectorised."""
    return tuple(x for row in as_rows(v, FLAT) for x in materialize_jointly(row))
