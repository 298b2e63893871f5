"""The bodies of the means along an axis: read the samples, solve, and finish."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, TypeAlias

from jax import Array

from .._hints.packing import pack
from .._hints.storage import once
from .._kernels import square
from .._kernels.quaternion import Quaternion
from .._kernels.scalar import nan_unless
from .._solvers import closed_form, karcher, median, nearest
from .._solvers.driver import Limits
from .._solvers.info import Estimate, Status, report
from .._solvers.samples import Grouping, Samples, collect, unchecked, widen
from .arguments import ArrayLike, broadcast, integer, one_of, real, squares
from .compiled import compiled
from .forms import MATRICES, Form
from .grouping import along

Mean: TypeAlias = Any  # the mean, or (mean, MeanInfo): which of them depends on `return_info`

# The `method` of a function that offers several means.
MeanName = Literal["projected", "karcher", "median"]
SOLVERS: dict[MeanName, Callable[[Samples], Estimate]] = {
    "projected": closed_form.mean,
    "karcher": karcher.mean,
    "median": partial(median.median, chordal=False),
}


def read(
    form: Form, x: ArrayLike, weights: ArrayLike | None, where: ArrayLike | None, axis: int
) -> Samples:
    """The samples of each set, as unit quaternions."""
    x = form.check(x)
    grouping = along(form.batch(x), form.name, weights, where, axis)
    return collect(*form.read(x), grouping)


def karcher_mean(
    form: Form, samples: Samples, init: ArrayLike | None, method: str, starts: int, limits: Limits
) -> Estimate:
    one_of(method, "method", karcher.Method)
    starts = integer(starts, "starts", least=1)
    start = None
    if init is not None:
        start, samples = _read_per_group(form, init, "init", samples)
    return karcher.mean(samples, start, method, starts, limits)


def finish(form: Form, estimate: Estimate, return_info: bool) -> Mean:
    """What the user gets for an estimate in quaternions."""
    return finish_packed(estimate._replace(point=form.write_mean(estimate.point)), return_info)


def finish_packed(estimate: Estimate, return_info: bool) -> Mean:
    mean, info = report(estimate)
    return (mean, info) if return_info else mean


def projected_mean(
    R: ArrayLike,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    axis: int,
    method: str = "auto",
    assume_valid: bool = False,
) -> Estimate:
    """Of matrices, which are summed as they are. The estimate is packed."""
    one_of(method, "method", nearest.Method)
    (R,) = squares(R=R)
    grouping = along(R.shape[:-2], "R", weights, where, axis)
    if not assume_valid:
        return closed_form.mean_of_matrices(collect_matrices(R, grouping), method)
    if grouping.is_uniform:
        return closed_form.mean_of_any_matrices(unchecked(R, grouping), method)
    return closed_form.mean_of_any_matrices(collect(R, square.is_finite(R), grouping), method)


def collect_matrices(R: Array, grouping: Grouping) -> Samples:
    valid = square.is_near_rotation(R)
    # Without weights only the status reads the flags.
    return collect(R, valid if grouping.is_uniform else once(valid), grouping)


@compiled("axis", "return_info")
def power_mean(
    R: ArrayLike,
    s: float | Array,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    axis: int,
    return_info: bool,
) -> Mean:
    samples = read(MATRICES, R, weights, where, axis)
    exponent = real(s, "s").astype(samples.total.dtype)
    return finish(MATRICES, closed_form.power_mean(samples, exponent), return_info)


def covariance(samples: Samples, mean: ArrayLike) -> Array:
    center, samples = _read_per_group(MATRICES, mean, "mean", samples)
    return nan_unless(samples.usable(), pack(closed_form.covariance(samples, center)))


def _read_per_group(
    form: Form, x: ArrayLike, name: str, samples: Samples
) -> tuple[Quaternion, Samples]:
    """One rotation for each group of samples. A bad one spoils its group as a bad sample does."""
    x = form.check(x, name).astype(samples.total.dtype)
    groups = samples.status.shape
    if broadcast(**{name: form.batch(x, name), "the result": groups}) != groups:
        raise ValueError(f"`{name}` must broadcast to the batch shape {groups}, got {x.shape}")
    q, valid = widen(*form.read(x), groups)
    return q, samples.failing(~valid, Status.BAD_SAMPLE)
