"""Cumulative products of rotations, by a parallel prefix scan."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from ..algebra import Quaternion, quaternion
from ..algebra.vector import normalize, select
from ..core import layouts
from ..core.arguments import ArrayLike
from ..core.compiling import compiled
from ..core.representations import MATRICES, Representation
from ..core.sample_inputs import batch_axis
from ..xla import custom_jvp, materialize, sharded_like, with_auto_axes

_BLOCK = 16


@compiled(layout=layouts.batched(R=2))
def accumulate(R: ArrayLike, *, axis: int = -1) -> Array:
    """The cumulative products R₀, R₀R₁, R₀R₁R₂, … of rotations, as in integrating a gyroscope.

    A parallel prefix scan takes log₂ N passes. The results stay rotations however long it is.

    Args:
        R: Sequences of rotations `(..., N, 3, 3)`.
        axis: The batch axis along which the sequence runs.

    Returns:
        Rotations shaped as `R`. From a bad one on, they are NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.angle(rotjax.accumulate(rotjax.exp([[0, 0, 0.5]] * 3))).round(4))
        [0.5 1.  1.5]

    References:
        Hillis and Steele, "Data Parallel Algorithms", Communications of the ACM 29(12), 1986.
    """
    return accumulate_in(MATRICES, R, axis)


def accumulate_in(rep: Representation, x: ArrayLike, axis: int) -> Array:
    """The body for matrices and quaternions."""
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
        return rep.write(_cumulative_product(q, axis), valid)

    return with_auto_axes(multiplied, x, len(batch))


@partial(custom_jvp, nondiff_argnums=(1,))
def _cumulative_product(q: Quaternion, axis: int) -> Quaternion:
    size, last = q[0].shape[axis], tuple(jnp.moveaxis(x, axis, -1) for x in q)
    short = is_symbolic_dim(size) or size < _BLOCK**2
    products = _by_doubling(last) if short else _by_blocks(last)
    return normalize(tuple(jnp.moveaxis(x, -1, axis) for x in products))


def _by_doubling(q: Quaternion) -> Quaternion:
    """The Hillis-Steele scan: after k passes, an item is the product of the 2ᵏ that end at it."""
    size = q[0].shape[-1]
    passes = 30 if is_symbolic_dim(size) else (size - 1).bit_length()
    index = lax.broadcasted_iota(jnp.int32, q[0].shape, q[0].ndim - 1)

    def double(q: Quaternion, stride: Array) -> tuple[Quaternion, None]:
        before = tuple(jnp.roll(x, stride, -1) for x in q)
        return select(index >= stride, quaternion.multiply(before, q), q), None

    return lax.scan(double, q, 2 ** jnp.arange(passes, dtype=jnp.int32))[0]


def _by_blocks(q: Quaternion) -> Quaternion:
    """The running products. Doubling only those of whole blocks saves most of the work."""
    *batch, size = q[0].shape
    margins = [(0, 0)] * len(batch)
    blocks = tuple(
        jnp.moveaxis(jnp.pad(x, [*margins, (0, -size % _BLOCK)]).reshape(*batch, -1, _BLOCK), -1, 0)
        for x in q
    )

    def through_blocks(start: Quaternion) -> tuple[Quaternion, Quaternion]:
        return lax.scan(lambda so_far, x: (quaternion.multiply(so_far, x),) * 2, start, blocks)

    one = tuple(sharded_like(k, x[0]) for x, k in zip(blocks, quaternion.identity(q[0])))
    totals = _by_doubling(through_blocks(one)[0])
    before = tuple(jnp.concatenate([k[..., :1], x[..., :-1]], -1) for k, x in zip(one, totals))
    products = (jnp.moveaxis(x, 0, -1) for x in through_blocks(before)[1])
    return materialize(tuple(x.reshape(*batch, -1)[..., :size] for x in products))


@_cumulative_product.defjvp
def _cumulative_product_jvp(
    axis: int, primals: Any, tangents: Any
) -> tuple[Quaternion, Quaternion]:
    """In the world's frame the factors' angular velocities simply add up."""
    (q,), (rate,) = primals, tangents
    products = _cumulative_product(q, axis)
    spins = quaternion.rotate(products, quaternion.between(q, rate)[1:])
    return products, quaternion.turn_left(products, tuple(2 * lax.cumsum(x, axis) for x in spins))
