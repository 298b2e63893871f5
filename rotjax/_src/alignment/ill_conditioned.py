"""The alignment of any sets, in many passes: thin, far away, of any size or with an exact pair.

If one direction dominates Σ target·sourceᵀ, as for a long thin cloud or very unequal weights, the
sum's rounding buries the twist about that direction. So the twist is then summed again, from what
each vector has across it. It counts only if rounding in the inputs cannot account for it.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra import Matrix, Vector, inversion, matrix
from ..algebra.scalar import all_finite, divide, eps, expand_like, is_normal, max_abs, unit_scale
from ..algebra.vector import (
    add,
    basis,
    complete_frame,
    dot,
    normalize,
    or_zero,
    rescale,
    scale,
    select,
    subtract,
    total,
)
from ..core.arguments import at_rank, is_float
from ..core.reductions import along
from ..core.samples import Samples
from ..core.status import Estimate, Status
from ..core.weighting import collect
from ..maps import projection
from ..maps.procrustes import isolated_singular_vector
from ..xla import barrier, in_one_loop, kernel, pack, unpack, unpack_matrix
from .problem import LARGE, Fit, LowDigits, Problem, has_dominant_direction, residual


class Clouds(NamedTuple):
    """The target and the source along one axis, so that each fusion serves both."""

    vectors: Array  # (3, 2, ..., N)
    rounding: Array  # (2, ..., N): how far each may be from what was meant


def fit(
    problem: Problem, target: Array, source: Array, weights: Array | None, low: LowDigits
) -> Estimate:
    valid = all_finite(unpack(target) + unpack(source))
    samples, exact = _weighed(target, valid, weights)
    shares = at_rank(samples.counted_weights(), valid.ndim) / samples.total[..., None]
    shares = or_zero(samples.is_ok()[..., None], shares) if weights is not None else shares
    x = _stacked(valid, target, source)
    rounding = max_abs(x) * np.array(problem.precisions, x.dtype).reshape(2, *[1] * valid.ndim)
    if problem.centred:
        leading = _leading(shares, exact)
        # Measured from one of their own, points keep their digits and equal ones cancel exactly.
        origins = lax.stop_gradient(x[..., -1] if weights is None else _heaviest(leading, x))
        x = barrier(x - origins[..., None])
        if any(rest is not None for rest in low):
            x += _stacked(valid, *(0 if rest is None else rest for rest in low))
        centroids = _mean(leading, x)
        x, rounding, exact = x - centroids[..., None], rounding + eps(x) * max_abs(x), None

    size = jnp.where(samples.counted()[None], max_abs(x), 0).max(-1)
    clouds = _rescaled(Clouds(x, rounding), factors := unit_scale(size))
    rotation, outer, unique = _best_rotation(clouds, shares, exact)
    best = Fit(rotation, None, None)
    if problem.centred:
        to, start = map(tuple, jnp.unstack(origins + centroids, axis=1))
        factor = _scale(clouds, shares, factors, rotation, outer) if problem.scaled else None
        best = Fit.between(to, start, rotation, factor)
    return Estimate(best, samples.status, residual(rotation, outer), unique)


def _weighed(like: Array, valid: Array, weights: Array | None) -> tuple[Samples, Array | None]:
    """Finite weights, and the pair, at most one in a set, whose weight was infinite."""
    grouping = along(valid.shape, "target", weights, None, -1)
    if grouping.weights is None or not is_float(grouping.weights):
        return collect(like, valid, grouping), None
    given = jnp.broadcast_to(grouping.weights, grouping.shape)
    exact = given == jnp.inf
    peak = jnp.abs(lax.stop_gradient(jnp.where(exact, 0, given))).max(-1)
    finite = jnp.where(exact, jnp.where(peak > 0, peak, 1)[..., None], given)
    samples = collect(like, valid, grouping._replace(weights=finite, peak=peak))
    return samples.fail_where(exact.sum(-1) > 1, Status.BAD_WEIGHT), exact


def _stacked(valid: Array, *pair: Array | int) -> Array:
    return jnp.moveaxis(jnp.stack([jnp.where(valid[..., None], x, 0) for x in pair]), -1, 0)


def _mean(shares: Array, x: Array) -> Array:
    return (at_rank(shares, x.ndim) * x).sum(-1)


def _heaviest(shares: Array, x: Array) -> Array:
    places = lax.broadcasted_iota(jnp.int32, shares.shape, shares.ndim - 1)
    # JAX cannot lower an `argmax` of float64 after an `enable_x64` block has ended.
    top = lax.argmax(shares.astype(jnp.float32), shares.ndim - 1, jnp.int32)
    return _mean((places == top[..., None]).astype(x.dtype), x)


def _leading(shares: Array, exact: Array | None) -> Array:
    """The shares, or in a set with an exact pair that pair alone."""
    if exact is None:
        return shares
    return jnp.where(exact.sum(-1, keepdims=True) > 0, exact.astype(shares.dtype), shares)


def _rescaled(clouds: Clouds, factors: Array) -> Clouds:
    x = factors[None, ..., None] * clouds.vectors
    rounding = jnp.minimum(factors[..., None] * clouds.rounding, 4) + 4 * eps(x) * max_abs(x)
    # A vector of weight 0 may be large enough to overflow a product.
    return Clouds(*(jnp.where(jnp.abs(y) < LARGE, y, 0) for y in (x, rounding)))


def _moments(shares: Array, clouds: Clouds) -> tuple[Array, Array]:
    """The mean of target·sourceᵀ, and what rounding in either cloud could make of it."""
    x, rounding = clouds
    noises = lax.stop_gradient(rounding[::-1] * _length(x))
    products = lax.collapse(x[:, None, 0] * x[None, :, 1], 0, 2)
    means = _mean(shares, jnp.concatenate([products, noises]))
    return jnp.moveaxis(means[:-2], 0, -1), jnp.maximum(means[-2], means[-1])


def _length(x: Array) -> Array:
    """Between the length and √3 times it, with no square to underflow."""
    return total(jnp.abs(x))


def _scale(clouds: Clouds, shares: Array, factors: Array, rotation: Matrix, outer: Matrix) -> Array:
    """Σ target·R source over Σ |source|², or 1 if the source is a point to within its rounding."""
    s = clouds.vectors[:, 1]
    size, noise = _mean(shares, jnp.stack([total(s * s), clouds.rounding[1] * _length(s)]))
    resolved = barrier(size > noise)
    overlap = jnp.maximum(dot(matrix.entries(rotation), matrix.entries(outer)), 0)
    return jnp.where(resolved, divide(overlap, size, resolved) * (factors[1] / factors[0]), 1)


def _best_rotation(
    clouds: Clouds, shares: Array, exact: Array | None
) -> tuple[Matrix, Matrix, Array]:
    """The rotation, the moment that it is nearest to, and whether it is unique."""
    if exact is not None:  # a pair with no direction constrains nothing
        exact &= jnp.minimum(*max_abs(clouds.vectors)) > 0
    leading = _leading(shares, exact)
    outer, noise = _moments(leading, clouds)
    has_signal = is_normal(max_abs(unpack(outer)) - noise)
    outer = outer.reshape(*noise.shape, 3, 3)
    # With no signal, project an exact 0. Its derivative lets learned points leave a collapse.
    signal = barrier(outer - lax.stop_gradient(or_zero(~has_signal[..., None, None], outer)))
    plain = projection.nearest(signal, "auto")
    dominant = barrier(_dominant(signal, isolated_singular_vector(lax.stop_gradient(signal))))
    frames, is_thin = _frame(dominant[..., :6].reshape(*noise.shape, 2, 3)), dominant[..., 6] > 0

    rest = shares if exact is None else jnp.where(exact, 0, shares)
    across, twist_noise = _moments(rest, _across(leading, clouds, frames))
    twist = across[..., 0] + across[..., 3], across[..., 2] - across[..., 1]
    resolved = is_thin & (max_abs(twist) > twist_noise)
    thin = _twisted(frames, pack(or_zero(resolved, twist)))
    rotation = unpack_matrix(jnp.where(expand_like(is_thin, thin), thin, plain.rotation))
    unique = jnp.where(is_thin, resolved, plain.unique & (plain.gap > noise))
    return rotation, unpack_matrix(outer), unique


def _dominant_rule(found: Vector, primals: Any, tangents: Any) -> tuple[Vector, Array]:
    """From m v = σ u and mᵀu = σ v. The term in v vᵀ only makes the system definite."""
    u, v, factor = found[:3], found[3:6], unit_scale(max_abs(matrix.entries(primals[0])))
    m, rate = (matrix.times(factor, x[0]) for x in (primals, tangents))
    value, gram = dot(u, matrix.apply(m, v)), matrix.gram(m)

    def across(axis: Vector, x: Vector) -> Vector:
        return subtract(x, scale(dot(axis, x), axis))

    left = across(u, matrix.apply(rate, v))
    right = across(v, matrix.apply(matrix.transpose(rate), u))
    deflated = matrix.build_symmetric(lambda i, j: value**2 * v[i] * v[j] - gram[i][j])
    pull = add(scale(value, right), matrix.apply(matrix.transpose(m), left))
    dv = matrix.apply(inversion.definite_inverse(matrix.shift(deflated, value**2))[0], pull)
    du = scale(1 / value, add(left, matrix.apply(m, dv)))
    return (*du, *dv, jnp.zeros_like(value)), found[6] > 0


@kernel("(3,3),(4)->(7)", checked=False, rule=_dominant_rule)
def _dominant(raw: Matrix, isolated: Vector) -> tuple[Vector, bool]:
    """The first left and right singular vectors and a 1, if σ₁ ≳ 8σ₂. Else any axes and a 0."""
    m, v = matrix.rescale(raw), isolated[:3]
    is_thin, axis = has_dominant_direction(matrix.gram(m)), basis(0, v[0])
    directions = select(is_thin, normalize(matrix.apply(m, v)) + v, axis + axis)
    return in_one_loop((*directions, is_thin.astype(v[0].dtype))), True


@kernel("(3)->(3,3)", checked=False)
def _frame(first: Vector) -> tuple[Matrix, bool]:
    return (first, *complete_frame(first)), True


def _across(leading: Array, clouds: Clouds, frames: Array) -> Clouds:
    """The two components of each vector across the first axis of its frame."""
    columns = jnp.moveaxis(frames, (-1, -2, -3), (0, 1, 2))[..., None]
    x = barrier(total(column * y[None] for column, y in zip(columns, clouds.vectors)))
    # The frames are off by rounding, which in a heavy vector outweighs a light one. Remove it.
    moments = _mean(leading, x * x[:1, ::-1])[..., None]
    tilt = divide(moments[1:], moments[:1], moments[:1] > eps(x) ** 2)
    return clouds._replace(vectors=x[1:] - x[:1] * tilt)


@kernel("(2,3,3),(2)->(3,3)", checked=False)
def _twisted(frames: tuple[Matrix, Matrix], twist: Vector) -> tuple[Matrix, bool]:
    """The rotation from the right frame to the left, with that twist, or for 0 with the least."""
    left, right = frames
    cos, sin = normalize(rescale(select(max_abs(twist) > 0, twist, _least_twist(left, right))))
    images = (
        left[0],
        add(scale(cos, left[1]), scale(sin, left[2])),
        subtract(scale(cos, left[2]), scale(sin, left[1])),
    )
    return matrix.multiply(matrix.transpose(images), right), True


def _least_twist(left: Matrix, right: Matrix) -> Vector:
    """The twist of the smallest rotation between the frames' first axes; any, if they oppose."""
    halfway = add(left[0], right[0])
    # Across that axis, this rotation is the reflection along `halfway`.
    mirrored = scale(2 * dot(halfway, right[1]), halfway)
    twist = matrix.apply(left[1:], subtract(scale(dot(halfway, halfway), right[1]), mirrored))
    opposed = max_abs(twist) <= eps(twist[0]) ** 2
    return in_one_loop(select(opposed, basis(0, twist[0], size=2), twist))
