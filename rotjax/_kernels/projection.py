"""The rotation nearest to a 3×3 matrix, in closed form.

Of the three singular values, the largest or the smallest stands apart from the other two by at
least half their whole spread. Its pair of singular vectors is therefore computed stably, however
the values cluster. The nearest rotation maps one of the pair to the other, which leaves a rotation
in a plane, and that has an explicit optimum. Nothing iterates and nothing depends on the rank.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from . import matrix
from .layout import Matrix, Vector
from .scalar import eps, is_single, pin, reciprocal, reciprocal_sqrt, sign
from .vector import add, complete_frame, cross, dot, normalize, scale, select, subtract


class Projection(NamedTuple):
    rotation: Matrix
    gap: Array  # σ₂ + sign(det)·σ₃: the rotation is unique when this is positive


def nearest_rotation(m: Matrix) -> Projection:
    """Project a finite matrix whose largest entry is about 1, or which is 0."""
    right, is_largest = _isolated_singular_vector(m)
    p, q = complete_frame(right)
    image, image_p, image_q = (matrix.apply(m, v) for v in (right, p, q))
    # The smallest singular value may vanish or carry the determinant's sign, so its left vector
    # comes from the plane of the other two.
    left = select(is_largest, image, cross(image_p, image_q))
    left = pin(normalize(select(dot(left, left) > eps(left[0]), left, right)))

    def in_plane(a: Vector, b: Vector) -> Vector:
        """Where the best rotation sends p, if the matrix sends p to `a` and q to `b`."""
        return add(subtract(a, scale(dot(left, a), left)), cross(b, left))

    best = pin(in_plane(image_p, image_q))
    # In a tie take the minimiser nearest the identity; if the identity ties too, any will do.
    unit = eps(left[0])
    margins = pin((dot(best, best) - (4 * unit) ** 2, 1 + dot(left, right) - 64 * unit))
    toward = pin(select(margins[0] > 0, best, select(margins[1] > 0, in_plane(p, q), p)))
    new_q = normalize(cross(left, toward))
    rotation = matrix.multiply(matrix.transpose((left, cross(new_q, left), new_q)), (right, p, q))

    # The plane's two signed singular values have these norms as their sum and difference.
    mirrored = in_plane(image_p, scale(-1, image_q))
    plane_sum, plane_difference = jnp.sqrt(dot(best, best)), jnp.sqrt(dot(mirrored, mirrored))
    gap = jnp.minimum(plane_sum, dot(left, image) + 0.5 * (plane_sum - plane_difference))
    return Projection(rotation, gap)


def _isolated_singular_vector(m: Matrix) -> tuple[Vector, Array]:
    """The right singular vector whose value stands apart, and whether that value is the largest."""
    columns = matrix.transpose(m)
    gram = matrix.build_symmetric(lambda i, j: dot(columns[i], columns[j]))
    # Five numbers fix the traceless part, and keep it traceless even when they are all rounding.
    xy, xz, yz, below_y, below_z = pin(
        (gram[0][1], gram[0][2], gram[1][2], gram[0][0] - gram[1][1], gram[0][0] - gram[2][2])
    )
    # The nudge, far below rounding, gives a multiple of the identity a direction.
    xx = (below_y + below_z) * (1 / 3)
    nudge = eps(xx) ** 2
    deviator: Matrix = (
        (xx + 2 * nudge, xy, xz),
        (xy, xx - below_y - nudge, yz),
        (xz, yz, xx - below_z - nudge),
    )
    flat = matrix.entries(deviator)
    deviator = matrix.times(reciprocal_sqrt(dot(flat, flat) * (1 / 6)), deviator)

    # Its eigenvalues now solve x³ − 3x = det, and the one that stands apart has the sign of det.
    det = pin(matrix.determinant(deviator))
    size = jnp.abs(det)
    root = math.sqrt(3) + size * (0.1612 - 0.0136 * size)  # within 2e-3
    for _ in range(2 if is_single(det) else 3):
        root = (2 * root * root * root + size) * reciprocal(3 * root * root - 3)
    outer = matrix.cofactors(matrix.shift(deviator, -sign(det) * root))
    return pin(normalize(matrix.largest_row(outer))), det >= 0
