"""Registration of corresponding points: align them about their centroids (Kabsch, Umeyama)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra import Matrix, Vector, matrix
from ..algebra.pose import Pose
from ..algebra.scalar import divide, eps, max_abs
from ..algebra.vector import add, dot, scale, subtract
from ..core import layouts
from ..core.arguments import ArrayLike, input_eps, real
from ..core.compiling import compiled_map
from ..core.representations import write_pose
from ..core.samples import Samples
from ..core.status import Estimate, MaybeInfo, optional_info, report
from ..xla import barrier, unpack
from .wahba import (
    Cloud,
    Pairs,
    at_unit_size,
    best_rotation,
    check_sets,
    leading_pairs,
    read_pairs,
    rounding_noise,
)


@optional_info
def align_points(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The rigid motion that best takes source points to target points: the Kabsch algorithm.

        argmin over R and t of Σ wᵢ |targetᵢ − (R sourceᵢ + t)|²

    This is also called absolute orientation, or rigid Procrustes registration, and gives the least
    RMSD. R is never a reflection. If a cloud is a line or a point to within the rounding of its
    coordinates, R is the smallest rotation that fits and `info.unique` is false.

    Map coordinates in float64 NumPy arrays keep their digits in 32-bit mode too, unless they are
    arguments of `jit`. Otherwise subtract a nearby origin before they are narrowed.

    Args:
        target: Sets of points `(..., N, 3)`.
        source: As many points to be moved onto them. The batch shapes broadcast.
        weights: How much each pair counts, `(N,)` or `(..., N)`. A pair with weight 0 may hold
            anything. One weight in a set may be infinite: that pair is then matched exactly, and
            the others fix what it leaves free.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        Poses `(..., 4, 4)`. With `return_info`, a pair of that and a `MeanInfo`. A set with a bad
        sample, a bad weight or no sample gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> source = jnp.eye(3)
        >>> T = rotjax.rigid.align_points(source + jnp.array([1, 2, 3]), source)
        >>> print(T[:3, 3].round(4))
        [1. 2. 3.]

    References:
        Kabsch, "A Solution for the Best Rotation to Relate Two Sets of Vectors", Acta
            Crystallographica A32(5), 1976.
    """
    return _register(target, source, weights, scaled=False, return_info=return_info)


@optional_info
def align_similarity(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    return_info: bool = False,
) -> MaybeInfo[tuple[Array, Array]]:
    """The similarity, Sim(3), that best takes source points to targets: Umeyama's algorithm.

        argmin over s, R and t of Σ wᵢ |targetᵢ − (s R sourceᵢ + t)|²

    R is never a reflection, and the scale s never negative. If a cloud is a line or a point to
    within its rounding, R is the smallest rotation that fits and `info.unique` is false. If the
    source is one point, the scale is 1.

    Map coordinates in float64 NumPy arrays keep their digits in 32-bit mode too, unless they are
    arguments of `jit`. Otherwise subtract a nearby origin before they are narrowed.

    Args:
        target: Sets of points `(..., N, 3)`.
        source: As many points to be moved onto them. The batch shapes broadcast.
        weights: How much each pair counts, `(N,)` or `(..., N)`. A pair with weight 0 may hold
            anything. One weight in a set may be infinite: that pair is then matched exactly, and
            the others fix what it leaves free.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        A pair of the poses `(..., 4, 4)`, which hold R and t, and the scales `(...)`. With
        `return_info` the result is `(T, scale), info`. A set with a bad point, a bad weight or no
        point gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> source = jnp.eye(3)
        >>> T, scale = rotjax.rigid.align_similarity(2 * source + 1, source)
        >>> print(scale.round(4), T[:3, 3].round(4))
        2.0 [1. 1. 1.]

    References:
        Umeyama, "Least-Squares Estimation of Transformation Parameters Between Two Point Patterns",
            IEEE Transactions on Pattern Analysis and Machine Intelligence 13(4), 1991.
    """
    return _register(target, source, weights, scaled=True, return_info=return_info)


def _register(
    target: ArrayLike, source: ArrayLike, weights: ArrayLike | None, scaled: bool, return_info: bool
) -> MaybeInfo[Any]:
    low = _low_digits(target), _low_digits(source)
    return _register_compiled(target, source, weights, *low, scaled, return_info)


def _low_digits(x: Any) -> np.ndarray | None:
    """What `jit` in 32-bit mode is about to drop from a NumPy array, such as map coordinates."""
    is_wide = isinstance(x, np.ndarray) and x.dtype == np.float64
    if not is_wide or jax.dtypes.canonicalize_dtype(float) == np.float64:
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        return np.nan_to_num(x - x.astype(np.float32), posinf=0, neginf=0)


@compiled_map(
    "scaled",
    "return_info",
    layout=layouts.sets(target=1, source=1, target_low=1, source_low=1, mask="weights"),
)
def _register_compiled(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None,
    target_low: ArrayLike | None,
    source_low: ArrayLike | None,
    scaled: bool,
    return_info: bool,
) -> MaybeInfo[Any]:
    given = (target, target_low), (source, source_low)
    precisions = tuple(input_eps(x) if rest is None else input_eps(x) ** 2 for x, rest in given)
    sets = check_sets(target, source)
    first, second = (
        unpack(jnp.zeros_like(x) if rest is None else jnp.reshape(real(rest, "low"), x.shape))
        for x, (_, rest) in zip(sets, given)
    )
    pairs = read_pairs(sets[0], sets[1], weights, precisions)
    shape = pairs.samples.points[0].rounding.shape
    low_digits = jax.tree.map(lambda x: jnp.broadcast_to(x, shape), (first, second))
    found = _best_pose(pairs, low_digits, scaled)
    T, scale = write_pose(found.point[0]), found.point[1]
    return report(found._replace(point=(T, scale) if scaled else T), return_info)


def _best_pose(pairs: Pairs, low_digits: tuple[Vector, Vector], scaled: bool) -> Estimate:
    """The best pose: align the points, plus any digits they left out, about their centroids.

    If `scaled`, the source is also scaled, as by Umeyama. The estimate is a pose and a scale.
    """
    samples, to_samples = pairs.samples, pairs.samples.groups.to_samples
    leading = leading_pairs(samples, pairs.exact)

    def centred(cloud: Cloud, low: Vector) -> tuple[Cloud, Vector]:
        # Measured from one of their own, points keep their digits and equal ones cancel exactly.
        origin = lax.stop_gradient(leading.heaviest(cloud.vectors))
        offsets = add(barrier(subtract(cloud.vectors, to_samples(origin))), low)
        centroid = leading.average(offsets)
        rounding = cloud.rounding + eps(origin[0]) * max_abs(offsets)
        return Cloud(subtract(offsets, to_samples(centroid)), rounding), add(origin, centroid)

    (target, to), (source, start) = map(centred, samples.points, low_digits)
    found = best_rotation(pairs._replace(samples=samples._replace(points=(target, source))))
    factor = _scale(samples, target, source, found.point) if scaled else jnp.ones_like(to[0])
    translation = subtract(to, scale(factor, matrix.apply(found.point, start)))
    return found._replace(point=(Pose(found.point, translation), factor))


def _scale(samples: Samples, target: Cloud, source: Cloud, rotation: Matrix) -> Array:
    """Σ target·R source over Σ |source|², or 1 if the source is a point to within its rounding."""
    (t, t_factor), (s, s_factor) = (at_unit_size(cloud, samples) for cloud in (target, source))
    turned = matrix.apply(samples.groups.to_samples(rotation), s.vectors)
    overlap, size = samples.average((dot(t.vectors, turned), dot(s.vectors, s.vectors)))
    resolved = barrier(size > rounding_noise(samples, s, s))
    ratio = divide(jnp.maximum(overlap, 0), size, resolved)
    return jnp.where(resolved, ratio * (s_factor / t_factor), 1)
