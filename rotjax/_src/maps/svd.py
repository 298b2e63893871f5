"""The singular value decomposition of a 3×3 matrix into rotations, in closed form.

The nearest rotation leaves a symmetric matrix with one known eigenvector, so a single Jacobi
rotation finishes the job. The result is exact for a matrix within a few eps of the given one, and
for a diagonal matrix it has no error at all. It is not for differentiating.
"""

from typing import NamedTuple

from jax import Array

from ..algebra import Matrix, Quaternion, Vector, extraction, matrix, quaternion
from ..algebra.inversion import jacobi_tangent
from ..algebra.scalar import max_abs, unit_scale
from ..algebra.vector import add, complete_frame, cross, dot, scale, subtract
from ..xla import joint_barrier, pack, prevent_cse, reciprocal_sqrt, unpack
from .procrustes import isolated_singular_vector, matched_frames


class SVD(NamedTuple):
    """m = U diag(values) Vᵀ, with det U = det V = 1.

    The values come in no order, and the one of least size has the sign of det m.
    """

    rotation: Quaternion  # UVᵀ, the rotation nearest to m
    values: Vector
    right: Matrix  # the columns of V

    @property
    def left(self) -> Matrix:
        """The columns of U."""
        return matrix.multiply(
            self.right, quaternion.to_matrix(quaternion.conjugate(self.rotation))
        )


def proper_svd(raw: Matrix) -> SVD:
    """The SVD of a finite matrix."""
    isolated = unpack(isolated_singular_vector(pack(raw)))
    v = _polished(isolated[:3])
    (u, _, last), right, _ = matched_frames(raw, v + isolated[3:])
    u, last = _polished(u), _polished(last)
    left = u, cross(last, u), last

    raw = prevent_cse(raw, v[0])  # or on a GPU fisher.log_prob moves a third more
    factor = unit_scale(max_abs(matrix.entries(raw)))
    block = matrix.multiply(
        left, matrix.multiply(matrix.times(factor, raw), matrix.transpose(right))
    )
    coupling = block[1][2] + block[2][1]
    tan = jacobi_tangent(block[1][1] - block[2][2], coupling, 0.0)
    moved = 0.5 * coupling * tan
    values = scale(unit_scale(factor), (block[0][0], block[1][1] + moved, block[2][2] - moved))
    rotation = extraction.approximate(matrix.multiply(matrix.transpose(left), right))
    kept = joint_barrier((*rotation, *values, tan))
    return SVD(kept[:4], kept[4:7], _turned_frame(v, kept[7]))


def _polished(v: Vector) -> Vector:
    """A vector whose length is within a few eps of 1, made exact if it lies along an axis."""
    return add(v, scale(0.5 * (1 - dot(v, v)), v))


def _turned_frame(v: Vector, tan: Array) -> Matrix:
    p, q = complete_frame(v)
    cos = reciprocal_sqrt(1 + tan * tan)
    return v, scale(cos, add(p, scale(tan, q))), scale(cos, subtract(q, scale(tan, p)))
