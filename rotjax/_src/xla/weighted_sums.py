"""The weighted sum of packed samples, which reads each of them once."""

import math
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from .jvp_rules import custom_jvp
from .packing import pack, unpack
from .partitions import Block, map_blocks
from .sharding import is_partitioned
from .sizes import SHORT_LOOP
from .storage import materialize, on_cpu_else
from .sums import folded, sums

_FOLDS = 16
_GOLDEN = 0.618034
_SHARING = 8  # sums on the same samples, from which a matrix product is faster
_SEQUENCE = 256  # terms, beyond which a product's rounding would show
_LONGEST = 2**15  # terms, up to which splitting each sample is faster than blocks


def weighted_sum(weights: Array, x: Array, axes: tuple[int, ...]) -> Array:
    """Σ weights · x along `axes`. An `x` that is not finite counts as 0.

    A sum with a weight that is not finite is finite, but means nothing.

    `x` has further axes for its items. It has a length of 1 where sums share it, and is never
    broadcast in memory.
    """
    flat = x.reshape(*x.shape[: weights.ndim], math.prod(x.shape[weights.ndim :]))
    if is_symbolic_dim(weights.size) or weights.size <= SHORT_LOOP or is_partitioned((weights, x)):
        found = sums(_terms(weights, flat), axes, weights.ndim, fold=True)
    else:
        found = _weighted_sum(axes, weights, flat)
    return found.reshape(found.shape[:-1] + x.shape[weights.ndim :])


def finite_or_zero(x: Array) -> Array:
    return jnp.where(jnp.isfinite(x), x, 0)


def _terms(weights: Array, x: Array) -> Array:
    return finite_or_zero(weights)[..., None] * finite_or_zero(x)


@partial(custom_jvp, nondiff_argnums=(0,))
def _weighted_sum(axes: tuple[int, ...], weights: Array, x: Array) -> Array:
    axis = max(axes, key=weights.shape.__getitem__)

    def on_cpu() -> Array:
        if _is_shared(weights, x):
            return finite_or_zero(_accurate_product(weights, finite_or_zero(x), axes, axis))
        return materialize(folded(_terms, (weights, x), axis, _FOLDS)).sum(axes)

    def by_components() -> Array:
        terms = [finite_or_zero(weights) * finite_or_zero(y) for y in unpack(x)]
        return pack(sums(terms, axes, weights.ndim))

    return on_cpu_else(on_cpu, by_components)


@_weighted_sum.defjvp
def _weighted_sum_jvp(axes: tuple[int, ...], primals: Any, tangents: Any) -> tuple[Array, Array]:
    (weights, x), (weight_rates, rates) = primals, tangents
    if _is_shared(weights, x):
        rate = _product(weight_rates, finite_or_zero(x), axes)
        rate += _product(finite_or_zero(weights), rates, axes)
    else:  # by components, the gradient in the weights is one fusion that stores nothing
        rate = pack([(weight_rates * finite_or_zero(y)).sum(axes) for y in unpack(x)])
        rate += (finite_or_zero(weights)[..., None] * rates).sum(axes)
    return _weighted_sum(axes, weights, x), rate


def _is_shared(weights: Array, x: Array) -> bool:
    return weights.size >= _SHARING * math.prod(x.shape[:-1])


def _product(weights: Array, x: Array, axes: tuple[int, ...]) -> Array:
    shared = [k for k, n in enumerate(weights.shape) if n != x.shape[k]]
    own, kept = ([k for k in range(x.ndim) if k not in gone] for gone in (shared, axes))
    operands = weights, list(range(weights.ndim)), x.squeeze(shared), own
    return jnp.einsum(*operands, kept, precision=lax.Precision.HIGHEST)


def _accurate_product(weights: Array, x: Array, axes: tuple[int, ...], axis: int) -> Array:
    """A CPU's library adds in sequence, and equal terms would all round the same way.

    So each sample is split into two unequal parts, whose rounding errors average out. A very long
    sum is taken in blocks instead.
    """
    size = weights.shape[axis]

    def of_block(block: Block) -> Array:
        y = block.of(x, axis)
        y = jnp.where(block.is_new(y.shape, axis), y, 0)
        return _product(block.of(weights, axis), y, axes)

    if size <= _SEQUENCE:
        return _product(weights, x, axes)
    if size > _LONGEST:
        return map_blocks(of_block, size, -(-size // _SEQUENCE)).sum(0)
    part = x * (1 - lax.broadcasted_iota(x.dtype, x.shape, axis) * _GOLDEN % 1 / 2)
    parts = _product(weights, jnp.concatenate([part, x - part], -1), axes)
    return jnp.add(*jnp.split(parts, 2, -1))
