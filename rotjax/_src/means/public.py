"""Means and medians along an axis. Equation numbers are Moakher's."""

from typing import Any

import jax
import numpy as np
from jax import Array

from ..core.arguments import ArrayLike, Axes, is_traced
from ..core.compiling import compiled
from ..core.iteration import Stopping
from ..core.reductions import read_samples
from ..core.representations import MATRICES
from ..core.status import MaybeInfo, optional_info, report
from ..maps import projection
from . import averaging, branch_and_bound, karcher, median


def check_exponent(s: Any) -> None:
    """That of a power mean is one number, and in range if it is known."""
    if np.ndim(s) != 0:
        raise ValueError(f"`s` must be one number, got shape {np.shape(s)}")
    if not is_traced(s) and not 0 < abs(np.asarray(jax.device_get(s))) <= 1:
        raise ValueError(f"`s` must satisfy 0 < |s| <= 1, got {s}")


@optional_info
@compiled("axis", "return_info", "method", "assume_valid", "signed_weights")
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
) -> MaybeInfo[Array]:
    """The rotation nearest to the arithmetic mean: it has the least mean squared chordal distance.

    Args:
        R: Rotations `(..., N, n, n)`, n ≥ 2.
        weights: `(N,)`, which runs along `axis`, or any shape that broadcasts against the batch.
            They need not sum to 1.
        axis: The batch axis to average, or a tuple of them, or None for all.
        where: Which samples count, shaped as `weights`. The others may hold anything.
        return_info: Whether to return a `MeanInfo` too.
        method: As in `project`.
        assume_valid: Skip the check that the samples are rotations, so any finite matrices will do.
        signed_weights: Allow negative weights, as an unscented filter has. Their sum must be
            positive. Rounding grows by Σ|weight|/Σweight; past 1/(64 eps) the result is NaN.

    Returns:
        Rotations `(..., n, n)`, or a pair of them and a `MeanInfo`. A set with a bad sample, a bad
        weight or no sample gives NaN.

    >>> R = rotjax.exp([[0, 0, 0.1], [0, 0, 0.9]])
    >>> print(rotjax.angle(rotjax.projected_mean(R)).round(4))
    0.5
    """
    estimate = averaging.projected_mean(
        R, weights, where, axis, method, assume_valid, signed_weights
    )
    return report(estimate, return_info)


@optional_info
@compiled("axis", "return_info", "method", "starts", "cells", "signed_weights")
def karcher_mean(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    init: ArrayLike | None = None,
    method: karcher.Method = "fixed_point",
    starts: int = 1,
    tol: float | Array | None = None,
    max_iter: int | Array = karcher.MAX_ITER,
    cells: int = branch_and_bound.CELLS,
    signed_weights: bool = False,
) -> MaybeInfo[Array]:
    """The rotation with the least mean squared angle to the samples: the geometric mean (5.2).

    A descent finds a local minimum. `info.unique` says whether it is proven to be the global one,
    as it nearly always is with noise of up to 0.7 rad on each axis. Beyond that use "global".

    Args:
        R: Rotations `(..., N, n, n)`, n ≥ 2.
        weights, axis, where, return_info, signed_weights: As in `projected_mean`.
        init: Where to start, `(..., n, n)`. The default is the projected mean.
        method: "fixed_point" steps by the mean logarithm. "newton" also uses the Hessian (3.10),
            and takes fewer, dearer steps. "global", for n = 3, goes on to search the whole group
            by branch and bound, in each set that is not yet proven.
        starts: For n = 3, how many starts to try: `init`, and the rest spread over the group.
        tol: Stop when the mean logarithm is this short, in radians. By default, at rounding.
        max_iter: The most steps from each start.
        cells: How many regions "global" keeps in play. If they run out, or minima tie to within
            256 eps, it returns the best that it found and `info.unique` is false.

    Returns:
        Rotations `(..., n, n)`, or a pair of them and a `MeanInfo`.

    >>> R = rotjax.exp([[0, 0, 0.0], [0, 0, 1.0]])
    >>> mean, info = rotjax.karcher_mean(R, [1, 3], return_info=True)
    >>> print(rotjax.angle(mean).round(4), info.unique)
    0.75 True
    """
    search = karcher.Search(method, starts, cells, Stopping(tol, max_iter))
    return averaging.karcher_mean(
        MATRICES, R, weights, where, axis, signed_weights, init, search, return_info
    )


@optional_info
def power_mean(
    R: ArrayLike,
    s: float | Array,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The power mean (5.3), `power(projected_mean(power(R, s)), 1 / s)`, of `(..., N, 3, 3)`.

    It is the same at `s` and `-s`, the projected mean at 1, and tends to `log_mean` near 0. `s` is
    one number with 0 < |s| ≤ 1. Any other raises `ValueError`, or if it is traced gives NaN and
    `BAD_WEIGHT`. The other arguments and the result `(..., 3, 3)` are as in `projected_mean`.
    """
    check_exponent(s)
    return averaging.power_mean(R, s, weights, where, axis, return_info)


@optional_info
@compiled("axis", "return_info")
def harmonic_mean(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The inverse `(..., 3, 3)` of the projected mean of the inverses of `(..., N, 3, 3)`.

    Inverting a rotation transposes it, and projection commutes with that, so this is the projected
    mean (Moakher, section 5). The arguments are as in `projected_mean`.
    """
    estimate = averaging.projected_mean(MATRICES.check(R), weights, where, axis)
    return report(estimate, return_info)


@optional_info
@compiled("axis", "return_info")
def log_mean(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """Taylor's logarithmic mean `(..., n, n)`, `expm(mean(logm(R)))`, of `(..., N, n, n)`.

    It depends on where the identity is, and jumps when a sample passes a half turn. The arguments
    are as in `projected_mean`.
    """
    return averaging.log_mean(R, weights, where, axis, return_info)


@optional_info
@compiled("axis", "return_info")
def geodesic_median(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    tol: float | Array | None = None,
    max_iter: int | Array = median.MAX_ITER,
) -> MaybeInfo[Array]:
    """The rotation `(..., 3, 3)` with the least mean angle to the samples `(..., N, 3, 3)`.

    A few outliers barely move it. The search starts from the projected mean and finds a local
    minimum, which may be one of the samples. The arguments are as in `karcher_mean`.

    >>> R = rotjax.exp([[0, 0, 0.4], [0, 0, 0.5], [0, 0, 3.0]])
    >>> print(rotjax.angle(rotjax.geodesic_median(R)).round(4))
    0.5
    """
    samples = read_samples(MATRICES, R, weights, where, axis)
    estimate = median.median(samples, chordal=False, stopping=Stopping(tol, max_iter))
    return MATRICES.report(estimate, return_info)


@optional_info
@compiled("axis", "return_info")
def chordal_median(
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    tol: float | Array | None = None,
    max_iter: int | Array = median.MAX_ITER,
) -> MaybeInfo[Array]:
    """The rotation `(..., 3, 3)` with the least mean chordal distance to `(..., N, 3, 3)`.

    Far outliers pull on it even less than on `geodesic_median`, whose arguments it shares. Its cost
    is not convex, so `info.unique` is true only if one rotation has most of the weight.
    """
    samples = read_samples(MATRICES, R, weights, where, axis)
    estimate = median.median(samples, chordal=True, stopping=Stopping(tol, max_iter))
    return MATRICES.report(estimate, return_info)
