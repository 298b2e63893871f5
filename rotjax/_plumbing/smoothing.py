"""The body of `smooth`."""

import jax.numpy as jnp
from jax import Array, lax

from .._hints.storage import once
from .._kernels import square
from .._solvers import closed_form, windows
from .._solvers.samples import as_weights, forgive_rounding, usable_weight
from .._solvers.windows import Sequences
from .arguments import ArrayLike, integer, one_of, real
from .averaging import SOLVERS, Mean, MeanName, finish, finish_packed
from .forms import MATRICES, Form
from .grouping import along
from .sharding import partitioned_by_xla


def smooth(
    form: Form,
    x: ArrayLike,
    kernel: ArrayLike,
    axis: int,
    where: ArrayLike | None,
    method: MeanName,
    return_info: bool,
) -> Mean:
    one_of(method, "method", MeanName)
    x = form.check(x)
    full, _, mask, groups = along(form.batch(x), form.name, None, where, axis)
    taps = real(kernel, "kernel")
    if taps.ndim != 1 or integer(taps.size, "len(kernel)") % 2 == 0:
        raise ValueError(f"`kernel` must be an odd number of weights, got shape {taps.shape}")
    weights = as_weights(taps, x.dtype)
    peak = usable_weight(lax.stop_gradient(weights), jnp.array(True)).max()
    taps = forgive_rounding(weights, peak, taps.dtype)

    def solve(x: Array, taps: Array, mask: Array | None) -> Mean:
        kept = jnp.broadcast_to(True if mask is None else mask, full)
        if method != "projected":
            sequences = Sequences(*form.read(x), kept, taps, groups.axis)
            return finish(form, windows.solve(sequences, SOLVERS[method]), return_info)
        if form is MATRICES:
            R, valid = x, once(square.is_near_rotation(x))
        else:
            q, valid = form.read(x)
            R = MATRICES.write(q)
        estimate = closed_form.from_average(
            *windows.average(Sequences(R, valid, kept, taps, groups.axis))
        )
        if form is not MATRICES:
            estimate = estimate._replace(point=form.write_mean(MATRICES.read(estimate.point)[0]))
        return finish_packed(estimate, return_info)

    x = jnp.broadcast_to(x, full + form.trailing)
    return partitioned_by_xla(solve, x, len(full), taps, mask)
