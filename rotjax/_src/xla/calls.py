"""Calls that XLA compiles apart from their caller."""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata


def apart(f: Callable[..., Any], *arrays: Any) -> Any:
    """`f(*arrays)`, as a call that is never inlined. It is for a lowering, and has no derivative.

    Nothing is fused across it, so its arguments and results are computed once and stored. Unlike an
    optimisation barrier, which the CPU's compiler drops, it also keeps the compiler's work linear.
    """
    first, *rest = jax.jit(f)(*arrays)
    return set_xla_metadata(first, inlineable="false"), *rest
