"""What needs no iteration: the projected, power and log means, covariance and alignment."""

import jax.numpy as jnp
from jax import Array, lax

from .._kernels import extraction, matrix, quaternion, square
from .._kernels.fusion import pin
from .._kernels.layout import Matrix, Vector
from .._kernels.quaternion import Quaternion
from .._kernels.scalar import eps, largest, unit_scale
from .._kernels.vector import dot, normalize, scale, subtract
from . import nearest
from .info import Estimate, Status
from .samples import Samples


def mean_of_matrices(samples: Samples, method: str, checked: bool) -> tuple[Estimate, Array]:
    """The estimate, and the status of the input: unchecked samples show a fault only in the sum."""
    average = samples.average_raw(samples.points)
    if checked:
        return nearest.project(average, method, 1.0), samples.status
    magnitude = lax.stop_gradient(samples).average_raw(square.largest_entry(samples.points))
    spoiled = ~square.is_finite(average)
    if samples.weights is None:  # which spares a pass over the samples
        samples = samples._replace(status=jnp.zeros_like(spoiled, jnp.int32))
    status = samples.failing(spoiled, Status.BAD_SAMPLE).status
    return nearest.project(average, method, magnitude), status


def mean(samples: Samples, method: str = "auto") -> Estimate:
    """The projected mean of unit quaternions."""
    average = quaternion.matrix_of_products(samples.average(quaternion.products(samples.points)))
    estimate = nearest.project_components(average, method, 1.0)
    return estimate._replace(point=pin(normalize(extraction.from_matrix(estimate.point))))


def power_mean(samples: Samples, s: Array) -> Estimate:
    """Moakher (5.3): the 1/s-th power of the projected mean of the s-th powers."""
    powers = pin(quaternion.power(samples.points, s))
    estimate = mean(samples._replace(points=powers))
    # The root magnifies errors by 1/s. One power step on Σ qqᵀ shrinks them by s².
    overlap = dot(powers, samples.groups.spread(estimate.point))
    w = quaternion.log(samples.average(scale(overlap, powers)))
    w = tuple(x / s for x in w)
    principal = (dot(w, w) < jnp.pi**2) & _no_half_turn(samples)
    unique = estimate.unique & (principal | (jnp.abs(s) == 1))
    return estimate._replace(point=quaternion.exp(w), unique=unique)


def log_mean(samples: Samples) -> Estimate:
    w = samples.average(quaternion.log(samples.points))
    return Estimate(quaternion.exp(w), jnp.zeros_like(w[0]), _no_half_turn(samples))


def _no_half_turn(samples: Samples) -> Array:
    """Whether every sample has a single principal logarithm."""
    w = samples.points[0]
    return samples.all(jnp.abs(w) > 4 * eps(w))


def covariance(samples: Samples, center: Quaternion) -> Matrix:
    w = pin(quaternion.log(quaternion.separation(samples.groups.spread(center), samples.points)))
    return samples.average(matrix.build_symmetric(lambda i, j: w[i] * w[j]))


def alignment(samples: Samples) -> Estimate:
    """The rotation that best takes sources to targets: the projection of Σ target·sourceᵀ."""

    def at_unit_size(v: Vector) -> Vector:
        size = samples.groups.max(jnp.where(samples.counts(), largest(v), 0))
        v = scale(samples.groups.spread(unit_scale(size)), v)
        # A vector of weight 0 may be large enough to overflow a product.
        return tuple(jnp.where(largest(v) < 2.0**40, x, 0) for x in v)

    target, source = map(at_unit_size, samples.points)
    outer = samples.average(matrix.build(lambda i, j: target[i] * source[j]))
    magnitude = lax.stop_gradient(samples).average(largest(target) * largest(source))
    return nearest.project_components(outer, "auto", magnitude)


def registration(samples: Samples) -> tuple[Matrix, Vector]:
    """The best rotation and translation: align the points about their centroids."""
    centroids = samples.average(samples.points)
    centred = tuple(map(subtract, samples.points, samples.groups.spread(centroids)))
    rotation = alignment(samples._replace(points=centred)).point
    return rotation, subtract(centroids[0], matrix.apply(rotation, centroids[1]))
