"""The special orthogonal Procrustes problem in closed form: the rotation nearest to a 3×3 matrix.

Of the three singular values, the largest or the smallest stands apart from the other two by at
least half their whole spread. Its pair of singular vectors is therefore computed stably, however
the values cluster. The nearest rotation maps one of the pair to the other, which leaves a rotation
in a plane, and that has an explicit optimum. Nothing iterates and nothing depends on the rank.
"""

import jax.numpy as jnp
from jax import Array

from ..algebra import Matrix, Vector, extraction, matrix, series
from ..algebra.scalar import eps, sign
from ..algebra.vector import (
    add,
    complete_frame,
    cross,
    dot,
    normalize,
    rescale,
    scale,
    select,
    subtract,
)
from ..xla import in_one_loop, kernel, prevent_cse, reciprocal_sqrt


def nearest_rows(m: Array) -> tuple[Array, Array]:
    """The first two rows of the rotation nearest to a finite matrix of any magnitude, and the gap.

    The gap is σ₂ + sign(det)·σ₃ at unit size. The rotation is unique when it is positive.
    """
    isolated = isolated_singular_vector(m)
    return _rows(m, isolated), _gap(m, isolated)


@kernel("(3,3),(4)->(6)", checked=False)
def _rows(m: Matrix, isolated: Vector) -> tuple[Vector, bool]:
    left, right, _ = matched_frames(m, isolated)
    first, second = matrix.reorthogonalize(matrix.multiply(matrix.transpose(left)[:2], right))
    return in_one_loop(first + second), True


def nearest_quaternion(m: Array) -> Array:
    """The same rotation as a unit quaternion of either sign. It is not for differentiating."""
    return _quaternion(m, isolated_singular_vector(m))


@kernel("(3,3),(4)->(4)", checked=False)
def _quaternion(m: Matrix, isolated: Vector) -> tuple[Vector, bool]:
    left, right, _ = matched_frames(m, isolated)
    return in_one_loop(extraction.approximate(matrix.multiply(matrix.transpose(left), right))), True


@kernel("(3,3),(4)->()", checked=False)
def _gap(m: Matrix, isolated: Vector) -> tuple[Array, bool]:
    return matched_frames(m, isolated)[2], True


def matched_frames(raw: Matrix, isolated: Vector) -> tuple[Matrix, Matrix, Array]:
    """The images of a frame under the nearest rotation, the frame, and the gap.

    The frames are rows, and start with the isolated singular vectors.
    """
    right = isolated[:3]
    p, q = complete_frame(right)
    # A GPU would keep the first stage's scaled matrix, and `project` move a sixth more.
    m, unit = matrix.rescale(prevent_cse(raw, right[0])), eps(right[0])
    image, image_p, image_q = (matrix.apply(m, v) for v in (right, p, q))
    left = left_singular_vector(m, isolated)

    def in_plane(a: Vector, b: Vector) -> Vector:
        """Where the best rotation sends p, if the matrix sends p to `a` and q to `b`."""
        return add(subtract(a, scale(dot(left, a), left)), cross(b, left))

    best = in_plane(image_p, image_q)
    # In a tie take the minimiser nearest the identity; if the identity ties too, any will do.
    tied = select(1 + dot(left, right) > 64 * unit, in_plane(p, q), p)
    toward = select(dot(best, best) > (4 * unit) ** 2, best, tied)
    new_q = normalize(cross(left, toward))

    # The plane's two signed singular values have these norms as their sum and difference.
    mirrored = in_plane(image_p, scale(-1, image_q))
    plane_sum, plane_difference = jnp.sqrt(dot(best, best)), jnp.sqrt(dot(mirrored, mirrored))
    gap = jnp.minimum(plane_sum, dot(left, image) + 0.5 * (plane_sum - plane_difference))
    return (left, cross(new_q, left), new_q), (right, p, q), gap


def left_singular_vector(m: Matrix, isolated: Vector) -> Vector:
    """The image of the isolated vector under the rotation nearest to an `m` of unit size."""
    right, is_largest = isolated[:3], isolated[3] >= 0
    # The smallest singular value may vanish or carry the determinant's sign, so its left vector
    # is taken as the normal of the other two.
    normal = cross(*(matrix.apply(m, v) for v in complete_frame(right)))
    left = select(is_largest, matrix.apply(m, right), normal)
    return normalize(select(dot(left, left) > eps(right[0]), left, right))


def isolated_singular_vector(m: Array) -> Array:
    """The right singular vector whose value stands apart, then a number that is negative unless
    that value is the largest."""
    return _isolated_eigenvector(_deviator(m))


@kernel("(3,3)->(5)", checked=False)
def _deviator(m: Matrix) -> tuple[Vector, bool]:
    """Five numbers fix the traceless part of mᵀm, and keep it so even if they are all rounding."""
    gram = matrix.gram(matrix.rescale(m))
    # The nudge, far below rounding, gives a multiple of the identity a direction.
    below_y, below_z = gram[0][0] - gram[1][1], gram[0][0] - gram[2][2]
    xx = (below_y + below_z) * (1 / 3)
    entries = xx + eps(xx) ** 2, xx - below_y, gram[0][1], gram[0][2], gram[1][2]
    return in_one_loop(rescale(entries)), True


@kernel("(5)->(4)", checked=False)
def _isolated_eigenvector(entries: Vector) -> tuple[Vector, bool]:
    xx, yy, xy, xz, yz = entries
    deviator = (xx, xy, xz), (xy, yy, yz), (xz, yz, -(xx + yy))

    # At unit size its eigenvalues solve x³ − 3x = det, and the one apart has the sign of det.
    square = dot(matrix.entries(deviator), matrix.entries(deviator)) * (1 / 6)
    inverse = reciprocal_sqrt(square)
    det = matrix.determinant(deviator) * inverse**3
    value = sign(det) * series.trisection(jnp.abs(det)) * square * inverse
    outer = matrix.cofactors(matrix.shift(deviator, -value))
    return in_one_loop((*normalize(matrix.dominant_row(outer)), value)), True
