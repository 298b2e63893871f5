"""The sample that the others support most, from which a robust search starts."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, quaternion
from ..algebra.scalar import eps
from ..algebra.vector import select
from ..core.samples import Samples
from ..core.terms import Best, Mean
from ..xla import barrier, materialize, scalar_zero
from . import hough, radial

_TRIES = 32  # in a large set
_SMALL = 64
_Tried = tuple[Array, Quaternion, Array, Array]


def most_supported(
    samples: Samples,
    support: Callable[[Quaternion, Quaternion], Array],
    radius: Array,
    close_if_small: float,
) -> Quaternion:
    """The sample with the highest mean `support`, which is 1 at itself and falls within `radius`.

    A large set tries only its most crowded samples, and skips those that are close to one tried. A
    small one skips those with more support than `close_if_small`. A tie goes to the earlier try.
    """
    size = samples.set_size()
    margin = jnp.minimum(16 * eps(radius) / jnp.minimum(radius, 1), 1e-3)
    if size is None or size > _SMALL:
        priority, tries, close = hough.density(samples, radius), _TRIES, 0.75
    else:
        priority, tries, close = jnp.zeros_like(samples.like()), size, close_if_small

    def consider(so_far: _Tried) -> _Tried:
        priority, best, most, left = so_far
        key, (*found, place) = samples.combine(Best(priority, (*samples.points, positions)))
        candidate = radial.or_identity(tuple(found))
        near = materialize(samples.map(support, candidate))
        total = barrier(samples.combine(Mean(values=near)))
        is_better = (key >= 0) & (total > most * (1 + margin))
        is_tried = (positions == samples.sets.to_samples(place)) | (near > close)
        left = jnp.where((key >= 0).any(), left - 1, 0)
        best, most = select(is_better, (candidate, total), (best, most))
        return jnp.where(is_tried, -1, priority), best, most, left

    zero = jnp.zeros_like(samples.total)
    positions = samples.positions().astype(zero.dtype)
    start = tuple(zero + x for x in quaternion.identity(zero))
    first = priority, start, zero, scalar_zero(zero) + tries
    return lax.while_loop(lambda so_far: so_far[-1] > 0, consider, first)[1]
