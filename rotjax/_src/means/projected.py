"""The projected mean: the rotation nearest to the arithmetic mean of the matrices."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, quaternion, square
from ..core import layouts
from ..core.arguments import ArrayLike, Axes, AxisName, one_of, square_matrices
from ..core.compiling import compiled
from ..core.representations import MATRICES
from ..core.sample_inputs import along
from ..core.samples import Samples
from ..core.status import Estimate, MaybeInfo, Status, optional_info, report
from ..core.terms import Mean
from ..core.weighting import Grouping, collect, unchecked
from ..maps import projection
from ..maps.procrustes import nearest_quaternion
from ..xla import pack, unpack


@optional_info
@compiled(layout=layouts.sets(R=2))
def projected_mean(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    method: projection.Method = "auto",
    assume_valid: bool = False,
    signed_weights: bool = False,
    axis_name: AxisName = None,
) -> MaybeInfo[Array]:
    """The projected arithmetic mean of rotations, also called the chordal L2 or Euclidean mean.

    It has the least weighted sum of squared chordal distances to the samples Rᵢ:

        argmin over X of Σ wᵢ ‖X − Rᵢ‖²  =  project(Σ wᵢ Rᵢ)

    In three dimensions it equals Markley's quaternion average, and so SciPy's `Rotation.mean`. It
    is a closed form, and always the global minimum. As a head on a network's votes x, use
    `projected_mean(project(x))`, which trains from x = 0.

    Negative weights on widely spread samples can cancel the sum, or turn it inside out. That gives
    NaN and `BAD_WEIGHT`. `karcher_mean` bears a wider spread.

    Args:
        R: Sets of rotations `(..., N, n, n)`, n ≥ 2.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        method: How to project: "auto", which for 3 × 3 matrices is a closed form, or "svd" for
            `jnp.linalg.svd`.
        assume_valid: Whether to skip the check that the samples are rotations, so that any finite
            matrices will do.
        signed_weights: Whether weights may be negative, as those of an unscented filter are. Their
            sum must be positive. Rounding errors grow by Σ|w|/Σw, and once that passes 1/(64 eps)
            the result is NaN.
        axis_name: An axis of `shard_map`, `pmap` or `vmap` along which the samples lie too, or a
            tuple of them, as in `jax.lax.pmean`. Every member gets the result for all samples.

    Returns:
        Rotations `(..., n, n)`. With `return_info`, a pair of that and a `MeanInfo`. A set with a
        bad sample, a bad weight or no sample gives NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.1], [0, 0, 0.9]])
        >>> print(rotjax.angle(rotjax.projected_mean(R)).round(4))
        0.5

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, equation 5.1.
        Markley, Cheng, Crassidis and Oshman, "Averaging Quaternions", Journal of Guidance, Control,
            and Dynamics 30(4), 2007.
        Taylor, "Averaging Rotations", section 2, for any n.
    """
    one_of(method, "method", projection.Method)
    (R,) = square_matrices(R=R)
    grouping = along(R.shape[:-2], "R", weights, where, axis, signed_weights, axis_name)
    if not assume_valid:
        return report(mean_of_matrices(collect_matrices(R, grouping), method), return_info)
    uniform = grouping.is_uniform
    samples = unchecked(R, grouping) if uniform else collect(R, square.is_finite(R), grouping)
    return report(_mean_of_any_matrices(samples, method), return_info)


@optional_info
@compiled(layout=layouts.sets(R=2))
def harmonic_mean(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The harmonic mean of rotations: the inverse of the projected mean of their inverses.

    Inverting a rotation transposes it, and projection commutes with that. So this equals the
    projected mean, the rotation nearest to Σ wᵢ Rᵢ.

    Args:
        R: Sets of rotations `(..., N, 3, 3)`.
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
        >>> print(rotjax.angle(rotjax.harmonic_mean(R)).round(4))
        0.5

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, section 5.
    """
    R = MATRICES.check(R)
    samples = collect_matrices(R, along(R.shape[:-2], "R", weights, where, axis))
    return report(mean_of_matrices(samples, "auto"), return_info)


def collect_matrices(R: Array, grouping: Grouping) -> Samples:
    return collect(R, square.is_near_rotation(R), grouping)


def mean_of_matrices(samples: Samples, method: str) -> Estimate:
    """The projected mean of packed rotations, which are summed as they are."""
    average = samples.average_raw(samples.points)
    status = _unless_cancelled(samples, average, lambda x: x.average_raw(x.points))
    return from_average(average, status, samples.condition_number(), method)


def _mean_of_any_matrices(samples: Samples, method: str) -> Estimate:
    """The mean of matrices of any magnitude. One that is not finite may show only in the sum."""
    average = samples.average_raw(samples.points)
    fixed = unsigned(lax.stop_gradient(samples))
    sizes = jnp.where(fixed.counted(), square.largest_entry(fixed.points), 0)
    magnitude = fixed.combine(Mean(sizes)) * samples.condition_number()
    samples = samples.fail_where(~square.is_finite(average), Status.BAD_SAMPLE)
    status = _unless_cancelled(samples, average, lambda x: x.average_raw(x.points))
    return from_average(average, status, magnitude, method)


def unsigned(samples: Samples) -> Samples:
    """The samples under the sizes of their weights, whose mean lies among them."""
    if samples.cancellation is None:
        return samples
    weights, total = abs(samples.counted_weights()), samples.total * samples.cancellation
    return samples._replace(weights=weights, total=total, cancellation=None)


def fail_if_signed(samples: Samples, failed: Array) -> Samples:
    """`BAD_WEIGHT` for the good sets that `failed` and have a negative weight."""
    signed = samples.is_ok() & jnp.logical_not(samples.none_negative())
    return samples.fail_where(failed & signed, Status.BAD_WEIGHT)


def _unless_cancelled(samples: Samples, average: Array, mean: Callable[[Samples], Array]) -> Array:
    """The status, with `BAD_WEIGHT` where negative weights flatten the cost among the samples.

    At the unsigned mean, every direction must keep a quarter of its unsigned curvature. Otherwise
    the minimum is far from the samples, or soon will be.
    """
    if samples.cancellation is None:
        return samples.status
    samples, average = lax.stop_gradient((samples, average))
    plain = mean(unsigned(samples))
    curved = projection.is_convex_at(
        projection.nearest(plain, "auto").rotation, average - plain / 4
    )
    return fail_if_signed(samples, ~curved).status


def from_average(
    average: Array, status: Array, magnitude: Array | float, method: str = "auto"
) -> Estimate:
    """Project an average. `magnitude` is the size of its terms, and so of its rounding."""
    found = projection.nearest(average, method, magnitude)
    return Estimate(found.rotation, status, found.residual, found.unique)


def mean(samples: Samples, method: str = "auto") -> Estimate:
    """The projected mean of unit quaternions."""
    average = _mean_matrix(samples)
    status = _unless_cancelled(samples, average, _mean_matrix)
    found = from_average(average, status, samples.condition_number(), method)
    return found._replace(point=MATRICES.read(found.point)[0])


def start(samples: Samples) -> Quaternion:
    """The `unsigned` mean, for a solver to start from. With no derivative, it compiles sooner."""
    return unpack(nearest_quaternion(lax.stop_gradient(_mean_matrix(unsigned(samples)))))


def _mean_matrix(samples: Samples) -> Array:
    return pack(quaternion.matrix_of_products(samples.reduce(_products)))


def _products(q: Quaternion) -> Mean:
    return Mean(values=quaternion.products(q))
