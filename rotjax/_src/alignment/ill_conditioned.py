"""The alignment of any sets, in many passes: thin, far away, of any size or with an exact pair.

If one direction dominates Σ target·sourceᵀ, as for a long thin cloud or very unequal weights, the
sum's rounding buries the twist about that direction. So the twist is then summed again, from what
each vector has across it. It counts only if rounding in the inputs cannot account for it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Vector, matrix, quaternion
from ..algebra.scalar import all_finite, divide, eps, expand_like, is_normal, max_abs, unit_scale
from ..algebra.vector import (
    add,
    basis,
    complete_frame,
    cross,
    dot,
    norm,
    normalize,
    or_zero,
    rescale,
    scale,
    select,
    subtract,
)
from ..core.arguments import is_float
from ..core.reductions import along
from ..core.samples import Samples
from ..core.status import Estimate, Status
from ..core.weighting import collect, usable_weight
from ..maps import projection
from ..xla import as_rows, barrier, in_one_loop, kernel, pack, unpack, unpack_matrix
from .problem import (
    LARGE,
    Fit,
    LowDigits,
    Problem,
    has_dominant_direction,
    plus_low_digits,
    residual,
)


class Cloud(NamedTuple):
    vectors: Vector
    rounding: Array  # how far each may be from what was meant


class Pairs(NamedTuple):
    samples: Samples  # of a target and a source `Cloud`
    exact: Array | None  # the pair, at most one in a set, whose weight is infinite


def fit(
    problem: Problem, target: Array, source: Array, weights: Array | None, low: LowDigits
) -> Estimate:
    pairs = _read_pairs(target, source, weights, problem.precisions)
    if problem.centred:
        return _best_pose(pairs, low, problem.scaled)
    found = _best_rotation(pairs)
    return found._replace(point=Fit(found.point, None, None))


def _read_pairs(
    target: Array, source: Array, weights: Array | None, precisions: tuple[float, ...]
) -> Pairs:
    t, s = unpack(target), unpack(source)
    valid = all_finite(t + s)
    clouds = tuple(
        Cloud(v, unit * max_abs(v)) for v, unit in zip(or_zero(valid, (t, s)), precisions)
    )
    grouping = along(valid.shape, "target", weights, None, -1)
    if grouping.weights is None or not is_float(grouping.weights):
        return Pairs(collect(clouds, valid, grouping), None)

    given = jnp.broadcast_to(grouping.weights, grouping.shape)
    exact = given == jnp.inf
    heaviest = lax.stop_gradient(usable_weight(given, ~exact)).max(-1, keepdims=True)
    finite = jnp.where(exact, jnp.where(heaviest > 0, heaviest, 1), given)
    samples = collect(clouds, valid, grouping._replace(weights=finite))
    return Pairs(samples.fail_where(exact.sum(-1) > 1, Status.BAD_WEIGHT), exact)


def _best_pose(pairs: Pairs, low_digits: LowDigits, scaled: bool) -> Estimate:
    """Align the points about their centroids. If `scaled`, scale the source too, after Umeyama."""
    samples, to_samples = pairs.samples, pairs.samples.groups.to_samples
    leading = _leading_pairs(samples, pairs.exact)
    # Measured from one of their own, points keep their digits and equal ones cancel exactly.
    vectors = tuple(cloud.vectors for cloud in samples.points)
    origins = lax.stop_gradient(leading.heaviest(vectors))
    offsets = barrier(tuple(map(subtract, vectors, to_samples(origins))))
    offsets = tuple(map(plus_low_digits, offsets, low_digits))
    centroids = leading.average(offsets)
    target, source = (
        Cloud(subtract(v, centroid), cloud.rounding + eps(v[0]) * max_abs(v))
        for cloud, v, centroid in zip(samples.points, offsets, to_samples(centroids))
    )
    to, start = map(add, origins, centroids)
    found = _best_rotation(pairs._replace(samples=samples._replace(points=(target, source))))
    factor = _scale(samples, target, source, found.point) if scaled else None
    return found._replace(point=Fit.between(to, start, found.point, factor))


def _scale(samples: Samples, target: Cloud, source: Cloud, rotation: Matrix) -> Array:
    """Σ target·R source over Σ |source|², or 1 if the source is a point to within its rounding."""
    (t, t_factor), (s, s_factor) = (_at_unit_size(cloud, samples) for cloud in (target, source))
    turned = matrix.apply(samples.groups.to_samples(rotation), s.vectors)
    terms = dot(t.vectors, turned), dot(s.vectors, s.vectors), _noises(s, s)[0]
    overlap, size, noise = samples.average(terms)
    resolved = barrier(size > noise)
    ratio = divide(jnp.maximum(overlap, 0), size, resolved)
    return jnp.where(resolved, ratio * (s_factor / t_factor), 1)


def _best_rotation(pairs: Pairs) -> Estimate:
    samples, exact = pairs
    target, source = (_at_unit_size(cloud, samples)[0] for cloud in samples.points)
    if exact is not None:  # a pair with no direction constrains nothing
        exact &= (max_abs(target.vectors) > 0) & (max_abs(source.vectors) > 0)
    leading = _leading_pairs(samples, exact)
    products = matrix.build(lambda i, j: target.vectors[i] * source.vectors[j])
    outer, noises = leading.average((products, _noises(target, source)))
    noise = jnp.maximum(*noises)
    no_signal = ~is_normal(max_abs(matrix.entries(outer)) - noise)
    one_direction = matrix.build(lambda i, j: jnp.full_like(noise, i == j == 0))  # to stay finite
    m = pack(matrix.rescale(select(no_signal, one_direction, outer)))
    power = barrier(_power(m))
    frames, rank_one = _frame(barrier(_dominant_directions(m, power))), power[..., 9] > 0

    rest = samples
    if exact is not None:
        rest = samples._replace(weights=jnp.where(exact, 0, samples.counted_weights()))
    twist, twist_noises = _twist(leading, rest, target, source, frames)
    resolved = ~no_signal & (max_abs(twist) > jnp.maximum(*twist_noises))
    thin = _twisted(frames, pack(or_zero(resolved, twist)))
    # With no signal, project an exact 0. Its derivative lets learned points leave a collapse.
    signal = select(no_signal, tuple(map(subtract, outer, lax.stop_gradient(outer))), outer)
    plain, rank_one = projection.nearest(pack(signal), "auto"), rank_one & ~no_signal
    rotation = unpack_matrix(jnp.where(expand_like(rank_one, thin), thin, plain.rotation))
    unique = jnp.where(rank_one, resolved, plain.unique & (plain.gap > noise))
    return Estimate(rotation, samples.status, residual(rotation, outer), unique)


def _leading_pairs(samples: Samples, exact: Array | None) -> Samples:
    """The samples, or in a set with an exact pair that pair alone."""
    if exact is None:
        return samples
    has_exact = samples.groups.max(exact.astype(jnp.int32)) > 0
    alone = exact.astype(samples.total.dtype)
    weights = jnp.where(samples.groups.to_samples(has_exact), alone, samples.counted_weights())
    return samples._replace(weights=weights, total=jnp.where(has_exact, 1, samples.total))


def _at_unit_size(cloud: Cloud, samples: Samples) -> tuple[Cloud, Array]:
    """The cloud scaled to about unit size, and the factor that took it there."""
    size = samples.max(max_abs(cloud.vectors))
    factor = samples.groups.to_samples(unit_scale(size))
    vectors = scale(factor, cloud.vectors)
    rounding = jnp.minimum(factor * cloud.rounding, 4) + 4 * eps(size) * max_abs(vectors)
    # A vector of weight 0 may be large enough to overflow a product.
    return or_zero(max_abs(vectors) < LARGE, Cloud(vectors, rounding)), unit_scale(size)


def _noises(target: Cloud, source: Cloud) -> Vector:
    """What rounding in either cloud could make of the products of the two."""
    target, source = lax.stop_gradient((target, source))
    return target.rounding * norm(source.vectors), source.rounding * norm(target.vectors)


@kernel("(3,3)->(10)", checked=False)
def _power(m: Matrix) -> tuple[Vector, bool]:
    """(mᵀm)⁸, and 1 if σ₁ ≳ 8σ₂: then the power method converges, and so do its derivatives."""
    gram = matrix.gram(m)
    power = matrix.gram(matrix.gram(matrix.gram(gram)))
    return (*matrix.entries(power), has_dominant_direction(gram).astype(m[0][0].dtype)), True


@kernel("(3,3),(10)->(2,3)", checked=False)
def _dominant_directions(m: Matrix, power: Vector) -> tuple[Matrix, bool]:
    """The first left and right singular vectors."""
    row = rescale(matrix.dominant_row(as_rows(power[:9], 3)))
    right = normalize(matrix.apply(matrix.gram(m), row))
    return (normalize(matrix.apply(m, right)), right), True


@kernel("(3)->(3,3)", checked=False)
def _frame(first: Vector) -> tuple[Matrix, bool]:
    return (first, *complete_frame(first)), True


def _twist(
    leading: Samples, rest: Samples, target: Cloud, source: Cloud, frames: Array
) -> tuple[Vector, Vector]:
    """A multiple of the cosine and sine of the best twist between the frames, and its noises."""
    to_samples = leading.groups.to_samples
    left, right = map(unpack_matrix, jnp.unstack(frames, axis=-3))
    t_along, *t_across = barrier(matrix.apply(to_samples(left), target.vectors))
    s_along, *s_across = barrier(matrix.apply(to_samples(right), source.vectors))
    # The frames are off by rounding, which in a heavy vector outweighs a light one. Remove it.
    axial_moment, t_tilt, s_tilt = leading.average(
        (t_along * s_along, scale(s_along, tuple(t_across)), scale(t_along, tuple(s_across)))
    )
    inverse = divide(1, axial_moment, axial_moment > eps(axial_moment) ** 2)
    t = subtract(tuple(t_across), scale(t_along, to_samples(scale(inverse, t_tilt))))
    s = subtract(tuple(s_across), scale(s_along, to_samples(scale(inverse, s_tilt))))
    noises = _noises(target._replace(vectors=t), source._replace(vectors=s))
    return barrier(rest.average(((dot(s, t), s[0] * t[1] - s[1] * t[0]), noises)))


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
    axis = cross(right[0], halfway)
    opposed = (max_abs(axis) <= eps(axis[0])) & (dot(halfway, halfway) < 1)
    swing: Vector = 0.5 * dot(halfway, halfway), *axis
    swing = normalize(select(opposed, quaternion.identity(axis[0]), swing))
    image = quaternion.rotate(swing, right[1])
    return in_one_loop(select(opposed, basis(0, axis[0], size=2), matrix.apply(left[1:], image)))
