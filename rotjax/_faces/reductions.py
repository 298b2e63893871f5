"""The bodies of the means that matrices, quaternions and poses share."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from .._kernels import square
from .._kernels.fusion import pin_flag
from .._kernels.quaternion import Quaternion
from .._solvers import closed_form, karcher, median, nearest
from .._solvers.driver import Limits
from .._solvers.groups import Along
from .._solvers.info import Estimate, Status, report
from .._solvers.samples import Samples, collect
from .arguments import (
    ArrayLike,
    Shape,
    batch_axis,
    broadcast,
    floats,
    integer,
    item,
    one_of,
    real,
    square_batch_shape,
)
from .forms import MATRICES, Form

Mean: TypeAlias = Any  # the mean, or (mean, MeanInfo): which of them depends on `return_info`
Gather: TypeAlias = Callable[[Any, Array], Samples]  # from points and their validity


def line_up(
    batch: Shape, name: str, weights: ArrayLike | None, where: ArrayLike | None, axis: int
) -> tuple[Shape, int, Array | None, Array | None]:
    """The full batch shape, the averaged axis in it, and weights and mask ready to broadcast."""
    axis = batch_axis(axis, batch, name)
    given = {}
    if weights is not None:
        given["weights"] = real(weights, "weights")
    if where is not None:
        mask = real(where, "where")
        if jnp.issubdtype(mask.dtype, jnp.floating):
            raise TypeError(f"`where` must be boolean, got dtype {mask.dtype}")
        given["where"] = mask.astype(bool)
    for key, x in given.items():
        if x.ndim == 1:
            if len(x) != batch[axis]:
                raise ValueError(
                    f"one-dimensional `{key}` must have the length of the averaged axis, "
                    f"{batch[axis]}, got {len(x)}"
                )
            given[key] = x.reshape(len(x), *[1] * (-axis - 1))
    full = broadcast(**{name: batch}, **{key: x.shape for key, x in given.items()})
    if full[axis] == 0:
        raise ValueError(
            f"the averaged axis of `{name}` must not be empty, got batch shape {batch}"
        )
    return full, axis + len(full), given.get("weights"), given.get("where")


def widen(points: Any, valid: Array, full: Shape) -> tuple[Any, Array]:
    """Points and their validity, broadcast to the batch shape `full`."""
    rank = valid.ndim
    return jax.tree.map(lambda x: jnp.broadcast_to(x, full + x.shape[rank:]), (points, valid))


def along(
    batch: Shape, name: str, weights: ArrayLike | None, where: ArrayLike | None, axis: int
) -> Gather:
    full, axis, scale, mask = line_up(batch, name, weights, where, axis)
    return lambda points, valid: collect(*widen(points, valid, full), scale, mask, Along(axis))


def prepare(
    form: Form, x: ArrayLike, weights: ArrayLike | None, where: ArrayLike | None, axis: int
) -> tuple[Array, Gather]:
    x = item(x, form.name, *form.trailing)
    return x, along(form.batch(x, form.name), form.name, weights, where, axis)


def finish(estimate: Estimate, status: Array, return_info: bool) -> Mean:
    mean, info = report(estimate, status)
    return (mean, info) if return_info else mean


def solve(
    form: Form, x: Array, gather: Gather, solver: Callable[[Samples], Estimate], return_info: bool
) -> Mean:
    samples = gather(*form.read(x))
    estimate = solver(samples)
    packed = estimate._replace(point=form.write_mean(estimate.point))
    return finish(packed, samples.status, return_info)


def solve_projected(
    form: Form, x: Array, gather: Gather, method: str, assume_valid: bool, return_info: bool
) -> Mean:
    one_of(method, "method", nearest.METHODS)
    if form is not MATRICES:
        return solve(form, x, gather, partial(closed_form.mean, method=method), return_info)
    valid = square.is_finite(x) if assume_valid else pin_flag(square.is_near_rotation(x))
    estimate, status = closed_form.mean_of_matrices(gather(x, valid), method, not assume_valid)
    return finish(estimate, status, return_info)


def solve_by_name(form: Form, x: Array, gather: Gather, method: str, return_info: bool) -> Mean:
    one_of(method, "method", ("projected", "karcher", "median"))
    if method == "projected":
        return solve_projected(form, x, gather, "auto", False, return_info)
    solver = karcher.mean if method == "karcher" else partial(median.median, chordal=False)
    return solve(form, x, gather, solver, return_info)


def solve_karcher(
    form: Form,
    x: Array,
    gather: Gather,
    init: ArrayLike | None,
    method: str,
    starts: int,
    limits: Limits,
    return_info: bool,
) -> Mean:
    one_of(method, "method", karcher.METHODS)
    starts = integer(starts, "starts", least=1)
    samples = gather(*form.read(x))
    start = None
    if init is not None:
        start, samples = read_per_group(form, init, "init", samples)
    estimate = karcher.mean(samples, start, method, starts, limits)
    packed = estimate._replace(point=form.write_mean(estimate.point))
    return finish(packed, samples.status, return_info)


def read_per_group(
    form: Form, x: ArrayLike, name: str, samples: Samples
) -> tuple[Quaternion, Samples]:
    """One rotation for each group of samples. A bad one spoils its group as a bad sample does."""
    x = item(x, name, *form.trailing).astype(samples.total.dtype)
    groups = samples.status.shape
    if broadcast(**{name: form.batch(x, name), "the result": groups}) != groups:
        raise ValueError(f"`{name}` must broadcast to the batch shape {groups}, got {x.shape}")
    q, valid = widen(*form.read(x), groups)
    return q, samples.failing(~valid, Status.BAD_SAMPLE)


def prepare_square(
    R: ArrayLike, weights: ArrayLike | None, where: ArrayLike | None, axis: int
) -> tuple[Array, Gather]:
    (R,) = floats(R=R)
    return R, along(square_batch_shape(R, "R"), "R", weights, where, axis)
