"""Matrix algebra on components: products at any size, and the rest for 3×3."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array, lax

from . import Matrix, Vector
from .scalar import max_abs, unit_scale
from .vector import add, cross, dot, scale, select, subtract


def build(entry: Callable[[int, int], Array]) -> Matrix:
    return tuple(tuple(entry(i, j) for j in range(3)) for i in range(3))


def build_symmetric(entry: Callable[[int, int], Array], size: int = 3) -> Matrix:
    return from_upper(tuple(entry(i, j) for i in range(size) for j in range(i, size)))


def upper(m: Matrix) -> Vector:
    """The upper triangle, by rows."""
    return tuple(x for i, row in enumerate(m) for x in row[i:])


def from_upper(entries: Vector) -> Matrix:
    axes = range(int((2 * len(entries)) ** 0.5))
    found = dict(zip(((i, j) for i in axes for j in axes[i:]), entries))
    return tuple(tuple(found[min(i, j), max(i, j)] for j in axes) for i in axes)


def entries(m: Matrix) -> Vector:
    return tuple(entry for row in m for entry in row)


def transpose(m: Matrix) -> Matrix:
    return tuple(zip(*m))


def times(factor: Array | float, m: Matrix) -> Matrix:
    return tuple(scale(factor, row) for row in m)


def rescale(m: Matrix) -> Matrix:
    """The same matrix, with its largest entry near 1."""
    return times(unit_scale(max_abs(entries(m))), m)


def shift(m: Matrix, amount: Array | float) -> Matrix:
    """m + amount·I."""
    return build(lambda i, j: m[i][j] + amount if i == j else m[i][j])


def apply(m: Matrix, v: Vector) -> Vector:
    return tuple(dot(row, v) for row in m)


def multiply(a: Matrix, b: Matrix) -> Matrix:
    columns = transpose(b)
    return tuple(apply(columns, row) for row in a)


def gram(m: Matrix) -> Matrix:
    """mᵀm."""
    columns = transpose(m)
    return build_symmetric(lambda i, j: dot(columns[i], columns[j]))


def trace(m: Matrix) -> Array:
    return m[0][0] + m[1][1] + m[2][2]


def determinant(m: Matrix) -> Array:
    """By Laplace's expansion, for a small size."""
    if len(m) == 3:
        return dot(m[0], cross(m[1], m[2]))
    if len(m) == 1:
        return m[0][0]
    minors = (tuple(row[:k] + row[k + 1 :] for row in m[1:]) for k in range(len(m)))
    return dot(m[0], tuple((-1) ** k * determinant(x) for k, x in enumerate(minors)))


def cofactors(m: Matrix) -> Matrix:
    return cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])


def reorthogonalize(rows: Matrix) -> Matrix:
    """One Newton-Schulz step. It squares the defect of the rows, and does not turn them."""

    def corrected(i: int) -> Vector:
        excess = (dot(rows[i], row) - float(i == j) for j, row in enumerate(rows))
        return subtract(rows[i], scale(0.5, add(*map(scale, excess, rows))))

    return tuple(map(corrected, range(len(rows))))


def hat(w: Vector) -> Matrix:
    x, y, z = w
    zero = jnp.zeros_like(x)
    return (zero, -z, y), (z, zero, -x), (-y, x, zero)


def turn(m: Matrix, w: Vector) -> Matrix:
    """m·hat(w): the velocity of m·exp(tw)."""
    return tuple(cross(row, w) for row in m)


def axial(m: Matrix) -> Vector:
    """vee(m − mᵀ)."""
    return m[2][1] - m[1][2], m[0][2] - m[2][0], m[1][0] - m[0][1]


def relative_axial(a: Matrix, b: Matrix) -> Vector:
    """vee(aᵀb − bᵀa)."""
    return axial(multiply(transpose(a), b))


def is_near_rotation(m: Matrix) -> Array:
    """The gross check: true for a rotation with each entry off by up to 1e-2.

    With singular values 1 + eᵢ, det − 1 is about Σeᵢ and ‖m‖² − 2 det − 1 about 2Σeᵢ² − (Σeᵢ)².
    Bounding both keeps every |eᵢ| below 0.06, at half the cost of forming mᵀm. NaN fails.
    """
    m = lax.stop_gradient(m)
    det = determinant(m)
    return (jnp.abs(det - 1) < 0.055) & (dot(entries(m), entries(m)) - 2 * det < 1.0025)


def dominant_row(m: Matrix) -> Vector:
    """The row of the largest diagonal entry: for m = vvᵀ, the most accurate multiple of v."""
    return row_of_largest([row[k] for k, row in enumerate(m)], m)


def row_of_largest(keys: Sequence[Array], m: Matrix) -> Vector:
    """The row whose key is largest; of several, the first."""
    best, chosen = keys[0], m[0]
    for key, row in zip(keys[1:], m[1:]):
        best, chosen = jnp.maximum(best, key), select(key > best, row, chosen)
    return chosen
