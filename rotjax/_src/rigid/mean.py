"""The mean of a set of poses."""

from typing import Literal

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, Vector, inversion, quaternion
from ..algebra.vector import add, cross, dot, has_finite_square, or_zero, scale, subtract
from ..core import layouts
from ..core.arguments import ArrayLike, Axes, AxisName, one_of
from ..core.compiling import compiled
from ..core.representations import POSES
from ..core.sample_inputs import along
from ..core.samples import Samples
from ..core.status import Estimate, MaybeInfo, optional_info, report
from ..core.terms import Mean
from ..core.weighting import Grouping, collect
from ..maps.operations import multiply_vector
from ..means import estimators, projected, radial
from ..means.estimators import MeanName
from ..xla import materialize_jointly
from . import homogeneous
from .poses import Side, check_poses

Invariance = Literal[Side, "both"]


@optional_info
@compiled(layout=layouts.sets(T=2), tile=lambda x: x["method"] != "projected")
def mean(
    T: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    invariance: Invariance = "left",
    method: MeanName = "projected",
    signed_weights: bool = False,
    axis_name: AxisName = None,
) -> MaybeInfo[Array]:
    """The left-, right- or bi-invariant mean of poses.

    The rotation R is the mean of the samples' rotations. The translation is the weighted mean of tᵢ
    for "left", and R times that of Rᵢᵀtᵢ for "right". With "projected", that has the least weighted
    sum of squared `rigid.distance` to the samples.

    "both" gives the group mean X, at which Σ wᵢ rigid.log(X⁻¹Tᵢ) is 0. Its rotation is the Karcher
    mean, and for two poses it lies on their screw motion. Invariant filters and skinning need it.

    Args:
        T: Sets of poses `(..., N, n + 1, n + 1)`.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        invariance: "left" follows a change of the world's frame, so that `mean(G @ T)` is
            `G @ mean(T)`. "right" follows a change of the body's frame. "both" does both, for 3D
            poses and with the default `method` or "karcher".
        method: Which mean to take: "projected" (the least squared chordal distance), or for 3D
            poses "karcher" (the least squared angle), "median" (the least angle, and the spatial
            median of the translations) or "robust" (without the samples whose rotation or
            translation is an outlier).
        signed_weights: Whether weights may be negative, as those of an unscented filter are. Their
            sum must be positive. Rounding errors grow by Σ|w|/Σw, and once that passes 1/(64 eps)
            the result is NaN.
        axis_name: An axis of `shard_map`, `pmap` or `vmap` along which the samples lie too, or a
            tuple of them, as in `jax.lax.pmean`. Every member gets the result for all samples.

    Returns:
        Poses `(..., n + 1, n + 1)`. With `return_info`, a pair of that and a `MeanInfo`. A set with
        a bad sample, a bad weight or no sample gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> T = rotjax.rigid.from_parts(jnp.eye(3), [[0, 0, z] for z in (1, 5)])
        >>> print(rotjax.rigid.mean(T, [3, 1])[2, 3].round(4))
        2.0

    References:
        Taylor, "Averaging Rotations", equations 6.12 and 6.13.
        Pennec and Arsigny, "Exponential Barycenters of the Canonical Cartan Connection and
            Invariant Means on Lie Groups", Matrix Information Geometry, 2013.
    """
    one_of(invariance, "invariance", Invariance)
    one_of(method, "method", MeanName)
    if method in ("median", "robust") and (signed_weights or invariance == "both"):
        raise ValueError(f"`method` {method!r} takes no `signed_weights` or `invariance` 'both'")
    (T,) = check_poses(T=T)
    grouping = along(T.shape[:-2], "T", weights, where, axis, signed_weights, axis_name)
    if method == "projected" and invariance != "both":
        return report(_projected(T, grouping, invariance), return_info)
    if T.shape[-1] != 4:
        option = "`invariance` 'both'" if invariance == "both" else f"`method` {method!r}"
        raise ValueError(f"{option} needs 3D poses (..., 4, 4), got {T.shape}")

    points, valid = POSES.read(T) if invariance == "left" else read_moderate(T)
    samples = collect(_mirrored(points, invariance), valid, grouping)
    estimate = estimators.solve("karcher" if invariance == "both" else method, samples)
    point = _group_mean(estimate.point, samples) if invariance == "both" else estimate.point
    return POSES.report(estimate._replace(point=_mirrored(point, invariance)), return_info)


def read_moderate(T: Array) -> tuple[Vector, Array]:
    """`POSES.read`, but a translation whose square overflows is bad, so that a mask hides it."""
    points, valid = POSES.read(T)
    valid &= has_finite_square(points[4:])
    return points[:4] + or_zero(valid, points[4:]), valid


def _projected(T: Array, grouping: Grouping, invariance: str) -> Estimate:
    """Poses of any size are summed as they lie."""
    samples, n = collect(T, homogeneous.is_near_pose(T), grouping), T.shape[-1] - 1
    # JAX cannot transpose a slice or a pad of float64 once a `jax.enable_x64` block has ended.
    top, last = jnp.split(samples.average_raw(samples.points), [n], -2)
    (average, t), status = jnp.split(top, [n], -1), samples.status
    if samples.cancellation is not None:
        rotations = samples._replace(points=homogeneous.split(samples.points)[0])
        status = projected.mean_of_matrices(lax.stop_gradient(rotations), "auto").status
    estimate = projected.from_average(average, status, samples.condition_number())
    if invariance == "right":
        offset = samples.average(homogeneous.read(T, "right")[1])
        t = multiply_vector(estimate.point, offset)[..., None]
    last = jnp.zeros_like(last).at[..., n].set(1)
    return estimate._replace(point=jnp.block([[estimate.point, t], [last]]))


def _mirrored(point: Vector, invariance: str) -> Vector:
    """The right-invariant mean is the inverse of the left-invariant mean of the inverses."""
    if invariance != "right":
        return point
    q = quaternion.conjugate(point[:4])
    return q + materialize_jointly(scale(-1, quaternion.rotate(q, point[4:])))


def _group_mean(left: Vector, samples: Samples) -> Vector:
    """From the left-invariant Karcher mean. The twists are linear in what its translation lacks."""

    def terms(sample: Vector, q: Quaternion, origin: Vector) -> tuple[Mean, radial.Hessian]:
        x, along, isotropic, outer = found = radial.squared_distance(sample[:4], q)
        t = quaternion.rotate(quaternion.conjugate(q), subtract(sample[4:], origin))
        u = add(scale(isotropic, t), scale(outer * dot(x, t), x), scale(0.5 * along, cross(t, x)))
        return Mean(values=materialize_jointly(u)), found.hessian()

    q, origin = left[:4], lax.stop_gradient(left[4:])
    # The mean of the inverse Jacobians is the Hessian, as their skew parts cancel.
    pull, hessian = samples.reduce(terms, q, origin)
    return q + add(origin, quaternion.rotate(q, inversion.solve(hessian.matrix(), pull)))
