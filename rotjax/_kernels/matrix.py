"""3×3 matrix algebra on components."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from .fusion import pin, pin_flag
from .layout import Matrix, Vector
from .scalar import eps
from .vector import basis, cross, dot, normalize, rescale, scale, select


def build(entry: Callable[[int, int], Array]) -> Matrix:
    return tuple(tuple(entry(i, j) for j in range(3)) for i in range(3))


def build_symmetric(entry: Callable[[int, int], Array]) -> Matrix:
    upper = {(i, j): entry(i, j) for i in range(3) for j in range(i, 3)}
    return build(lambda i, j: upper[min(i, j), max(i, j)])


def entries(m: Matrix) -> Vector:
    return (*m[0], *m[1], *m[2])


def transpose(m: Matrix) -> Matrix:
    return tuple(zip(*m))


def times(factor: Array | float, m: Matrix) -> Matrix:
    return tuple(scale(factor, row) for row in m)


def shift(m: Matrix, amount: Array | float) -> Matrix:
    """m + amount·I."""
    return build(lambda i, j: m[i][j] + amount if i == j else m[i][j])


def apply(m: Matrix, v: Vector) -> Vector:
    return tuple(dot(row, v) for row in m)


def multiply(a: Matrix, b: Matrix) -> Matrix:
    columns = transpose(b)
    return tuple(apply(columns, row) for row in a)


def trace(m: Matrix) -> Array:
    return m[0][0] + m[1][1] + m[2][2]


def determinant(m: Matrix) -> Array:
    return dot(m[0], cross(m[1], m[2]))


def cofactors(m: Matrix) -> Matrix:
    return cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])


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


def orthonormal_frame(first: Vector, second: Vector) -> tuple[Matrix, Array]:
    """The rotation that Gram-Schmidt makes of two columns, and whether they span a plane."""
    first, second = rescale(first), rescale(second)
    normal = pin(cross(first, second))
    floor = (2 * eps(first[0])) ** 2 * dot(first, first) * dot(second, second)
    valid = pin_flag(dot(normal, normal) > floor)
    x = normalize(select(valid, first, basis(0, floor)))
    # Crossing twice keeps the frame orthogonal when the normal itself has lost digits.
    y = normalize(cross(select(valid, normal, basis(2, floor)), x))
    return transpose((x, y, cross(x, y))), valid


def pivot(m: Matrix) -> Array:
    """The index of the largest diagonal entry: for m = vvᵀ, the most accurate multiple of v."""
    diagonal = [lax.stop_gradient(row[k]) for k, row in enumerate(m)]
    best, index = diagonal[0], jnp.zeros((), jnp.float32)
    for k, entry in enumerate(diagonal[1:], start=1):
        best, index = jnp.maximum(best, entry), jnp.where(entry > best, k, index)
    return index


def row(m: Matrix, index: Array) -> Vector:
    chosen = m[0]
    for k, candidate in enumerate(m[1:], start=1):
        chosen = select(index == k, candidate, chosen)
    return chosen
