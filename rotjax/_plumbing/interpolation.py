"""Interpolation between keyframes."""

from functools import partial
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._kernels import quaternion
from .arguments import ArrayLike, item
from .compiled import compiled
from .forms import MATRICES
from .sharding import partitioned_by_xla


def interpolate(times: ArrayLike, R: ArrayLike, new_times: ArrayLike) -> Array:
    if any(isinstance(x, jax.Array) for x in jax.tree.leaves((times, new_times))):
        return _interpolate(times, R, new_times)
    with np.errstate(invalid="ignore"):
        ordered, index, fraction = _locate(np, np.asarray(times), np.asarray(new_times))
    narrow = getattr(R, "dtype", None) == np.float32
    return _blend(R, ordered, index, fraction.astype(np.float32) if narrow else fraction)


@compiled()
def _interpolate(times: Any, R: ArrayLike, new_times: Any) -> Array:
    located = partitioned_by_xla(
        partial(_locate, jnp), jnp.asarray(times), 0, jnp.asarray(new_times)
    )
    return _blend(R, *located)


def _locate(xp: ModuleType, times: Any, new_times: Any) -> tuple[Any, ...]:
    """Which times are in order; for each new one, its keyframe and how far on it lies, or -1."""
    for name, x in (("times", times), ("new_times", new_times)):
        if not (jnp.issubdtype(x.dtype, jnp.floating) or jnp.issubdtype(x.dtype, jnp.integer)):
            raise TypeError(f"`{name}` must be an array of real numbers, got dtype {x.dtype}")
    if times.ndim != 1 or len(times) == 0:
        raise ValueError(f"`times` must have shape (N,) with N >= 1, got {times.shape}")
    times, new_times = (x.astype("float32") if x.itemsize < 4 else x for x in (times, new_times))
    ordered = xp.isfinite(times) & (times >= xp.concatenate([times[:1], times[:-1]]))
    passed = xp.searchsorted(times, new_times, side="right")
    index = xp.maximum(passed - 1, 0)
    start, end = times[index], times[xp.minimum(passed, len(times) - 1)]
    between = (end > start) & xp.isfinite(new_times)
    fraction = xp.where(between, new_times - start, 0) / xp.where(between, end - start, 1)
    return ordered, index, xp.where(xp.isfinite(new_times), fraction, -1)


@compiled()
def _blend(R: ArrayLike, ordered: Array, index: Array, fraction: Array) -> Array:
    R = item(R, "R", 3, 3)
    if R.shape[-3:-2] != ordered.shape:
        raise ValueError(
            f"`R` must have shape (..., {len(ordered)}, 3, 3) to match `times`, got {R.shape}"
        )
    return partitioned_by_xla(_slerp_at, R, R.ndim - 3, ordered, index, fraction)


def _slerp_at(R: Array, ordered: Array, index: Array, fraction: Array) -> Array:
    keyframes = MATRICES.read(R)
    (start, start_valid), (end, end_valid) = (
        jax.tree.map(lambda x, at=at: jnp.take(x, at, -1, mode="clip"), keyframes)
        for at in (index, index + 1)
    )
    valid = ordered.all() & (fraction >= 0) & start_valid & (end_valid | (fraction == 0))
    t = jnp.where(valid & end_valid, fraction, 0).astype(R.dtype)
    return MATRICES.write(quaternion.slerp(start, end, t), valid)
