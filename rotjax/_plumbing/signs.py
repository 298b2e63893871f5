"""The body of `quat.unwrap`."""

from jax import Array

from .._kernels import quaternion
from .._kernels.scalar import nan_unless
from .arguments import ArrayLike, batch_axis
from .forms import Quaternions
from .sharding import partitioned_by_xla


def unwrap(form: Quaternions, q: ArrayLike, axis: int) -> Array:
    q = form.check(q)
    axis = batch_axis(axis, q.shape[:-1], "q") + q.ndim - 1
    if q.size == 0:
        return q

    def flipped(q: Array) -> Array:
        components, valid = form.read_scaled(q)
        return nan_unless(valid, quaternion.unwrap(components, valid, axis)[..., None] * q)

    return partitioned_by_xla(flipped, q, q.ndim - 1)
