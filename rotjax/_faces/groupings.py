"""The bodies of `segment_mean` and `smooth`, which matrices and quaternions share."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._solvers.groups import Along, segments, windows
from .._solvers.samples import Samples, collect
from .arguments import ArrayLike, broadcast, floats, integer, item, real
from .forms import Form
from .reductions import Mean, line_up, solve_by_name, widen


def segment_mean(
    form: Form,
    x: ArrayLike,
    segment_ids: ArrayLike,
    count: int,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    method: str,
    return_info: bool,
) -> Mean:
    x = item(x, form.name, *form.trailing)
    count = integer(count, "num_segments", least=0)
    full, axis, scale, mask = line_up(form.batch(x, form.name), form.name, weights, where, -1)
    ids = real(segment_ids, "segment_ids")
    if not jnp.issubdtype(ids.dtype, jnp.integer):
        raise TypeError(f"`segment_ids` must be integers, got dtype {ids.dtype}")
    if ids.shape[-1:] != full[-1:]:
        raise ValueError(f"`segment_ids` must have shape (..., {full[-1]}), got {ids.shape}")

    if ids.ndim > 1:  # each row has groups of its own
        full = broadcast(**{form.name: full, "segment_ids": ids.shape})
        rows = jax.tree.map(lambda y: jnp.broadcast_to(y, full), (ids, scale, mask))
        return jax.vmap(
            lambda row, i, s, m: segment_mean(form, row, i, count, s, m, method, return_info)
        )(jnp.broadcast_to(x, full + form.trailing), *rows)

    if count == 0:  # nothing can be gathered from no groups
        one = segment_mean(form, x, ids, 1, scale, mask, method, return_info)
        return jax.tree.map(lambda y: jax.lax.slice_in_dim(y, 0, 0, axis=axis), one)

    def gather(points: Any, valid: Array) -> Samples:
        groups = segments(ids, count, axis)
        kept = groups.ids < count if mask is None else (groups.ids < count) & mask
        return collect(*widen(points, valid, full), scale, kept, groups)

    return solve_by_name(form, x, gather, method, return_info)


def smooth(
    form: Form,
    x: ArrayLike,
    kernel: ArrayLike,
    axis: int,
    where: ArrayLike | None,
    method: str,
    return_info: bool,
) -> Mean:
    x = item(x, form.name, *form.trailing)
    full, axis, _, mask = line_up(form.batch(x, form.name), form.name, None, where, axis)
    (taps,) = floats(kernel=kernel)
    if taps.ndim != 1 or len(taps) % 2 == 0:
        raise ValueError(f"`kernel` must be an odd number of weights, got shape {taps.shape}")
    rest = (1,) * (len(full) - axis - 1)

    def gather(points: Any, valid: Array) -> Samples:
        kept = jnp.broadcast_to(True if mask is None else mask, full)
        samples = (*widen(points, valid, full), kept)
        (points, valid, kept), inside = windows(samples, axis, full[axis], len(taps))
        kept &= inside.reshape(inside.shape + rest)
        return collect(points, valid, taps.reshape(-1, *rest), kept, Along(axis + 1))

    return solve_by_name(form, x, gather, method, return_info)
