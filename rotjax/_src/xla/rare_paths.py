"""Work that few items need, and that is skipped unless one of them does."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .jvp_rules import custom_jvp
from .storage import rematerialize

T = TypeVar("T")


@partial(custom_jvp, nondiff_argnums=(0,))
def where_needed(f: Callable[..., T], needed: Array, arguments: Any, otherwise: T) -> T:
    """`f(*arguments)` for the items that are `needed`, and `otherwise` for the rest: all floats.

    It is a loop that runs at most once, as under `vmap` a `cond` would always take both branches.
    """

    def once(state: tuple[Array, T]) -> tuple[Array, T]:
        # The arguments are tied to the loop, or XLA would move the work out of it.
        fresh = jax.tree.map(partial(_tied, state[0]), arguments)
        return 0 * state[0], _replaced(f, needed, fresh, state[1])

    first = needed.any().astype(jnp.float32), otherwise
    return lax.while_loop(lambda state: state[0] > 0, once, first)[1]


@where_needed.defjvp
def _where_needed_jvp(f: Callable[..., Any], primals: Any, tangents: Any) -> Any:
    needed = primals[0]

    def branched(arguments: Any, otherwise: Any) -> Any:
        # Without the checkpoint, the other branch would fill all that this one stores with zeros.
        rare = jax.checkpoint(partial(_replaced, f), prevent_cse=False)
        return lax.cond(needed.any(), rare, lambda *x: x[-1], needed, arguments, otherwise)

    return jax.jvp(branched, primals[1:], tangents[1:])


def _replaced(f: Callable[..., T], needed: Array, arguments: Any, otherwise: T) -> T:
    return jax.tree.map(partial(jnp.where, needed), f(*arguments), otherwise)


def _tied(to: Array, x: Array) -> Array:
    return rematerialize(x, to.astype(x.dtype)) if jnp.issubdtype(x.dtype, jnp.floating) else x
