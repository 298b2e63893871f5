"""Rejection sampling over a batch, and the parameters that it cannot be differentiated in."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, Vector
from ..core.arguments import Shape, broadcast, lengths
from ..xla import is_few, pack, unpack, with_auto_axes, with_jvp

# From parameters and four standard normal numbers to a candidate, and the chance of keeping it.
Proposal = Callable[[Vector, Quaternion], tuple[Quaternion, Array]]
_ROW, _SLOTS = 1024, 256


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


def draw(key: Array, propose: Proposal, parameters: Vector, shape: Shape) -> Quaternion:
    """One accepted candidate for each item. The `parameters` have the rank of `shape`."""
    # The result has the sharding that the key and the parameters give it.
    like = jnp.zeros_like(parameters[0] + jax.random.uniform(key, shape, parameters[0].dtype))
    if is_few(like.size, 0):
        return (like,) * 4
    return with_auto_axes(partial(_draw, propose), like, like.ndim, key, parameters)


class _Row(NamedTuple):
    """Items that share slots, each of which draws one candidate a round."""

    stack: Array  # the places of those that wait
    height: Array
    kept: Array  # a quaternion for each item


def _draw(propose: Proposal, like: Array, key: Array, parameters: Vector) -> Quaternion:
    """Rows never meet, so a sharded batch sends nothing, and is drawn as a whole one is."""
    size = like.size
    width = size if is_few(size, _ROW) else _ROW
    rows, slots = -(-size // width), min(width, _SLOTS)
    places = lax.iota(jnp.int32, rows * width).reshape(rows, width)
    shared = is_few(parameters[0].size, 1)
    given = pack(parameters)
    if not shared:
        given = jnp.broadcast_to(given, like.shape + given.shape[-1:]).reshape(size, -1)
        given = lax.pad(given, given.dtype.type(1), [(0, rows * width - size, 0), (0, 0, 0)])
    given = given.reshape(-1, 1 if shared else width, len(parameters))

    def attempt(state: tuple[Array, _Row]) -> tuple[Array, _Row]:
        key, normal_key, uniform_key = jax.random.split(state[0], 3)
        normal = jax.random.normal(normal_key, (rows, slots, 4), like.dtype)
        uniform = jax.random.uniform(uniform_key, (rows, slots), like.dtype)
        items, ranks = jax.vmap(partial(_deal, slots))(state[1])
        own = given if shared else jax.vmap(_take)(given, items)
        candidate, chance = propose(unpack(own), unpack(normal))
        return key, jax.vmap(_settle)(state[1], items, ranks, pack(candidate), uniform < chance)

    zero = like.ravel()[:1].sum().astype(jnp.int32)  # which varies as the result does
    first = _Row(
        places % width + zero,
        (places < size).sum(1, jnp.int32) + zero,
        jnp.zeros((rows, width, 4), like.dtype) + zero.astype(like.dtype),
    )
    kept = lax.while_loop(lambda state: (state[1].height > 0).any(), attempt, (key, first))[1].kept
    return unpack(kept.reshape(-1, 4)[:size].reshape(*like.shape, 4))


def _deal(slots: int, row: _Row) -> tuple[Array, Array]:
    """The item of each slot, and its rank among those dealt. When few wait, each gets several."""
    dealt = jnp.minimum(row.height, slots)
    ranks = lax.rem(lax.iota(jnp.int32, slots), jnp.maximum(dealt, 1))
    return _take(row.stack, row.height - dealt + ranks), ranks


def _settle(row: _Row, items: Array, ranks: Array, candidates: Array, accepted: Array) -> _Row:
    """An item keeps its last accepted candidate, which is as good a draw as its first."""
    slot, nowhere = lax.iota(jnp.int32, len(items)), len(row.stack)
    dealt = jnp.minimum(row.height, len(items))
    winner = jnp.full_like(slot, -1).at[ranks].max(jnp.where(accepted, slot, -1))
    won, lost = (slot < dealt) & (winner >= 0), (slot < dealt) & (winner < 0)
    heights = row.height - dealt + lax.cumsum(lost.astype(jnp.int32))
    return _Row(
        row.stack.at[jnp.where(lost, heights - 1, nowhere)].set(items, mode="drop"),
        heights[-1],
        row.kept.at[jnp.where(won, items, nowhere)].set(_take(candidates, winner), mode="drop"),
    )


def _take(x: Array, places: Array) -> Array:
    return x.take(places, 0, mode="clip")


def without_derivative(x: Array, name: str, advice: str) -> Array:
    """`x`, but to differentiate in it is an error, where `stop_gradient` would give a silent 0."""

    def refuse(*_: Any) -> Any:
        raise TypeError(
            f"a sample has no derivative in `{name}`, as it is drawn by rejection: {advice}. "
            f"To hold it constant, pass jax.lax.stop_gradient({name})"
        )

    return with_jvp(refuse, [lax.stop_gradient(x)], [x])[0]
