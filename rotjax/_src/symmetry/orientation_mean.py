"""Means of rotations that are defined up to a symmetry.

As in Lloyd's algorithm, two steps alternate: take each sample's nearest equivalent, and take their
mean. The starts are samples, so nothing depends on which equivalents were given.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Quaternion, Vector, inversion, matrix, quaternion
from ..algebra.scalar import divide, eps
from ..algebra.vector import dot, select
from ..core import layouts
from ..core.arguments import ArrayLike, Axes, integer, one_of
from ..core.compaction import with_compaction
from ..core.compiling import compiled
from ..core.hashing import golden_fractions
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Progress
from ..core.representations import MATRICES
from ..core.restarts import KICKS, Attempt, best_of
from ..core.sample_inputs import read_samples
from ..core.samples import Samples
from ..core.segments import Segments
from ..core.status import Estimate, MaybeInfo, Status, optional_info
from ..means import mixture, radial
from ..means.alternation import alternate
from ..means.estimators import ESTIMATORS, Estimator, MeanName
from ..means.segments import segment_mean_in
from ..xla import if_any, sharded_as_batch
from .cosets import Revolution, Symmetry, read_symmetry
from .point_groups import Group

STARTS = 8


@optional_info
@compiled(layout=layouts.sets(R=2, by_position=True), tile=True)
def mean(
    R: ArrayLike,
    group: Group,
    weights: ArrayLike | None = None,
    *,
    left: ArrayLike | None = None,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    method: MeanName = "karcher",
    starts: int = STARTS,
) -> MaybeInfo[Array]:
    """The mean orientation of a crystal or a symmetric object, whichever equivalents are given.

    With the angle θ between two rotations, and the default `method`, it is

        argmin over X of Σ wᵢ min over g of θ(X, Rᵢ g)².

    The search finds a local minimum from each start, and keeps the best. `info.unique` says whether
    that is proven to be the only global one, but for its equivalents.

    Args:
        R: Sets of rotations `(..., N, 3, 3)`.
        group: The symmetry: its rotations `(G, 3, 3)`, such as `symmetry.group("O")`, or a
            `symmetry.axial(...)`. In a list the identity always counts, and improper operations
            are passed over.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        left: A second group `(H, 3, 3)`, which acts on the left: `h @ R @ g` is the same as R. For
            misorientations `a.T @ b` it is the group of `a`'s phase. Time grows as H times G.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        method: Which mean of rotations to take: "projected" (the least squared chordal distance),
            "karcher" (the least squared angle), "median" (the least angle) or "robust" (the centre
            of the strongest cluster, as `robust_mean` finds it).
        starts: From how many samples to search. A set stops as soon as its mean is proven. "robust"
            chooses its own.

    Returns:
        Rotations `(..., 3, 3)`. Of a mean's equivalents, it is the one nearest to the first sample
        that counts. With `return_info`, a pair of that and a `MeanInfo`. A set with a bad sample, a
        bad weight or no sample gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> cubic = rotjax.symmetry.group("O")
        >>> R = rotjax.from_euler("z", [[10], [110]], degrees=True)  # 110° is equivalent to 20°
        >>> print(jnp.rad2deg(rotjax.angle(rotjax.symmetry.mean(R, cubic))).round(2))
        15.0

    References:
        Brégier et al., "Defining the Pose of Any 3D Rigid Object and an Associated Distance",
            International Journal of Computer Vision, 2018.
    """
    samples = read_samples(MATRICES, R, weights, where, axis)
    return MATRICES.report(_mean(samples, group, left, method, starts), return_info)


@optional_info
@compiled(layout=layouts.segments(R=2))
def segment_mean(
    R: ArrayLike,
    group: Group,
    segment_ids: ArrayLike,
    num_segments: int,
    weights: ArrayLike | None = None,
    *,
    left: ArrayLike | None = None,
    axis: int = -1,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The mean orientation of each segment, such as each grain of an EBSD map, up to a symmetry.

    Each sample counts through its equivalent `R @ g` that is nearest to its segment's mean.

    Args:
        R: Rotations `(..., N, 3, 3)`.
        group: The symmetry: its rotations `(G, 3, 3)`, such as `symmetry.group("O")`, or a
            `symmetry.axial(...)`. In a list the identity always counts, and improper operations
            are passed over.
        segment_ids: Each sample's segment: integers `(N,)` or `(..., N)`, in any order. Samples
            whose id is not in `range(num_segments)` are left out, so pass `segment_ids.max() + 1`
            segments if the ids start at 1. Flatten a 2D map first, or each row is averaged apart.
        num_segments: The number of segments. It must be static under `jit`.
        weights: How much each sample counts, `(N,)` or `(..., N)`. By default all count alike.
        left: A second group `(H, 3, 3)`, which acts on the left: `h @ R @ g` is the same as R. For
            misorientations `a.T @ b` it is the group of `a`'s phase. Time grows as H times G.
        axis: The batch axis along which the samples lie, and the segments in the result. Shape
            `(N,)` runs along it, and any other shape broadcasts against the batch.
        where: Booleans `(N,)` or `(..., N)` that say which samples count. The others may hold
            anything.
        method: Which mean of rotations to take: "projected" (the least squared chordal distance),
            "karcher" (the least squared angle), "median" (the least angle) or "robust" (the centre
            of the strongest cluster, as `robust_mean` finds it).
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        Rotations `(..., num_segments, 3, 3)`, each the equivalent nearest to its segment's first
        sample. With `return_info`, a pair of that and a `MeanInfo`. A segment with a bad sample or
        a bad weight gives NaN, and so does an empty one, with the status `NO_SAMPLES`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> cubic = rotjax.symmetry.group("O")
        >>> R = rotjax.from_euler("z", [[10], [40], [110]], degrees=True)
        >>> grains = rotjax.symmetry.segment_mean(R, cubic, [0, 1, 0], 2)
        >>> print(jnp.rad2deg(rotjax.angle(grains)).round(2))
        [15. 40.]

    References:
        Brégier et al., "Defining the Pose of Any 3D Rigid Object and an Associated Distance",
            International Journal of Computer Vision, 2018.
    """
    solver = partial(_mean, group=group, left=left, method=method, starts=STARTS)
    return segment_mean_in(
        MATRICES,
        R,
        segment_ids,
        num_segments,
        weights,
        axis,
        where,
        method,
        return_info,
        solver=solver,
    )


def _mean(
    samples: Samples, group: Group, left: ArrayLike | None, method: MeanName, starts: int
) -> Estimate:
    one_of(method, "method", MeanName)
    starts = integer(starts, "starts", least=1)
    symmetry, valid = read_symmetry(group, left, samples.total)
    samples = samples.fail_where(~valid, Status.BAD_SAMPLE)
    return sharded_as_batch(samples.status, partial(_solve, method, starts), samples, symmetry)


def _solve(method: MeanName, starts: int, samples: Samples, symmetry: Symmetry) -> Estimate:
    if method == "robust":
        estimate = mixture.fit(samples, symmetry)[0]
    else:
        estimator = ESTIMATORS[method]
        fixed, group = lax.stop_gradient((samples, symmetry))
        found = with_compaction(lambda x, _: _search(x, group, estimator, starts), fixed)
        point, unique = found.state
        point = differentiable(_stationarity(estimator), point, (samples, symmetry))
        estimate = found.estimate(point, samples.status, unique)
    first = radial.chosen(samples, samples.argmax_mask(-samples.positions().astype(jnp.float32)))
    return estimate._replace(point=symmetry.nearest(estimate.point, first))


def _aligned(samples: Samples, symmetry: Symmetry, point: Quaternion) -> Samples:
    near = symmetry.nearest(samples.points, samples.sets.to_samples(point))
    return samples._replace(points=near)


def _search(samples: Samples, symmetry: Symmetry, estimator: Estimator, starts: int) -> Progress:
    """The best end of all starts, and whether it is proven, after which a set needs no more.

    The last two starts are kicks from the best so far. Tiny ones leave a ridge, where a sample has
    two nearest equivalents. Only a saddle gets long ones, as their outcome depends on the frame.
    """

    sets, order = samples.sets, samples.shuffle_keys()
    kicks = jnp.array([0] * starts + list(KICKS), order.dtype)

    def attempt(best: Attempt, running: Array, count: Array, memory: tuple[Array, Array]) -> Any:
        (proven, untried), kick = memory, kicks[count]
        if isinstance(sets, Segments):
            untried = _within_segments(sets, untried, count)
        chosen = samples.argmax_mask(untried)
        start = radial.chosen(samples, chosen)
        size = jnp.sign(kick) * eps(kick) ** 0.5 / 4
        if isinstance(symmetry.right, Revolution):
            hessian = _hessian(estimator, best.found.state, samples, symmetry)
            size = jnp.where(inversion.is_definite(hessian), size, kick)
        start = select(kick == 0, start, radial.kicked(best.found.state, size))
        samples_at = partial(_aligned, samples, symmetry)
        # A set that is left does all its starts again, so only the first start may leave any.
        schedule = jax.tree.map(lambda x: jnp.where(count == 0, x, jnp.inf), samples.schedule)
        found = alternate(estimator.search, samples_at, start, running, schedule)
        aligned = _aligned(samples, symmetry, found.state)
        cost = samples.average(estimator.loss(aligned.map(radial.relative, found.state)))
        isolated = _is_isolated(found.state, aligned, symmetry)
        proven |= found.converged & isolated & estimator.is_unique(found.state, aligned)
        again = ~proven & (count + 1 < len(kicks))
        return Attempt(found, cost), again, (proven, jnp.where(chosen, -1, untried))

    active = samples.is_ok()
    memory = jnp.zeros_like(active), order
    found, (proven, _) = best_of(
        attempt, quaternion.identity(order), active, memory, samples.schedule
    )
    return found._replace(state=(found.state, proven))


def _within_segments(sets: Segments, untried: Array, count: Array) -> Array:
    """Keys that no other segment affects. They need a sort, so the first start does without."""

    def shuffled() -> Array:
        return jnp.where(untried < 0, untried, golden_fractions(sets.ranks()).astype(untried.dtype))

    return if_any(count == 1, shuffled, jnp.where(count == 0, 0, untried))


def _is_isolated(point: Quaternion, aligned: Samples, symmetry: Symmetry) -> Array:
    """Whether every minimiser, or an equivalent of it, has these nearest equivalents too.

    By the triangle inequality, none is farther away than twice the samples' root mean square.
    """
    angles = radial.angles(point, aligned)
    reach = 2 * jnp.arcsin(jnp.minimum(jnp.sqrt(aligned.average(angles * angles)), 1))
    return reach + aligned.max(angles) + 64 * eps(reach) < symmetry.radius(point)


def _stationarity(estimator: Estimator) -> Stationarity:
    def neg_gradient(point: Quaternion, data: tuple[Samples, Symmetry]) -> Vector:
        return data[0].combine(estimator.terms(point, _aligned(*data, point)).neg_gradient())

    def solve(point: Quaternion, data: tuple[Samples, Symmetry], neg_gradient: Vector) -> Vector:
        return inversion.solve(_hessian(estimator, point, *data), neg_gradient)

    return Stationarity(neg_gradient, solve, quaternion.turn)


def _hessian(
    estimator: Estimator, point: Quaternion, samples: Samples, symmetry: Symmetry
) -> Matrix:
    terms = estimator.terms(point, _aligned(samples, symmetry, point))
    if not isinstance(symmetry.right, Revolution):
        return terms.mean_hessian(samples)
    # Each sample also turns about the axis to follow the mean, which softens it sideways.
    sine = dot(terms.x, terms.x)
    soft = divide(terms.isotropic, 1 - sine, sine < 1 - 4 * eps(sine))
    sideways = terms._replace(isotropic=terms.isotropic - soft * sine, outer=terms.outer + soft)
    # The mean's own turn about the axis is a gauge freedom, which any curvature fixes.
    a, curvature = symmetry.right.axis, samples.average(soft * sine)
    h = sideways.mean_hessian(samples)
    return matrix.build_symmetric(lambda i, j: h[i][j] + curvature * a[i] * a[j])
