"""The fusion of measurements that each have a covariance."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..algebra import Matrix, definite, matrix
from ..algebra.vector import or_zero
from ..core import layouts
from ..core.arguments import ArrayLike, Axes, at_rank, batch_shape, broadcast, input_eps, real
from ..core.compiling import compiled
from ..core.representations import MATRICES, Spatial, pack_valid
from ..core.sample_inputs import along, batch_axes
from ..core.status import MaybeInfo, Status, optional_info, report
from ..core.weighting import collect
from ..xla import barrier, sharded_like, unpack_matrix
from . import least_squares

_ASYMMETRY = 1e-3  # inverting or updating a covariance in float32 leaves far more than eps


class Fused(NamedTuple):
    """A fused estimate with its error bar: the truth is `mean @ exp(h)`, for a random h.

    Attributes:
        mean: Rotations `(..., 3, 3)`, or poses `(..., 4, 4)`.
        covariance: That of h, `(..., 3, 3)`, or `(..., 6, 6)` with the rotation part first.
    """

    mean: Array
    covariance: Array


@optional_info
@compiled(layout=layouts.measurements("R"), tile=True)
def fuse(
    R: ArrayLike,
    *,
    covariance: ArrayLike | None = None,
    information: ArrayLike | None = None,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
) -> MaybeInfo[Fused]:
    """The best estimate from independent measurements of a rotation that each have a covariance.

    The noise is on the right, in the body's frame: Rᵢ = X @ exp(noiseᵢ). With Λᵢ the inverse of
    each covariance, the result is the weighted least-squares estimate

        argmin over X of Σ hᵢᵀ Λᵢ hᵢ,  where hᵢ = log(XᵀRᵢ)

    Its covariance is (Σ JᵢᵀΛᵢJᵢ)⁻¹, where Jᵢ is `left_jacobian_inverse(hᵢ)`. It follows from the
    stated noise, and does not grow if the measurements disagree, so leave outliers out first.

    Newton's method finds the minimum, from several starts if a measurement is over a quarter turn
    away. `info.unique` says whether it is proven to be the global one, which takes close agreement.

    Args:
        R: Sets of rotations `(..., N, 3, 3)`.
        covariance: Positive definite matrices `(..., N, 3, 3)`, in square radians. Shape
            `(N, 3, 3)` runs along `axis`, and any other shape broadcasts against the batch.
        information: Their inverses `(..., N, 3, 3)`, to give in their place. These may be singular,
            as that of gravity alone is.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans that say which samples count; the others may hold anything. Shape `(N,)`
            runs along `axis`, and any other shape broadcasts against the batch.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        A `Fused` of the mean `(..., 3, 3)` and its covariance `(..., 3, 3)`. With `return_info`, a
        pair of that and a `MeanInfo`. A set with a bad sample or no information gives NaN, and so
        does one with a matrix that is not symmetric and positive, under `BAD_WEIGHT`. If an axis
        stays unobserved, or is lost in the rounding of the others, the covariance alone is NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.1], [0, 0, 0.6]])
        >>> noise = [jnp.diag(jnp.array(x)) for x in ([4.0, 4, 1], [4.0, 4, 4])]
        >>> mean, covariance = rotjax.fuse(R, covariance=noise)
        >>> print(f"{rotjax.angle(mean):.3f} {covariance[2, 2]:.3f}")
        0.200 0.800

    References:
        Barfoot and Furgale, "Associating Uncertainty With Three-Dimensional Poses for Use in
            Estimation Problems", IEEE Transactions on Robotics 30(3), 2014.
    """
    return fuse_in(MATRICES, R, covariance, information, axis, where, return_info)


def fuse_in(
    rep: Spatial,
    x: ArrayLike,
    covariance: ArrayLike | None,
    information: ArrayLike | None,
    axis: Axes,
    where: ArrayLike | None,
    return_info: bool,
) -> MaybeInfo[Fused]:
    """The body for rotations and for poses."""
    if (covariance is None) == (information is None):
        raise TypeError("exactly one of `covariance` and `information` must be given")
    name = "covariance" if information is None else "information"
    x, given = rep.check(x), real(covariance if information is None else information, name)
    size = 3 if rep is MATRICES else 6
    own = batch_shape(given, name, size, size)
    axes = batch_axes(axis, max(rep.batch(x), own, key=len), rep.name)
    if len(own) == len(axes) == 1:
        given = jnp.expand_dims(given, range(1, -axes[0]))
    batch = broadcast(**{rep.name: rep.batch(x), name: given.shape[:-2]})
    grouping = along(batch, rep.name, None, where, axes)
    x, given = (at_rank(y, len(grouping.shape) + 2) for y in (x, given))

    # Numbers in float64 have often been through float32 or through a text file.
    slack = max(4 * input_eps(given), 1e-5)
    matrices, sound = _read(given.astype(x.dtype), information is None, slack)
    (first, *rest), valid = rep.read(x)
    points = tuple(sharded_like(y, sound) for y in (jnp.where(valid, first, 1), *rest))
    samples = collect(points, sharded_like(valid, sound), grouping)
    spoiled = ~samples.all(jnp.broadcast_to(sound, grouping.shape))
    samples = samples._replace(points=(samples.points, matrices))
    estimate, spread, exists = least_squares.solve(
        samples.fail_where(spoiled, Status.BAD_WEIGHT), slack
    )
    fused = Fused(rep.write(estimate.point), pack_valid(spread, exists))
    return report(estimate._replace(point=fused), return_info)


def _read(packed: Array, is_covariance: bool, slack: float) -> tuple[Matrix, Array]:
    """The information, with zeros for a bad matrix, and which are symmetric and positive."""
    given = unpack_matrix(packed)
    m = matrix.build_symmetric(lambda i, j: 0.5 * given[i][j] + 0.5 * given[j][i], len(given))
    scales, tolerance = definite.scales(m), max(slack, _ASYMMETRY)
    gaps = matrix.build_symmetric(lambda i, j: jnp.abs(given[i][j] - given[j][i]), len(m))
    checks = (  # what is not finite fails these too
        gaps[i][j] / scales[i] * gaps[i][j] <= tolerance**2 * scales[j]
        for i in range(len(m))
        for j in range(i, len(m))
    )
    sound = reduce(jnp.logical_and, checks)
    if is_covariance:
        m = definite.inverse(or_zero(barrier(sound), m))
        return m, m[0][0] > 0
    sound = barrier(sound & definite.is_definite(definite.shift(m, slack, scales)))
    return matrix.from_upper(definite.stored(or_zero(sound, matrix.upper(m)))), sound
