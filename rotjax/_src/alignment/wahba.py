"""Wahba's problem, whose solution is the projection of Σ target·sourceᵀ.

If one direction dominates that sum, as for a long thin cloud or very unequal weights, its rounding
buries the twist about that direction. So the twist is then summed again, from what each vector
has across the direction. It counts only if rounding in the inputs cannot account for it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Vector, matrix, quaternion
from ..algebra.scalar import all_finite, divide, eps, max_abs, unit_scale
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
from ..core import layouts
from ..core.arguments import ArrayLike, batch_shape, floats, input_eps, is_float, same_rank
from ..core.compiling import compiled_map
from ..core.reductions import along
from ..core.samples import Samples, collect, usable_weight
from ..core.status import Estimate, MaybeInfo, Status, optional_info, report
from ..maps import projection
from ..xla import barrier, joint_barrier, pack, unpack


class Cloud(NamedTuple):
    vectors: Vector
    rounding: Array  # how far each may be from what was meant


class Pairs(NamedTuple):
    samples: Samples  # of a target and a source `Cloud`
    exact: Array | None  # the pair, at most one in a set, whose weight is infinite


@optional_info
@compiled_map("return_info", layout=layouts.sets(target=1, source=1, mask="weights"))
def align_vectors(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The rotation that best takes source vectors to target vectors: Wahba's problem.

        argmin over R of Σ wᵢ |targetᵢ − R sourceᵢ|²  =  project(Σ wᵢ targetᵢ sourceᵢᵀ)

    This is the Kabsch algorithm without centring, and SciPy's `Rotation.align_vectors`. Longer
    vectors count for more.

    If the vectors are parallel to within their rounding, as one pair is, the result is the rotation
    of smallest angle and `info.unique` is false. The same holds if one pair outweighs the rest by
    about 1e19 in float32: then normalise the vectors, or give that pair an infinite weight.

    Args:
        target: Sets of vectors `(..., N, 3)`, or one vector `(3,)`.
        source: As many vectors to be turned onto them. The batch shapes broadcast.
        weights: How much each pair counts, `(N,)` or `(..., N)`. A pair with weight 0 may hold
            anything. One weight in a set may be infinite: that pair is then matched exactly, and
            the others fix what it leaves free.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        Rotations `(..., 3, 3)`. With `return_info`, a pair of that and a `MeanInfo`. A set with a
        bad sample, a bad weight or no sample gives NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.align_vectors([0, 1, 0], [1, 0, 0])
        >>> R.round().astype(int).tolist()
        [[0, -1, 0], [1, 0, 0], [0, 0, 1]]

    References:
        Wahba, "A Least Squares Estimate of Satellite Attitude", SIAM Review 7(3), 1965.
        Kabsch, "A Solution for the Best Rotation to Relate Two Sets of Vectors", Acta
            Crystallographica A32(5), 1976.
    """
    precisions = input_eps(target), input_eps(source)
    found = best_rotation(read_pairs(*check_sets(target, source), weights, precisions))
    return report(found._replace(point=pack(found.point)), return_info)


def check_sets(target: ArrayLike, source: ArrayLike) -> tuple[Array, Array]:
    target, source = floats(target=target, source=source)
    batches = batch_shape(target, "target", 3), batch_shape(source, "source", 3)
    if len({batch[-1] if batch else 1 for batch in batches}) > 1:
        raise ValueError(
            f"`target` and `source` must hold equally many vectors, "
            f"got {target.shape} and {source.shape}"
        )
    target, source = same_rank(target=(target, (3,)), source=(source, (3,)))
    return jnp.atleast_2d(target), jnp.atleast_2d(source)


def read_pairs(
    target: Array, source: Array, weights: ArrayLike | None, precisions: tuple[float, ...]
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


def best_rotation(pairs: Pairs) -> Estimate:
    samples, exact = pairs
    target, source = (at_unit_size(cloud, samples)[0] for cloud in samples.points)
    if exact is not None:  # a pair with no direction constrains nothing
        exact &= (max_abs(target.vectors) > 0) & (max_abs(source.vectors) > 0)
    leading = leading_pairs(samples, exact)
    outer = barrier(
        leading.average(matrix.build(lambda i, j: target.vectors[i] * source.vectors[j]))
    )
    noise = rounding_noise(leading, target, source)
    # With no signal at all, the rule for a single direction gives the identity.
    no_signal = barrier(max_abs(matrix.entries(outer)) <= noise)
    one_direction = matrix.build(lambda i, j: jnp.full_like(noise, i == j == 0))
    left, right, rank_one = _dominant_directions(select(no_signal, one_direction, outer))

    rest = samples
    if exact is not None:
        rest = samples._replace(weights=jnp.where(exact, 0, samples.counted_weights()))
    twist, twist_noise = _twist(leading, rest, target, source, left, right)
    resolved = barrier(~no_signal & (max_abs(twist) > twist_noise))
    cos, sin = normalize(rescale(select(resolved, twist, _least_twist(left, right))))
    images = (
        left[0],
        add(scale(cos, left[1]), scale(sin, left[2])),
        subtract(scale(cos, left[2]), scale(sin, left[1])),
    )

    plain = projection.nearest_3x3(outer, "auto", 0.0)
    rotation = select(rank_one, matrix.multiply(matrix.transpose(images), right), plain.rotation)
    unique = jnp.where(rank_one, resolved, plain.unique & (plain.gap > noise))
    residual = 0.5 * norm(matrix.relative_axial(rotation, matrix.rescale(outer)))
    return Estimate(rotation, samples.status, residual, unique)


def leading_pairs(samples: Samples, exact: Array | None) -> Samples:
    """The samples, or in a set with an exact pair that pair alone."""
    if exact is None:
        return samples
    has_exact = samples.groups.max(exact.astype(jnp.int32)) > 0
    alone = exact.astype(samples.total.dtype)
    weights = jnp.where(samples.groups.to_samples(has_exact), alone, samples.counted_weights())
    return samples._replace(weights=weights, total=jnp.where(has_exact, 1, samples.total))


def at_unit_size(cloud: Cloud, samples: Samples) -> tuple[Cloud, Array]:
    """And the factor that took it there."""
    size = samples.max(max_abs(cloud.vectors))
    factor = samples.groups.to_samples(unit_scale(size))
    vectors = scale(factor, cloud.vectors)
    rounding = jnp.minimum(factor * cloud.rounding, 4) + 4 * eps(size) * max_abs(vectors)
    # A vector of weight 0 may be large enough to overflow a product.
    return or_zero(max_abs(vectors) < 2.0**40, Cloud(vectors, rounding)), unit_scale(size)


def rounding_noise(samples: Samples, target: Cloud, source: Cloud) -> Array:
    """What rounding in either cloud could make of the mean product of the two."""
    terms = target.rounding * norm(source.vectors), source.rounding * norm(target.vectors)
    return lax.stop_gradient(jnp.maximum(*samples.average(terms)))


def _dominant_directions(m: Matrix) -> tuple[Matrix, Matrix, Array]:
    """Frames that start with the first left and right singular vectors, and whether σ₁ ≳ 8σ₂.

    If so, the power method converges to rounding, and so do its derivatives.
    """
    m = matrix.rescale(m)
    gram = matrix.gram(m)
    power = matrix.gram(gram)
    rank_one = matrix.trace(power) > 31 / 32 * matrix.trace(gram) ** 2
    row = joint_barrier(normalize(rescale(matrix.dominant_row(matrix.gram(matrix.gram(power))))))
    right = barrier(normalize(matrix.apply(gram, row)))
    left = barrier(normalize(matrix.apply(m, right)))
    return (left, *complete_frame(left)), (right, *complete_frame(right)), barrier(rank_one)


def _twist(
    leading: Samples, rest: Samples, target: Cloud, source: Cloud, left: Matrix, right: Matrix
) -> tuple[Vector, Array]:
    """A multiple of the cosine and sine of the best twist between the frames, and its noise."""
    to_samples = leading.groups.to_samples
    t_along, *t_across = barrier(matrix.apply(to_samples(left), target.vectors))
    s_along, *s_across = barrier(matrix.apply(to_samples(right), source.vectors))
    # The frames are off by rounding, which in a heavy vector outweighs a light one. Remove it.
    axial_moment, t_tilt, s_tilt = leading.average(
        (t_along * s_along, scale(s_along, tuple(t_across)), scale(t_along, tuple(s_across)))
    )
    inverse = divide(1, axial_moment, axial_moment > eps(axial_moment) ** 2)
    t = subtract(tuple(t_across), scale(t_along, to_samples(scale(inverse, t_tilt))))
    s = subtract(tuple(s_across), scale(s_along, to_samples(scale(inverse, s_tilt))))
    twist = rest.average((dot(s, t), s[0] * t[1] - s[1] * t[0]))
    return barrier(twist), rounding_noise(
        rest, target._replace(vectors=t), source._replace(vectors=s)
    )


def _least_twist(left: Matrix, right: Matrix) -> Vector:
    """The twist of the smallest rotation between the frames' first axes; any, if they oppose."""
    halfway = add(left[0], right[0])
    axis = cross(right[0], halfway)
    opposed = barrier((max_abs(axis) <= eps(axis[0])) & (dot(halfway, halfway) < 1))
    swing: Vector = 0.5 * dot(halfway, halfway), *axis
    swing = normalize(select(opposed, quaternion.identity(axis[0]), swing))
    image = quaternion.rotate(swing, right[1])
    return select(opposed, basis(0, axis[0], size=2), matrix.apply(left[1:], image))
