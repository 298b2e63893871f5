"""Rejection sampling over a batch, and the parameters that it cannot be differentiated in."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion
from ..algebra.vector import select
from ..core.arguments import Shape, broadcast, lengths
from ..xla import barrier, unpack, with_jvp

# From four standard normal numbers to a candidate, and the probability of keeping it.
Proposal = Callable[[Quaternion], tuple[Quaternion, Array]]


def sample_shape(shape: int | Sequence[int] | None, **batches: Shape) -> Shape:
    """The whole batch shape of the result, as in `jax.random`."""
    least = broadcast(**batches)
    whole = least if shape is None else lengths(shape, "shape")
    if broadcast(**batches, shape=whole) != whole:
        raise ValueError(
            f"`shape` is the whole batch shape of the result, so it must end in that of the "
            f"parameters, {least}, got {whole}"
        )
    return whole


def draw(key: Array, propose: Proposal, like: Array, shape: Shape) -> Quaternion:
    """One accepted candidate for each item. `like` has the parameters' type and batch shape."""

    def attempt(state: tuple[Array, Array, Quaternion]) -> tuple[Array, Array, Quaternion]:
        key, waiting, kept = state
        key, normal_key, uniform_key = jax.random.split(key, 3)
        candidate, chance = propose(unpack(jax.random.normal(normal_key, (*shape, 4), like.dtype)))
        accepted = barrier(jax.random.uniform(uniform_key, shape, like.dtype) < chance)
        return key, waiting & ~accepted, select(waiting & accepted, candidate, kept)

    # The state must start with the sharding that the key and the parameters will give it.
    zero = jnp.zeros_like(like + jax.random.uniform(key, shape, like.dtype))
    none: Quaternion = (zero,) * 4
    return lax.while_loop(lambda state: state[1].any(), attempt, (key, zero == 0, none))[2]


def without_derivative(x: Array, name: str, advice: str) -> Array:
    """`x`, but to differentiate in it is an error, where `stop_gradient` would give a silent 0."""

    def refuse(*_: Any) -> Any:
        raise TypeError(
            f"a sample has no derivative in `{name}`, as it is drawn by rejection: {advice}. "
            f"To hold it constant, pass jax.lax.stop_gradient({name})"
        )

    return with_jvp(refuse, [lax.stop_gradient(x)], [x])[0]
