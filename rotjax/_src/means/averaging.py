"""The bodies of the means along an axis: read the samples, solve, and finish."""

from collections.abc import Callable
from typing import Any, TypeAlias

from jax import Array

from ..algebra import square
from ..core.arguments import ArrayLike, Axes, broadcast, integer, one_of, real, squares
from ..core.compiling import compiled
from ..core.reductions import along
from ..core.representations import MATRICES, AnySize, Form, Reader
from ..core.samples import Grouping, Samples, collect, unchecked, widen
from ..core.status import Estimate, Status, report
from ..maps import projection
from ..xla.storage import once
from . import closed_form, karcher, karcher_so_n

Mean: TypeAlias = Any  # the mean, or (mean, MeanInfo): which of them depends on `return_info`


def read(
    form: Reader,
    x: ArrayLike,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    axis: Axes,
    signed: bool = False,
) -> Samples:
    """The samples of each set: unit quaternions, or beyond three dimensions packed rotations."""
    x = form.check(x)
    grouping = along(form.batch(x), form.name, weights, where, axis, signed)
    return collect(*form.read(x), grouping)


def karcher_mean(
    form: Form,
    x: ArrayLike,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    axis: Axes,
    signed: bool,
    init: ArrayLike | None,
    search: karcher.Search,
) -> Estimate:
    """The estimate is packed."""
    one_of(search.method, "method", karcher.Method)
    integer(search.starts, "starts", least=1)
    integer(search.cells, "cells", least=1)
    if search.method == "global" and signed:
        raise ValueError("`method` 'global' can prove nothing with `signed_weights`")
    reader = _reader(form, x)
    samples, start = read(reader, x, weights, where, axis, signed), None
    if init is not None:
        start, samples = read_per_group(reader, init, "init", samples)
    if reader is form:
        return written(form, karcher.mean(samples, start, search))
    if search.method == "global" or search.starts > 1:
        raise ValueError(
            f"`starts` and `method` 'global' need 3×3 rotations, got {reader.trailing}"
        )
    return karcher_so_n.karcher_mean(samples, start, search)


def log_mean(
    R: ArrayLike, weights: ArrayLike | None, where: ArrayLike | None, axis: Axes
) -> Estimate:
    """The estimate is packed."""
    reader = _reader(MATRICES, R)
    samples = read(reader, R, weights, where, axis)
    if reader is MATRICES:
        return written(MATRICES, closed_form.log_mean(samples))
    return karcher_so_n.log_mean(samples)


def _reader(form: Form, x: ArrayLike) -> Reader:
    """`form`, unless `x` holds matrices that are not 3×3."""
    size = squares(R=x)[0].shape[-1] if form is MATRICES else 3
    return form if size == 3 else AnySize(size)


def with_translations(solver: Callable[[Samples], Estimate], samples: Samples) -> Estimate:
    """`solver` on the quaternions, and the plain mean of any components after them."""
    found, rest = solver(samples._replace(points=samples.points[:4])), samples.points[4:]
    return found._replace(point=found.point + samples.average(rest)) if rest else found


def written(form: Form, estimate: Estimate) -> Estimate:
    return estimate._replace(point=form.write_mean(estimate.point))


def finish(form: Form, estimate: Estimate, return_info: bool) -> Mean:
    """What the user gets for an estimate in quaternions."""
    return finish_packed(written(form, estimate), return_info)


def finish_packed(estimate: Estimate, return_info: bool) -> Mean:
    mean, info = report(estimate)
    return (mean, info) if return_info else mean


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
    (R,) = squares(R=R)
    grouping = along(R.shape[:-2], "R", weights, where, axis, signed)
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
    axis: Axes,
    return_info: bool,
) -> Mean:
    samples = read(MATRICES, R, weights, where, axis)
    exponent = real(s, "s").astype(samples.total.dtype)
    return finish(MATRICES, closed_form.power_mean(samples, exponent), return_info)


def read_per_group(form: Reader, x: ArrayLike, name: str, samples: Samples) -> tuple[Any, Samples]:
    """One rotation for each group of samples. A bad one spoils its group as a bad sample does."""
    x = form.check(x, name).astype(samples.total.dtype)
    groups = samples.status.shape
    if broadcast(**{name: form.batch(x, name), "the result": groups}) != groups:
        raise ValueError(f"`{name}` must broadcast to the batch shape {groups}, got {x.shape}")
    q, valid = widen(*form.read(x), groups)
    return q, samples.failing(~valid, Status.BAD_SAMPLE)
