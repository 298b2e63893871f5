"""The bodies of `segment_mean` and `smooth`, which matrices and quaternions share."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._solvers.groups import Along, segments, windows
from .._solvers.samples import Samples, collect
from .arguments import ArrayLike, broadcast, integer, item, real
from .forms import Form
from .reductions import Mean, line_up, solve_by_name
from .sharding import partitioned_by_xla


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
    full, _, scale, mask = line_up(form.batch(x, form.name), form.name, weights, where, -1)
    ids = real(segment_ids, "segment_ids")
    if not jnp.issubdtype(ids.dtype, jnp.integer):
        raise TypeError(f"`segment_ids` must be integers, got dtype {ids.dtype}")
    if ids.shape[-1:] != full[-1:]:
        raise ValueError(f"`segment_ids` must have shape (..., {full[-1]}), got {ids.shape}")
    full = broadcast(**{form.name: full, "segment_ids": ids.shape})

    def solve(x: Array, ids: Array, scale: Array | None, mask: Array | None) -> Mean:
        batch = form.batch(x, form.name)
        if ids.ndim > 1:  # each row has groups of its own
            rows = jax.tree.map(lambda y: jnp.broadcast_to(y, batch), (ids, scale, mask))
            return jax.vmap(solve)(x, *rows)

        def gather(points: Any, valid: Array) -> Samples:
            groups = segments(ids, max(count, 1), len(batch) - 1)  # a gather needs one group
            kept = groups.ids < count if mask is None else (groups.ids < count) & mask
            return collect(points, valid, scale, kept, groups)

        result = solve_by_name(form, x, gather, method, return_info)
        return jax.tree.map(lambda y: lax.slice_in_dim(y, 0, count, axis=len(batch) - 1), result)

    x = jnp.broadcast_to(x, full + form.trailing)
    return partitioned_by_xla(solve, x, len(full) - 1, ids, scale, mask)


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
    taps = real(kernel, "kernel")
    if taps.ndim != 1 or len(taps) % 2 == 0:
        raise ValueError(f"`kernel` must be an odd number of weights, got shape {taps.shape}")
    rest = (1,) * (len(full) - axis - 1)

    def solve(x: Array, taps: Array, mask: Array | None) -> Mean:
        def gather(points: Any, valid: Array) -> Samples:
            kept = jnp.broadcast_to(True if mask is None else mask, full)
            (points, valid, kept), inside = windows((points, valid, kept), axis, len(taps))
            kept &= inside.reshape(inside.shape + rest)
            return collect(points, valid, taps.reshape(-1, *rest), kept, Along(axis + 1))

        return solve_by_name(form, x, gather, method, return_info)

    x = jnp.broadcast_to(x, full + form.trailing)
    return partitioned_by_xla(solve, x, len(full), taps, mask)
