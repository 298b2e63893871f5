"""The bodies of the functions in which each item depends on all before it."""

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import quaternion
from ..algebra.scalar import nan_unless
from ..algebra.vector import select
from ..core.arguments import ArrayLike
from ..core.reductions import batch_axis
from ..core.representations import Quaternions, Representation
from ..xla.sharding import with_auto_axes
from . import cumulative


def unwrap(rep: Quaternions, q: ArrayLike, axis: int) -> Array:
    q = rep.check(q)
    axis = batch_axis(axis, q.shape[:-1], "q") + q.ndim - 1
    if q.size == 0:
        return q

    def flipped(q: Array) -> Array:
        components, valid = rep.read_scaled(q)
        return nan_unless(valid, quaternion.unwrap(components, valid, axis)[..., None] * q)

    return with_auto_axes(flipped, q, q.ndim - 1)


def accumulate(rep: Representation, x: ArrayLike, axis: int) -> Array:
    x = rep.check(x)
    batch = rep.batch(x)
    axis = batch_axis(axis, batch, rep.name) + len(batch)
    if x.size == 0:
        return x

    def multiplied(x: Array) -> Array:
        q, valid = rep.read(x)
        index = lax.broadcasted_iota(jnp.int32, batch, axis)
        valid = index < jnp.where(valid, batch[axis], index).min(axis, keepdims=True)
        q = select(valid, q, quaternion.identity(x))
        return rep.write(cumulative.running(q, axis), valid)

    return with_auto_axes(multiplied, x, len(batch))
