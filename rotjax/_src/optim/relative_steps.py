"""Parameters of a useful size, for optimisers that scale their steps by it, such as LAMB.

An optimiser sees the sum of its steps as its parameters. That starts at 0, where LAMB would stall.
So it is called with 1 added to each entry, which gives a rotation the norm of its matrix, and again
with 1 subtracted. The mean of the two cancels the pull of weight decay on the offset. If the
optimiser ignores its parameters the calls are equal, and CSE keeps only one.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from optax import contrib

from ..core.arguments import is_traced

LINE_SEARCHES = optax.ScaleByZoomLinesearchState, optax.ScaleByBacktrackingLinesearchState
# The states of optimisers that evaluate the loss at their parameters, or store them in `update`.
_POSITIONAL = (
    *LINE_SEARCHES,
    optax.ScaleByLBFGSState,
    contrib.MomoAdamState,
    contrib.MomoState,
    contrib.SAMState,
    contrib.SophiaState,
)


def needs_position(init: Callable[[Any], Any], params: Any) -> bool:
    """Whether the optimiser tracks where its parameters are, so that an offset would mislead it."""
    with jax.ensure_compile_time_eval(), jax.transfer_guard("allow"):  # of a few scalars
        at_zero, at_one = (
            jax.tree.leaves(
                init(jax.tree.map(lambda x, k=k: jnp.full((1,) * x.ndim, k, x.dtype), params)),
                is_leaf=lambda x: isinstance(x, _POSITIONAL),
            )
            for k in (0, 1)
        )
        return any(
            isinstance(a, _POSITIONAL) or not (is_traced(a) or jnp.all(a == b))
            for a, b in zip(at_zero, at_one)
        )


def with_offsets(update: Callable[[Any], Any], params: Any) -> Any:
    def mean(a: Any, b: Any) -> Any:
        return a / 2 + b / 2 if jnp.issubdtype(jnp.result_type(a), jnp.inexact) else a

    shifted = (jax.tree.map(lambda x, k=k: x + k, params) for k in (1, -1))
    return jax.tree.map(mean, *map(update, shifted))
