"""How far the mean of independent samples may be from the truth: the sandwich H⁻¹CH⁻¹/N.

C is the mean square of the samples' pulls, and H the Hessian of the cost.
"""

from typing import NamedTuple

from jax import Array

from ..algebra import inversion, matrix
from ..algebra.quaternion import Quaternion
from ..algebra.scalar import eps
from ..core.samples import Samples
from ..xla.packing import Matrix
from .estimators import Objective


class Region(NamedTuple):
    """The rotations `mean @ exp(h)` with hᵀ covariance⁻¹ h ≤ limit.

    Attributes:
        mean: Rotations `(..., 3, 3)`.
        covariance: That of the mean, not of the samples, `(..., 3, 3)` in square radians.
        limit: `(...)`. The semi-axes, in radians, are `sqrt(limit * eigvalsh(covariance))`.
    """

    mean: Array
    covariance: Array
    limit: Array


def sandwich(objective: Objective, mean: Quaternion, samples: Samples) -> tuple[Matrix, Array]:
    """N times the covariance of the mean, and whether the cost holds it in every direction."""
    terms = objective.sampling_terms(mean, samples)
    neg_gradients = terms.neg_gradients()
    spread = samples.average(
        matrix.build_symmetric(lambda i, j: neg_gradients[i] * neg_gradients[j])
    )
    inverse, curved = inversion.pseudo_inverse(terms.hessian(samples), 16 * eps(mean[0]))
    product = matrix.multiply(inverse, matrix.multiply(spread, inverse))
    return matrix.build_symmetric(lambda i, j: product[i][j]), curved | (matrix.trace(spread) == 0)
