"""What needs no iteration: the projected, power and log means, and the covariance."""

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import extraction, matrix, quaternion, square
from ..algebra.quaternion import Quaternion
from ..algebra.scalar import eps
from ..algebra.vector import dot, normalize, scale, select
from ..core.samples import Samples
from ..core.status import Estimate, Status
from ..maps import projection
from ..xla.packing import Matrix, Vector
from ..xla.storage import barrier, joint_barrier, materialize


def mean_of_matrices(samples: Samples, method: str) -> Estimate:
    """The projected mean of packed rotations."""
    return from_average(
        samples.average_raw(samples.points), samples.status, samples.condition_number(), method
    )


def mean_of_any_matrices(samples: Samples, method: str) -> Estimate:
    """`mean_of_matrices` at any size. One that is not finite may show only in the sum."""
    average = samples.average_raw(samples.points)
    unsigned = lax.stop_gradient(samples)
    if samples.cancellation is not None:
        unsigned = unsigned._replace(weights=abs(unsigned.counted_weights()))
    magnitude = unsigned.average_raw(square.largest_entry(samples.points))
    status = samples.fail_where(~square.is_finite(average), Status.BAD_SAMPLE).status
    return from_average(average, status, magnitude, method)


def from_average(
    average: Array, status: Array, magnitude: Array | float, method: str = "auto"
) -> Estimate:
    """`magnitude` is the size of the terms in the average, and so of its rounding."""
    found = projection.nearest(average, method, magnitude)
    return Estimate(found.rotation, status, found.residual, found.unique)


def mean(samples: Samples, method: str = "auto") -> Estimate:
    """The projected mean of unit quaternions."""
    products = samples.average(quaternion.products(samples.points))
    return from_products(products, samples.status, samples.condition_number(), method)


def from_products(
    products: Vector, status: Array, magnitude: Array | float, method: str = "auto"
) -> Estimate:
    """`from_average`, for the mean of `quaternion.products`."""
    average = quaternion.matrix_of_products(products)
    found = projection.nearest_3x3(average, method, magnitude)
    return Estimate(extraction.from_matrix(found.rotation)[0], status, found.residual, found.unique)


def power_mean(samples: Samples, s: Array) -> Estimate:
    """Moakher (5.3): the 1/s-th power of the projected mean of the s-th powers."""
    allowed = (s != 0) & (jnp.abs(s) <= 1)
    samples, s = samples.fail_where(~allowed, Status.BAD_WEIGHT), jnp.where(allowed, s, 1)
    powers = materialize(quaternion.power(samples.points, s))
    estimate = mean(samples._replace(points=powers))
    # The root magnifies errors by 1/s. One power step on Σ qqᵀ shrinks them by s².
    overlap = dot(powers, samples.groups.to_samples(estimate.point))
    refined = select(samples.is_ok(), samples.average(scale(overlap, powers)), estimate.point)
    w = tuple(x / s for x in quaternion.log(joint_barrier(normalize(refined))))
    principal = (dot(w, w) < jnp.pi**2) & _no_half_turn(samples)
    unique = estimate.unique & (principal | (jnp.abs(s) == 1))
    return estimate._replace(point=quaternion.exp(w), unique=unique)


def log_mean(samples: Samples) -> Estimate:
    w = samples.average(quaternion.log(samples.points))
    return Estimate(quaternion.exp(w), samples.status, jnp.zeros_like(w[0]), _no_half_turn(samples))


def _no_half_turn(samples: Samples) -> Array:
    """Whether every sample has a single principal logarithm."""
    w = samples.points[0]
    return samples.all(jnp.abs(w) > 4 * eps(w))


def covariance(samples: Samples, center: Quaternion) -> Matrix:
    relative = quaternion.separation(samples.groups.to_samples(center), samples.points)
    w = materialize(quaternion.log((barrier(relative[0]), *relative[1:])))
    return samples.average(matrix.build_symmetric(lambda i, j: w[i] * w[j]))
