"""Ordinary arithmetic, written so that XLA compiles it well."""

import operator
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .jvp_rules import custom_jvp

T = TypeVar("T")


@custom_jvp
def reciprocal_sqrt(x: Array) -> Array:
    """1/√x within an ulp, for a positive normal x, by iteration from a guess in its bits.

    A root would end a loop on a CPU, and is only approximate on a GPU.
    """
    info = jnp.finfo(x.dtype)
    # Halving the bits halves the exponent. The offset evens out the error, at 3.5%.
    offset = int((1.5 * (info.maxexp - 1) - 0.0677) * 2**info.nmant)
    y = lax.bitcast_convert_type(
        offset - (lax.bitcast_convert_type(x, f"int{info.bits}") >> 1), x.dtype
    )
    for _ in range(info.bits // 32):  # each step cubes the error
        error = 1 - (x * y) * y
        y += (y * error) * (0.5 + 0.375 * error)
    return y + (0.5 * y) * (1 - (x * y) * y)


@reciprocal_sqrt.defjvp
def _reciprocal_sqrt_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    y = reciprocal_sqrt(*primals)
    return y, y * (-0.5 * y * y * tangents[0])


def quotient(numerator: Array | float, denominator: Array) -> Array:
    """A division with several users gets its inputs stored too, unless a cheap step follows it."""
    return -(-numerator / denominator)


def sums(terms: T, axes: tuple[int, ...], rank: int) -> T:
    """Each array of a pytree summed along `axes`, among `rank` leading ones that they share."""
    leaves, nesting = jax.tree.flatten(terms)
    return jax.tree.unflatten(nesting, _sums(axes, rank, *leaves))


def _sums_apart(axes: tuple[int, ...], *arrays: Array) -> list[Array]:
    return [x.sum(axes) for x in arrays]


def _sums_in_one_kernel(axes: tuple[int, ...], rank: int, *arrays: Array) -> list[Array]:
    """One reduction of all entries, which other reductions over the same samples can join."""
    flat = [lax.collapse(x[..., None], rank) for x in arrays]
    entries = jnp.broadcast_arrays(*(entry for x in flat for entry in jnp.unstack(x, axis=-1)))
    zeros = [np.zeros((), x.dtype) for x in entries]
    totals = iter(lax.reduce(list(entries), zeros, partial(jax.tree.map, operator.add), axes))
    stacked = [jnp.stack([next(totals) for _ in range(x.shape[-1])], -1) for x in flat]
    return [y.reshape(y.shape[:-1] + x.shape[rank:]) for x, y in zip(arrays, stacked)]


@partial(custom_jvp, nondiff_argnums=(0, 1))
def _sums(axes: tuple[int, ...], rank: int, *arrays: Array) -> list[Array]:
    # Only a GPU is known to add a joint reduction as a tree, which float32 needs.
    joint = partial(_sums_in_one_kernel, axes, rank)
    return lax.platform_dependent(
        *arrays, cuda=joint, rocm=joint, default=partial(_sums_apart, axes)
    )


@_sums.defjvp
def _sums_jvp(
    axes: tuple[int, ...], rank: int, primals: Any, tangents: Any
) -> tuple[list[Array], list[Array]]:
    return _sums(axes, rank, *primals), _sums_apart(axes, *tangents)
