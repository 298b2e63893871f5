"""The power means, and the logarithmic mean that is their limit."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..algebra import Quaternion, quaternion
from ..algebra.scalar import eps
from ..algebra.vector import dot, normalize, scale, select
from ..core import layouts
from ..core.arguments import ArrayLike, Axes, is_traced, real
from ..core.compiling import Arguments, compiled
from ..core.representations import MATRICES, matrices_like
from ..core.sample_inputs import read_samples
from ..core.samples import Samples
from ..core.status import Estimate, MaybeInfo, Status, optional_info
from ..maps import so_n
from ..xla import joint_barrier, materialize, materialize_jointly
from . import projected


def _check_exponent(arguments: Arguments) -> None:
    s = arguments["s"]
    if np.ndim(s) != 0:
        raise ValueError(f"`s` must be one number, got shape {np.shape(s)}")
    if not is_traced(s) and not 0 < abs(np.asarray(jax.device_get(s))) <= 1:
        raise ValueError(f"`s` must satisfy 0 < |s| <= 1, got {s}")


@optional_info
@compiled(before=_check_exponent, layout=layouts.sets(R=2))
def power_mean(
    R: ArrayLike,
    s: float | Array,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """Moakher's power mean: the rotation X with the least Σ wᵢ ‖Xˢ − Rᵢˢ‖².

    That is `power(projected_mean(power(R, s)), 1 / s)`. It is the same at s and −s, equals the
    projected mean at 1, and tends to the logarithmic mean near 0. It depends on where the identity
    is, so use it only for rotations near that.

    Args:
        R: Sets of rotations `(..., N, 3, 3)`.
        s: One number with 0 < |s| ≤ 1. Any other raises `ValueError`, or if it is traced gives NaN
            and `BAD_WEIGHT`.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        Rotations `(..., 3, 3)`. With `return_info`, a pair of that and a `MeanInfo`. A set with a
        bad sample, a bad weight or no sample gives NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.1], [0, 0, 0.9]])
        >>> print(rotjax.angle(rotjax.power_mean(R, 0.5)).round(4))
        0.5

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, equation 5.3.
    """
    samples = read_samples(MATRICES, R, weights, where, axis)
    s = real(s, "s").astype(samples.total.dtype)
    allowed = (s != 0) & (jnp.abs(s) <= 1)
    samples, s = samples.fail_where(~allowed, Status.BAD_WEIGHT), jnp.where(allowed, s, 1)
    powers = materialize(materialize_jointly(quaternion.power(samples.points, s)))
    estimate = projected.mean(samples._replace(points=powers))

    # The root magnifies errors by 1/s. One power step on Σ qqᵀ shrinks them by s².
    overlap = dot(powers, samples.sets.to_samples(estimate.point))
    refined = select(samples.is_ok(), samples.average(scale(overlap, powers)), estimate.point)
    w = tuple(x / s for x in quaternion.log(joint_barrier(normalize(refined))))
    principal = (dot(w, w) < jnp.pi**2) & _no_half_turn(samples)
    unique = estimate.unique & (principal | (jnp.abs(s) == 1))
    return MATRICES.report(estimate._replace(point=quaternion.exp(w), unique=unique), return_info)


@optional_info
@compiled(layout=layouts.sets(R=2), tile=True)
def log_mean(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The logarithmic (log-Euclidean) mean of rotations: expm(Σ wᵢ logm(Rᵢ) / Σ wᵢ).

    In three dimensions this averages the rotation vectors. It depends on where the identity is, and
    jumps when a sample passes a half turn, so use it only for rotations near the identity.

    Args:
        R: Sets of rotations `(..., N, n, n)`, n ≥ 2.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        Rotations `(..., n, n)`. With `return_info`, a pair of that and a `MeanInfo`. A set with a
        bad sample, a bad weight or no sample gives NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0.2, 0, 0.6], [0, 0.4, 0]])
        >>> print(rotjax.log(rotjax.log_mean(R)).round(3))
        [0.1 0.2 0.3]

    References:
        Taylor, "Averaging Rotations", sections 1 and 4.
    """
    rep = matrices_like(R)
    samples = read_samples(rep, R, weights, where, axis)
    mean: Quaternion | Array
    if rep is MATRICES:
        mean = quaternion.exp(samples.average(quaternion.log(samples.points)))
        unique = _no_half_turn(samples)
    else:
        logs = so_n.log(samples.points)
        mean = so_n.short_exp(samples.average(logs))
        unique = samples.all(so_n.is_principal(samples.points))
    residual = jnp.zeros_like(samples.total)
    return rep.report(Estimate(mean, samples.status, residual, unique), return_info)


def _no_half_turn(samples: Samples) -> Array:
    """Whether every sample has a single principal logarithm."""
    w = samples.points[0]
    return samples.all(jnp.abs(w) > 4 * eps(w))
