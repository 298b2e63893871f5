"""The body of `segment_mean`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..core.arguments import ArrayLike, at_rank, broadcast, length, one_of, real
from ..core.groups import segments
from ..core.reductions import along
from ..core.representations import MATRICES, Form
from ..core.samples import Grouping, Samples, collect
from ..core.status import Estimate
from ..xla.sharding import partitioned_by_xla
from . import closed_form
from .averaging import Mean, collect_matrices, finish, finish_packed, with_translations
from .estimators import OBJECTIVES, MeanName


def segment_mean(
    form: Form,
    x: ArrayLike,
    segment_ids: ArrayLike,
    count: int,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    method: MeanName,
    return_info: bool,
    solver: Callable[[Samples], Estimate] | None = None,
) -> Mean:
    """`solver` replaces the plain mean that `method` names."""
    one_of(method, "method", MeanName)
    x = form.check(x)
    count = length(count, "num_segments")
    full, scale, mask, *_ = along(form.batch(x), form.name, weights, where, -1)
    ids = real(segment_ids, "segment_ids")
    if not jnp.issubdtype(ids.dtype, jnp.integer):
        raise TypeError(f"`segment_ids` must be integers, got dtype {ids.dtype}")
    if ids.shape[-1:] != full[-1:]:
        raise ValueError(f"`segment_ids` must have shape (..., {full[-1]}), got {ids.shape}")
    full = broadcast(**{form.name: full, "segment_ids": ids.shape})

    def solve(x: Array, ids: Array, scale: Array | None, mask: Array | None) -> Mean:
        batch = form.batch(x)
        if ids.ndim > 1:  # each row has groups of its own
            rows = jax.tree.map(lambda y: jnp.broadcast_to(y, batch), (ids, scale, mask))
            return jax.vmap(solve)(x, *rows)
        some = jax.core.max_dim(count, 1)  # a gather needs one group
        groups = segments(ids, some, len(batch) - 1)
        kept = at_rank(groups.ids < count, len(batch))
        grouping = Grouping(batch, scale, kept if mask is None else kept & mask, groups)
        if form is MATRICES and method == "projected" and solver is None:
            estimate = closed_form.mean_of_matrices(collect_matrices(x, grouping), "auto")
            result = finish_packed(estimate, return_info)
        else:
            samples = collect(*form.read(x), grouping)
            estimate = with_translations(solver or OBJECTIVES[method].solve, samples)
            result = finish(form, estimate, return_info)
        return jax.tree.map(lambda y: lax.slice_in_dim(y, 0, count, axis=len(batch) - 1), result)

    x = jnp.broadcast_to(x, full + form.trailing)
    return partitioned_by_xla(solve, x, len(full) - 1, ids, scale, mask)
