"""The bodies of the means along an axis: read the samples, solve, and finish."""

from collections.abc import Callable

from jax import Array

from ..algebra import square
from ..core.arguments import ArrayLike, Axes, integer, one_of, real, square_matrices
from ..core.compiling import compiled
from ..core.reductions import along, read_per_group, read_samples
from ..core.representations import MATRICES, Representation, matrices_like
from ..core.samples import Grouping, Samples, collect, unchecked
from ..core.status import Estimate, MaybeInfo, report
from ..maps import projection
from ..xla.storage import barrier
from . import closed_form, karcher, karcher_so_n


def karcher_mean(
    rep: Representation,
    x: ArrayLike,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    axis: Axes,
    signed: bool,
    init: ArrayLike | None,
    search: karcher.Search,
    return_info: bool,
) -> MaybeInfo[Array]:
    one_of(search.method, "method", karcher.Method)
    integer(search.starts, "starts", least=1)
    integer(search.cells, "cells", least=1)
    if search.method == "global" and signed:
        raise ValueError("`method` 'global' can prove nothing with `signed_weights`")
    reader = matrices_like(x) if rep is MATRICES else rep
    samples, start = read_samples(reader, x, weights, where, axis, signed), None
    if init is not None:
        start, samples = read_per_group(reader, init, "init", samples)
    if reader is rep:
        return rep.report(karcher.mean(samples, start, search), return_info)
    if search.method == "global" or search.starts > 1:
        raise ValueError(
            f"`starts` and `method` 'global' need 3×3 rotations, got {reader.trailing}"
        )
    return report(karcher_so_n.karcher_mean(samples, start, search), return_info)


def log_mean(
    R: ArrayLike, weights: ArrayLike | None, where: ArrayLike | None, axis: Axes, return_info: bool
) -> MaybeInfo[Array]:
    reader = matrices_like(R)
    samples = read_samples(reader, R, weights, where, axis)
    if reader is MATRICES:
        return MATRICES.report(closed_form.log_mean(samples), return_info)
    return report(karcher_so_n.log_mean(samples), return_info)


def with_translations(solver: Callable[[Samples], Estimate], samples: Samples) -> Estimate:
    """`solver` on the quaternions, and the plain mean of any components after them."""
    found, rest = solver(samples._replace(points=samples.points[:4])), samples.points[4:]
    return found._replace(point=found.point + samples.average(rest)) if rest else found


def projected_mean(
    R: ArrayLike,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    axis: Axes,
    method: str = "auto",
    assume_valid: bool = False,
    signed: bool = False,
) -> Estimate:
    """Of matrices, which are summed as they are. The estimate is packed."""
    one_of(method, "method", projection.Method)
    (R,) = square_matrices(R=R)
    grouping = along(R.shape[:-2], "R", weights, where, axis, signed)
    if not assume_valid:
        return closed_form.mean_of_matrices(collect_matrices(R, grouping), method)
    if grouping.is_uniform:
        return closed_form.mean_of_any_matrices(unchecked(R, grouping), method)
    return closed_form.mean_of_any_matrices(collect(R, square.is_finite(R), grouping), method)


def collect_matrices(R: Array, grouping: Grouping) -> Samples:
    valid = square.is_near_rotation(R)
    # Without weights only the status reads the flags.
    return collect(R, valid if grouping.is_uniform else barrier(valid), grouping)


@compiled("axis", "return_info")
def power_mean(
    R: ArrayLike,
    s: float | Array,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    axis: Axes,
    return_info: bool,
) -> MaybeInfo[Array]:
    samples = read_samples(MATRICES, R, weights, where, axis)
    exponent = real(s, "s").astype(samples.total.dtype)
    return MATRICES.report(closed_form.power_mean(samples, exponent), return_info)
