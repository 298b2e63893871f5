"""Calls that XLA does not inline, and so cannot fuse across."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.export import is_symbolic_dim


def noinline_call(f: Callable[..., Any], *arrays: Any) -> Any:
    """`f(*arrays)`, as a call that is never inlined. It is for a lowering, and has no derivative.

    Nothing is fused across it, so its arguments and results are computed once and stored. Unlike an
    optimisation barrier, which XLA:CPU drops, it also keeps the compile time linear.

    `jax.Inline.XLA_LATE` is no substitute: on JAX 0.12 it makes a scan of small maps three times
    as slow.
    """
    first, *rest = jax.jit(f)(*arrays)
    if any(is_symbolic_dim(x.size) for x in (first, *rest)):  # JAX inlines calls to fill in sizes
        return tuple(map(_past_a_loop, (first, *rest)))
    return set_xla_metadata(first, inlineable="false"), *rest


def _past_a_loop(x: Array) -> Array:
    """The loop never runs, but XLA cannot tell, and so must store `x` before it."""

    def never(x: Array) -> Array:
        corner = x[(slice(1),) * x.ndim]
        return ((corner < 0) & (corner > 0)).any()

    return lax.while_loop(never, lax.neg, x)
