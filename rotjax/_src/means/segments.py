"""The body of `segment_mean`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..core.arguments import ArrayLike, at_rank, broadcast, length, one_of, real
from ..core.groups import plan_segments
from ..core.reductions import along
from ..core.representations import MATRICES, Representation
from ..core.samples import Grouping, Samples, collect
from ..core.status import Estimate, MaybeInfo, report
from ..xla.sharding import with_auto_axes
from . import closed_form
from .averaging import collect_matrices, with_translations
from .estimators import OBJECTIVES, MeanName


def segment_mean(
    rep: Representation,
    x: ArrayLike,
    segment_ids: ArrayLike,
    count: int,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    method: MeanName,
    return_info: bool,
    solver: Callable[[Samples], Estimate] | None = None,
) -> MaybeInfo[Array]:
    """`solver` replaces the plain mean that `method` names."""
    one_of(method, "method", MeanName)
    x = rep.check(x)
    count = length(count, "num_segments")
    full, scale, mask, *_ = along(rep.batch(x), rep.name, weights, where, -1)
    ids = real(segment_ids, "segment_ids")
    if not jnp.issubdtype(ids.dtype, jnp.integer):
        raise TypeError(f"`segment_ids` must be integers, got dtype {ids.dtype}")
    if ids.shape[-1:] != full[-1:]:
        raise ValueError(f"`segment_ids` must have shape (..., {full[-1]}), got {ids.shape}")
    full = broadcast(**{rep.name: full, "segment_ids": ids.shape})

    def solve(x: Array, ids: Array, scale: Array | None, mask: Array | None) -> MaybeInfo[Array]:
        batch = rep.batch(x)
        if ids.ndim > 1:  # each row has groups of its own
            rows = jax.tree.map(lambda y: jnp.broadcast_to(y, batch), (ids, scale, mask))
            return jax.vmap(solve)(x, *rows)
        some = jax.core.max_dim(count, 1)  # a gather needs one group
        groups = plan_segments(ids, some, len(batch) - 1)
        kept = at_rank(groups.ids < count, len(batch))
        grouping = Grouping(batch, scale, kept if mask is None else kept & mask, groups)
        if rep is MATRICES and method == "projected" and solver is None:
            estimate = closed_form.mean_of_matrices(collect_matrices(x, grouping), "auto")
            result = report(estimate, return_info)
        else:
            samples = collect(*rep.read(x), grouping)
            estimate = with_translations(solver or OBJECTIVES[method].solve, samples)
            result = rep.report(estimate, return_info)
        return jax.tree.map(lambda y: lax.slice_in_dim(y, 0, count, axis=len(batch) - 1), result)

    x = jnp.broadcast_to(x, full + rep.trailing)
    return with_auto_axes(solve, x, len(full) - 1, ids, scale, mask)
