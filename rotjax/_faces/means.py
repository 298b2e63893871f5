"""Means and medians along an axis. Equation numbers are Moakher's."""

from jax import Array

from .._plumbing import averaging
from .._plumbing.arguments import ArrayLike, check_exponent
from .._plumbing.averaging import Mean
from .._plumbing.compiled import compiled
from .._plumbing.forms import MATRICES
from .._solvers import closed_form, karcher, median, nearest
from .._solvers.driver import Limits


@compiled("axis", "return_info", "method", "assume_valid")
def projected_mean(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    method: nearest.Method = "auto",
    assume_valid: bool = False,
) -> Mean:
    """The rotation nearest to the arithmetic mean: it has the least mean squared chordal distance.

    Args:
        R: Rotations `(..., N, n, n)`, n ≥ 2.
        weights: `(N,)`, which runs along `axis`, or any shape that broadcasts against the batch.
            They must not be negative, and need not sum to 1.
        axis: The batch axis to average.
        where: Which samples count, shaped as `weights`. The others may hold anything.
        return_info: Whether to return a `MeanInfo` too.
        method: As in `project`.
        assume_valid: Skip the check that the samples are rotations, so any finite matrices will do.

    Returns:
        Rotations `(..., n, n)`, or a pair of them and a `MeanInfo`. A set with a bad sample, a bad
        weight or no sample gives NaN.

    >>> R = rotjax.exp([[0, 0, 0.1], [0, 0, 0.9]])
    >>> print(rotjax.angle(rotjax.projected_mean(R)).round(4))
    0.5
    """
    estimate = averaging.projected_mean(R, weights, where, axis, method, assume_valid)
    return averaging.finish_packed(estimate, return_info)


@compiled("axis", "return_info", "method", "starts")
def karcher_mean(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    init: ArrayLike | None = None,
    method: karcher.Method = "fixed_point",
    starts: int = 1,
    tol: float | Array | None = None,
    max_iter: int | Array = karcher.MAX_ITER,
) -> Mean:
    """The rotation with the least mean squared angle to the samples: the geometric mean (5.2).

    One start finds a local minimum. It is the global one if `info.unique` is true; for widely
    spread samples raise `starts`.

    Args:
        R: Rotations `(..., N, 3, 3)`.
        weights, axis, where, return_info: As in `projected_mean`.
        init: Where to start, `(..., 3, 3)`. The default is the projected mean.
        method: "fixed_point" steps by the mean logarithm. "newton" also uses the Hessian (3.10),
            and takes fewer, dearer steps.
        starts: How many starts to try: `init`, and the rest spread evenly over the group.
        tol: Stop when the mean logarithm is this short, in radians. The default is 8 eps.
        max_iter: The most steps from each start.

    Returns:
        Rotations `(..., 3, 3)`, or a pair of them and a `MeanInfo`.

    >>> R = rotjax.exp([[0, 0, 0.0], [0, 0, 1.0]])
    >>> mean, info = rotjax.karcher_mean(R, [1, 3], return_info=True)
    >>> print(rotjax.angle(mean).round(4), info.unique)
    0.75 True
    """
    samples = averaging.read(MATRICES, R, weights, where, axis)
    limits = Limits(tol, max_iter)
    estimate = averaging.karcher_mean(MATRICES, samples, init, method, starts, limits)
    return averaging.finish(MATRICES, estimate, return_info)


def power_mean(
    R: ArrayLike,
    s: float | Array,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
) -> Mean:
    """The power mean (5.3), `power(projected_mean(power(R, s)), 1 / s)`, of `(..., N, 3, 3)`.

    It is the same at `s` and `-s`, the projected mean at 1, and tends to `log_mean` near 0. `s` is
    one number with 0 < |s| ≤ 1. Any other raises `ValueError`, or if it is traced gives NaN and
    `BAD_WEIGHT`. The other arguments and the result `(..., 3, 3)` are as in `projected_mean`.
    """
    check_exponent(s)
    return averaging.power_mean(R, s, weights, where, axis, return_info)


@compiled("axis", "return_info")
def harmonic_mean(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
) -> Mean:
    """The inverse `(..., 3, 3)` of the projected mean of the inverses of `(..., N, 3, 3)`.

    Inverting a rotation transposes it, and projection commutes with that, so this is the projected
    mean (Moakher, section 5). The arguments are as in `projected_mean`.
    """
    estimate = averaging.projected_mean(MATRICES.check(R), weights, where, axis)
    return averaging.finish_packed(estimate, return_info)


@compiled("axis", "return_info")
def log_mean(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
) -> Mean:
    """Taylor's logarithmic mean `(..., 3, 3)`, `exp(mean(log(R)))`, of `(..., N, 3, 3)`.

    It depends on where the identity is, and jumps when a sample passes a half turn. The arguments
    are as in `projected_mean`.
    """
    samples = averaging.read(MATRICES, R, weights, where, axis)
    return averaging.finish(MATRICES, closed_form.log_mean(samples), return_info)


@compiled("axis", "return_info")
def geodesic_median(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    tol: float | Array | None = None,
    max_iter: int | Array = median.MAX_ITER,
) -> Mean:
    """The rotation `(..., 3, 3)` with the least mean angle to the samples `(..., N, 3, 3)`.

    Outliers barely move it. The search starts from the projected mean and finds a local minimum,
    which may be one of the samples. The arguments are as in `karcher_mean`.

    >>> R = rotjax.exp([[0, 0, 0.4], [0, 0, 0.5], [0, 0, 3.0]])
    >>> print(rotjax.angle(rotjax.geodesic_median(R)).round(4))
    0.5
    """
    samples = averaging.read(MATRICES, R, weights, where, axis)
    estimate = median.median(samples, chordal=False, limits=Limits(tol, max_iter))
    return averaging.finish(MATRICES, estimate, return_info)


@compiled("axis", "return_info")
def chordal_median(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    tol: float | Array | None = None,
    max_iter: int | Array = median.MAX_ITER,
) -> Mean:
    """The rotation `(..., 3, 3)` with the least mean chordal distance to `(..., N, 3, 3)`.

    Far outliers pull on it even less than on `geodesic_median`, whose arguments it shares. Its cost
    is not convex, so `info.unique` is true only if one rotation has most of the weight.
    """
    samples = averaging.read(MATRICES, R, weights, where, axis)
    estimate = median.median(samples, chordal=True, limits=Limits(tol, max_iter))
    return averaging.finish(MATRICES, estimate, return_info)


@compiled("axis")
def covariance(
    R: ArrayLike,
    mean: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
) -> Array:
    """The weighted mean `(..., 3, 3)` of wwᵀ, where w = `log(mean.T @ R)`, in square radians.

    `R` is `(..., N, 3, 3)` and `mean` `(..., 3, 3)`. There is no N − 1 correction. The other
    arguments are as in `projected_mean`.
    """
    return averaging.covariance(averaging.read(MATRICES, R, weights, where, axis), mean)
