"""The lowering of a kernel that few items of its batch need."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from .formulas import Kernel, Shape
from .linear import Arrays
from .storage import prevent_cse
from .worklists import gather_items, if_compacting, in_worklists, worklist_length


def lower_sparse(
    evaluate: Callable[..., list[Arrays]],
    kernel: Kernel,
    arrays: Arrays,
    sharded: bool,
    is_cpu: bool,
) -> Arrays:
    """For a packed kernel. An item's work is the length of its longest operand."""
    batch = kernel.batch(arrays)
    needed = jnp.broadcast_to(arrays[kernel.needed or 0], batch) > 0
    work = needed.size * functools.reduce(jax.core.max_dim, (x[0] for x in kernel.operands if x))

    def compute(arrays: Sequence[Array]) -> list[Array]:
        return [x for (x,) in evaluate(kernel, arrays)]

    def zeros(batch: Shape) -> list[Array]:
        return [jnp.zeros(batch + item, arrays[0].dtype) for item in kernel.results]

    def at_once() -> list[Array]:
        """A loop that runs at most once. The arrays are tied to it, or XLA would hoist the work."""

        def once(state: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            return jnp.zeros_like(state[0]), compute(prevent_cse(arrays, state[0]))

        first = needed.any().astype(arrays[0].dtype), zeros(batch)
        return lax.while_loop(lambda state: state[0] > 0, once, first)[1]

    if sharded or (length := worklist_length(needed.size, work, lists=16)) is None:
        return at_once()

    def some(places: Array, listed: Array) -> tuple[list[Array], Array]:
        axes = tuple(range(len(batch)))
        return compute([gather_items(x, axes, batch, places) for x in arrays]), listed

    def listed() -> list[Array]:
        found = in_worklists(some, needed.ravel(), length, zeros((needed.size,)))
        return [x.reshape(batch + item) for x, item in zip(found, kernel.results)]

    return listed() if is_cpu else if_compacting(work, listed, at_once)  # which traces both
