"""Interpolation between keyframes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._kernels import quaternion
from .._kernels.scalar import divide
from .._kernels.vector import or_zero
from . import clock
from .arguments import ArrayLike, at_rank
from .clock import Given
from .compiled import compiled
from .forms import MATRICES
from .sharding import partitioned_by_xla


class Location(NamedTuple):
    """Where each moment lies among keyframes."""

    keyframe: Array  # the one before it
    fraction: Array  # of the way to the next
    valid: Array


def interpolate(times: Any, R: ArrayLike, new_times: Any) -> Array:
    keyframes, moments = clock.receive(times=times, new_times=new_times)
    return _interpolate(R, {"times": keyframes, "new_times": moments})


@compiled()
def _interpolate(R: ArrayLike, given: dict[str, Given]) -> Array:
    R, shape = MATRICES.check(R), given["times"].parts[0].shape
    if len(shape) != 1 or shape[0] == 0:
        raise ValueError(f"`times` must have shape (N,) with N >= 1, got {shape}")
    if R.shape[-3:-2] != shape:
        raise ValueError(
            f"`R` must have shape (..., {shape[0]}, 3, 3) to match `times`, got {R.shape}"
        )
    return partitioned_by_xla(_slerp_at, R, R.ndim - 3, given["times"], given["new_times"])


def _slerp_at(R: Array, times: Given, new_times: Given) -> Array:
    index, fraction, located = locate(R, times, new_times)
    keyframes, last = MATRICES.read(R), R.shape[-3] - 1
    (start, start_valid), (end, end_valid) = (
        jax.tree.map(lambda x, at=at: jnp.take(x, at, -1, mode="clip"), keyframes)
        for at in (index, jnp.minimum(index + 1, last))
    )
    fraction, located = (at_rank(x, start_valid.ndim) for x in (fraction, located))
    valid = located & start_valid & (end_valid | (fraction == 0))
    t = jnp.where(valid & end_valid, fraction, 0).astype(R.dtype)
    return MATRICES.write(quaternion.slerp(start, end, t), valid)


def locate(like: Array, given: Given, asked: Given) -> Location:
    times, moments = clock.read(like, given, asked)
    known, finite = jnp.isfinite(times[0]), jnp.isfinite(moments[0])
    times, moments = or_zero(known, times), or_zero(finite, moments)
    valid = finite & (known & (clock.intervals(times) >= 0)).all()
    passed = clock.count_passed(times, moments)
    start, end = clock.at(times, passed - 1), clock.at(times, passed)
    if (dtype := clock.coarsest(given, asked)) is not None:
        merged = clock.merged(times, dtype, rounded=clock.coarsest(given) == dtype)
        for neighbour, index in ((start, passed - 1), (end, passed)):
            alike = neighbour[0].astype(dtype) == moments[0].astype(dtype)
            valid &= ~(alike & clock.at((merged,), index)[0])
    span = clock.elapsed(start, end)
    fraction = divide(clock.elapsed(start, moments), span, span > 0)
    return Location(jnp.maximum(passed - 1, 0), fraction, valid)
