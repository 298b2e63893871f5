"""The body of `smooth`."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import quaternion, square
from ..core.arguments import ArrayLike, integer, one_of, real
from ..core.reductions import along
from ..core.representations import MATRICES, Form
from ..core.weights import as_weights, forgive_rounding, usable_weight
from ..means import closed_form
from ..means.averaging import Mean, finish, finish_packed, with_translations
from ..means.estimators import OBJECTIVES, MeanName
from ..xla.packing import pack, unpack
from ..xla.sharding import partitioned_by_xla
from ..xla.storage import once
from . import windows
from .windows import Sequences


def smooth(
    form: Form,
    x: ArrayLike,
    kernel: ArrayLike,
    axis: int,
    where: ArrayLike | None,
    method: MeanName,
    signed: bool,
    return_info: bool,
) -> Mean:
    one_of(method, "method", MeanName)
    x = form.check(x)
    if signed and method == "median":
        raise ValueError(
            "`signed_weights` needs the `method` 'projected' or 'karcher', got 'median'"
        )
    full, _, mask, groups, _ = along(form.batch(x), form.name, None, where, integer(axis, "axis"))
    taps = real(kernel, "kernel")
    if taps.ndim != 1 or integer(taps.size, "len(kernel)") % 2 == 0:
        raise ValueError(f"`kernel` must be an odd number of weights, got shape {taps.shape}")
    given, taps = taps.dtype, as_weights(taps, x.dtype)
    if not signed:  # once for the whole kernel, as a window at an end lacks its peak
        peak = usable_weight(lax.stop_gradient(taps), jnp.array(True)).max()
        taps = forgive_rounding(taps, peak, given)

    def solve(x: Array, taps: Array, mask: Array | None) -> Mean:
        def sequences(points: Any, valid: Array) -> Sequences:
            kept = jnp.broadcast_to(True if mask is None else mask, full)
            return Sequences(points, valid, kept, taps, groups.axes[0], signed)

        if method == "projected" and form is MATRICES:
            average = windows.average(sequences(x, once(square.is_near_rotation(x))))
            return finish_packed(closed_form.from_average(*average), return_info)
        q, valid = form.read(x)
        if method == "projected":
            linear = pack(quaternion.products(q[:4]) + q[4:])
            mean, status, gain = windows.average(sequences(linear, valid))
            parts = unpack(mean)
            estimate = closed_form.from_products(parts[:10], status, gain)
            estimate = estimate._replace(point=estimate.point + parts[10:])
        else:
            solver = partial(with_translations, OBJECTIVES[method].solve)
            estimate = windows.solve(sequences(q, valid), solver)
        return finish(form, estimate, return_info)

    x = jnp.broadcast_to(x, full + form.trailing)
    return partitioned_by_xla(solve, x, len(full), taps, mask)
