"""What the two ways to align sets of vectors take and give."""

from typing import NamedTuple

from jax import Array

from ..algebra import Matrix, Vector, matrix
from ..algebra.vector import norm, scale, subtract

LARGE = 2.0**40  # the products of numbers between this and its inverse keep their digits
THIN = 63 / 64  # the share of σ₁² in Σσ² from which one direction dominates: σ₁ ≳ 8σ₂


class Problem(NamedTuple):
    """What is known while tracing."""

    precisions: tuple[float, ...]  # the eps of the target and of the source, as they came
    centred: bool  # whether the sets may be moved, as points are
    scaled: bool  # whether the source may be scaled too


class Fit(NamedTuple):
    """target ≈ scale · rotation · source + translation. Parts that are not asked for are None."""

    rotation: Matrix
    translation: Vector | None
    scale: Array | None

    @staticmethod
    def between(to: Vector, start: Vector, rotation: Matrix, factor: Array | None) -> "Fit":
        """The one that takes the centroid `start` to the centroid `to`."""
        turned = matrix.apply(rotation, start)
        return Fit(
            rotation, subtract(to, turned if factor is None else scale(factor, turned)), factor
        )


# For the target and the source, what their type could not hold of the numbers that were given.
LowDigits = tuple[Array | None, Array | None]


def residual(rotation: Matrix, moment: Matrix) -> Array:
    """How far a rotation is from being stationary for Σ target·sourceᵀ, taken at unit size."""
    return 0.5 * norm(matrix.relative_axial(rotation, matrix.rescale(moment)))
