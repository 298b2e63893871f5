"""The alignment of any sets, in many passes: thin, far away, of any size or with an exact pair.

If one direction dominates Σ target·sourceᵀ, as for a long thin cloud or very unequal weights, the
sum's rounding buries the twist about that direction. So the twist is then summed again, from what
each vector has across it. It counts only if rounding in the inputs cannot account for it.

The vectors lie in one array `(3, 2, ..., N)`, so that each fusion serves the target and the source.
Their `rounding` `(2, ..., N)` is how far each may be from what was meant.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra import Matrix, Vector, inversion, matrix
from ..algebra.scalar import all_finite, divide, eps, is_normal, max_abs, unit_scale
from ..algebra.vector import (
    add,
    basis,
    complete_frame,
    cross,
    dot,
    normalize,
    or_zero,
    rescale,
    scale,
    select,
    subtract,
    total,
)
from ..core.arguments import is_float
from ..core.sample_inputs import along
from ..core.samples import Samples
from ..core.status import Estimate, Status
from ..core.terms import Mean
from ..core.weighting import collect, unchecked
from ..maps import projection
from ..maps.procrustes import isolated_singular_vector, left_singular_vector
from ..xla import (
    barrier,
    custom_jvp,
    in_one_loop,
    kernel,
    pack,
    reciprocal_sqrt,
    unpack,
    unpack_matrix,
)
from .problem import LARGE, THIN, Fit, LowDigits, Problem, residual


def fit(
    problem: Problem, target: Array, source: Array, weights: Array | None, low: LowDigits
) -> Estimate:
    valid = all_finite(unpack(target) + unpack(source))
    x = _stacked(valid, target, source)
    samples, leading, others = _weighed(x, valid, weights, problem.centred)
    rounding = max_abs(x) * np.array(problem.precisions, x.dtype).reshape(2, *[1] * valid.ndim)
    if problem.centred:
        # Measured from one of their own, points keep their digits and equal ones cancel exactly.
        origins = lax.stop_gradient(x[..., -1] if weights is None else _heaviest(leading, x))
        x = x - origins[..., None]
        if any(rest is not None for rest in low):
            x += _stacked(valid, *(0 if rest is None else rest for rest in low))
    size = jax.vmap(samples.max)(jnp.where(valid[None], max_abs(x), jnp.inf))
    samples = samples.fail_where(jnp.maximum(*size) == jnp.inf, Status.BAD_SAMPLE)
    factors = unit_scale(size)
    x, rounding = factors[None, ..., None] * x, jnp.minimum(factors[..., None] * rounding, 4)
    x = barrier(or_zero(jnp.abs(x) < LARGE, x))  # one of weight 0 could overflow a product
    if problem.centred:
        centroids, rounding = _means(leading, x), rounding + eps(x) * max_abs(x)
        x, leading = x - centroids[..., None], samples

    rounding += 4 * eps(x) * max_abs(x)
    rotation, outer, unique = _best_rotation(x, rounding, leading, others)
    best = Fit(rotation, None, None)
    if problem.centred:
        to, start = map(tuple, jnp.unstack(origins + centroids * unit_scale(factors)[None], axis=1))
        overlap = dot(matrix.entries(rotation), matrix.entries(outer))
        factor = _scale(samples, x[:, 1], rounding[1], overlap, factors[1] / factors[0])
        best = Fit.between(to, start, rotation, factor if problem.scaled else None)
    return Estimate(best, samples.status, residual(rotation, outer), unique)


def _stacked(valid: Array, *pair: Array | int) -> Array:
    return jnp.moveaxis(jnp.stack([jnp.where(valid[..., None], x, 0) for x in pair]), -1, 0)


def _weighed(x: Array, valid: Array, weights: Array | None, centred: bool) -> tuple[Samples, ...]:
    """The pairs with finite weights, those that lead, and the others.

    A pair whose weight was infinite leads alone. In a set with none, all three are the same.
    """
    grouping, like = along(valid.shape, "target", weights, None, -1), x[0, 0]
    if grouping.weights is None:  # a bad pair shows in the size of its set
        return (unchecked(like, grouping),) * 3
    if not is_float(grouping.weights):
        return (collect(like, valid, grouping),) * 3
    given = jnp.broadcast_to(grouping.weights, grouping.shape)
    infinite = given == jnp.inf
    peak = jnp.abs(lax.stop_gradient(or_zero(~infinite, given))).max(-1)
    finite = jnp.where(infinite, jnp.where(peak > 0, peak, 1)[..., None], given)
    samples = collect(like, valid, grouping._replace(weights=finite, peak=peak))
    samples = samples.fail_where(infinite.sum(-1) > 1, Status.BAD_WEIGHT)
    # A vector with no direction constrains nothing.
    exact = infinite if centred else infinite & is_normal(jnp.minimum(*max_abs(x)))
    alone, shared = or_zero(exact, samples.total[..., None]), samples.counted_weights()
    leading = jnp.where(exact.sum(-1, keepdims=True) > 0, alone, shared)
    others = or_zero(~exact, shared)
    return samples, samples._replace(weights=leading), samples._replace(weights=others)


def _means(samples: Samples, terms: Array) -> Array:
    """Terms that are stacked along leading axes compile to one reduction."""
    if terms.ndim > samples.total.ndim + 1:
        return jax.vmap(partial(_means, samples))(terms)
    return samples.combine(Mean(values=terms))


def _heaviest(samples: Samples, x: Array) -> Array:
    # JAX cannot lower an `argmax` of float64 after an `enable_x64` block has ended.
    weights = samples.counted_weights().astype(jnp.float32)
    top = samples.positions() == lax.argmax(weights, weights.ndim - 1, jnp.int32)[..., None]
    return or_zero(top[None, None], x).sum(-1)


def _noises(x: Array, rounding: Array) -> Array:
    """What rounding in either cloud could make of a product. The 1-norm cannot underflow."""
    return lax.stop_gradient(rounding[::-1] * total(jnp.abs(x)))


def _scale(samples: Samples, s: Array, rounding: Array, overlap: Array, ratio: Array) -> Array:
    """Σ target·R source over Σ |source|², or 1 if the source is a point to within its rounding."""
    size, noise = _means(samples, jnp.stack([total(s * s), rounding * total(jnp.abs(s))]))
    resolved = barrier(size > noise)
    return jnp.where(resolved, divide(jnp.maximum(overlap, 0), size, resolved) * ratio, 1)


def _best_rotation(
    x: Array, rounding: Array, leading: Samples, rest: Samples
) -> tuple[Matrix, Matrix, Array]:
    """The rotation, the moment that it is nearest to, and whether it is unique."""
    products = lax.collapse(x[:, None, 0] * x[None, :, 1], 0, 2)
    means = _means(leading, jnp.concatenate([products, _noises(x, rounding)]))
    outer, noise = jnp.moveaxis(means[:9], 0, -1), jnp.maximum(*means[9:])
    has_signal = is_normal(max_abs(unpack(outer)) - noise)
    outer = outer.reshape(*noise.shape, 3, 3)
    # With no signal, project an exact 0. Its derivative lets learned points leave a collapse.
    signal = barrier(outer - lax.stop_gradient(or_zero(~has_signal[..., None, None], outer)))
    axes = _axes(signal, isolated_singular_vector(lax.stop_gradient(signal)))
    is_thin = axes[..., 0, 6] < 0

    x = _across(leading, x, axes, is_thin)
    terms = x[:, 0] * x[:, 1], x[::-1, 0] * x[:, 1], _noises(x, rounding)
    straight, crossed, noises = _means(rest, jnp.stack(terms))
    twist = straight[0] + straight[1], crossed[0] - crossed[1]
    resolved = max_abs(twist) > jnp.where(is_thin, jnp.maximum(*noises), axes[..., 0, 6])
    rotation = _following(_twisted(axes, pack(or_zero(resolved, twist))), signal, is_thin)
    plain = projection.nearest(signal, "auto")
    unique = jnp.where(is_thin, resolved, plain.unique & (plain.gap > noise))
    return unpack_matrix(rotation), unpack_matrix(outer), unique


@custom_jvp
def _following(rotation: Array, moment: Array, is_thin: Array) -> Array:
    """Where no direction dominates, the axes may have no derivative. The projection's serves."""
    return rotation


@_following.defjvp
def _following_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    rotation, moment, is_thin = primals
    rate = jax.jvp(partial(projection.following, rotation), (moment,), tangents[1:2])[1]
    return _following(*primals), jnp.where(is_thin[..., None, None], tangents[0], rate)


def _axes_rule(found: Matrix, primals: Any, tangents: Any) -> tuple[Matrix, Array]:
    """From m v = σ u and mᵀu = σ v. The term in v vᵀ only makes the system definite."""
    u, v, factor = found[0][:3], found[1][:3], unit_scale(max_abs(matrix.entries(primals[0])))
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
    floor, is_thin = jnp.zeros_like(value), found[0][6] < 0
    return jax.jvp(_rows, (u, v, floor), (du, dv, floor))[1], is_thin


@kernel("(3,3),(4)->(2,7)", checked=False, rule=_axes_rule)
def _axes(raw: Matrix, isolated: Vector) -> tuple[Matrix, bool]:
    """For the target and the source: the isolated singular vector, a normal to it, and a floor.

    A twist about those vectors counts only above the floor. That is −1 if they dominate, as the
    twist then has a noise of its own.
    """
    factor = unit_scale(size := max_abs(matrix.entries(raw)))
    m = matrix.times(factor, raw)
    image, entries = matrix.apply(m, isolated[:3]), matrix.entries(m)
    is_thin = dot(image, image) > THIN * dot(entries, entries)
    floor = jnp.where(is_thin, -1, jnp.where(size > 0, 4 * eps(size) * size, jnp.inf))
    return _rows(in_one_loop(left_singular_vector(m, isolated)), isolated[:3], floor), True


def _rows(u: Vector, v: Vector, floor: Array) -> Matrix:
    return tuple((*axis, *complete_frame(axis)[0], floor) for axis in (u, v))


def _frame(row: Vector) -> Matrix:
    return row[:3], row[3:6], cross(row[:3], row[3:6])


def _across(leading: Samples, x: Array, axes: Array, is_thin: Array) -> Array:
    """The two components of each vector across the first axis of its frame."""
    frames = _frame(tuple(jnp.moveaxis(x, -1, 0)[..., None] for x in unpack(axes)))
    x = barrier(jnp.stack(matrix.apply(frames, tuple(x))))
    # The frames are off by rounding, which in a heavy vector outweighs a light one. Remove it.
    moments = _means(leading, x * x[:1, ::-1])[..., None]
    is_tilted = is_thin[None, None, ..., None] & (moments[:1] > eps(x) ** 2)
    inverse = or_zero(is_tilted, reciprocal_sqrt(jnp.where(is_tilted, moments[:1], 1)) ** 2)
    # What is left of a heavy vector is rounding, on which the twist and its noise must agree.
    return barrier(x[1:] - x[:1] * (moments[1:] * inverse))


@kernel("(2,7),(2)->(3,3)", checked=False)
def _twisted(axes: Matrix, twist: Vector) -> tuple[Matrix, bool]:
    """The rotation from the right frame to the left, with that twist, or for 0 with the least."""
    left, right = map(_frame, axes)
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
