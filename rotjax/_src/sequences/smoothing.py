"""The body of `smooth`."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import quaternion, square
from ..core.arguments import ArrayLike, integer, one_of, real
from ..core.reductions import along
from ..core.representations import MATRICES, Representation
from ..core.samples import as_weights, clip_rounding, usable_weight
from ..core.status import MaybeInfo, report
from ..means import projected
from ..means.estimators import ESTIMATORS, MeanName, with_translations
from ..xla.packing import pack, unpack
from ..xla.sharding import with_auto_axes
from ..xla.storage import barrier
from . import windows
from .windows import Sequences


def smooth(
    rep: Representation,
    x: ArrayLike,
    kernel: ArrayLike,
    axis: int,
    where: ArrayLike | None,
    method: MeanName,
    signed: bool,
    return_info: bool,
) -> MaybeInfo[Array]:
    one_of(method, "method", MeanName)
    x = rep.check(x)
    if signed and method == "median":
        raise ValueError(
            "`signed_weights` needs the `method` 'projected' or 'karcher', got 'median'"
        )
    full, _, mask, groups, _ = along(rep.batch(x), rep.name, None, where, integer(axis, "axis"))
    taps = real(kernel, "kernel")
    if taps.ndim != 1 or integer(taps.size, "len(kernel)") % 2 == 0:
        raise ValueError(f"`kernel` must be an odd number of weights, got shape {taps.shape}")
    given, taps = taps.dtype, as_weights(taps, x.dtype)
    if not signed:  # once for the whole kernel, as a window at an end lacks its peak
        peak = usable_weight(lax.stop_gradient(taps), jnp.array(True)).max()
        taps = clip_rounding(taps, peak, given)

    def solve(x: Array, taps: Array, mask: Array | None) -> MaybeInfo[Array]:
        def sequences(points: Any, valid: Array) -> Sequences:
            kept = jnp.broadcast_to(True if mask is None else mask, full)
            return Sequences(points, valid, kept, taps, groups.axes[0], signed)

        if method == "projected" and rep is MATRICES:
            average = windows.average(sequences(x, barrier(square.is_near_rotation(x))))
            return report(projected.from_average(*average), return_info)
        q, valid = rep.read(x)
        if method == "projected":
            linear = pack(quaternion.products(q[:4]) + q[4:])
            mean, status, cancellation = windows.average(sequences(linear, valid))
            parts = unpack(mean)
            estimate = projected.from_products(parts[:10], status, cancellation)
            estimate = estimate._replace(point=estimate.point + parts[10:])
        else:
            solver = partial(with_translations, ESTIMATORS[method].solve)
            estimate = windows.solve(sequences(q, valid), solver)
        return rep.report(estimate, return_info)

    x = jnp.broadcast_to(x, full + rep.trailing)
    return with_auto_axes(solve, x, len(full), taps, mask)
