"""Batched matrix decompositions that cannot deadlock.

On a CPU, JAX 0.10 hands the parts of a large batch to XLA's thread pool, and blocks a thread of
that pool until they are done. With as many calls at once as there are threads, none is left to do
the work. A small batch runs on the calling thread, so a large one is cut into such chunks.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from . import linear

_CAN_DEADLOCK = (0, 10) <= jax.__version_info__ < (0, 11, 2)
# jaxlib splits a batch beyond 200,000 flops, and counts at most 12 n³ for a matrix.
_SERIAL_WORK = 200_000 // 12


def decompose(f: Callable[[Array], Any], m: Array) -> tuple[Array, ...]:
    """The arrays of `f(m)`, with no derivative, for an `f` that calls LAPACK on square matrices.

    The chunks are cut when it is lowered, so they cover the axes of `vmap` too.
    """
    return linear.apply(_Decomposition(f), [lax.stop_gradient(m)])


@dataclass(frozen=True)
class _Decomposition:
    f: Callable[[Array], Any]

    def on_accelerator(self, *arrays: Array) -> Sequence[Array]:
        return jax.tree.leaves(self.f(*arrays))

    def on_cpu(self, *arrays: Array) -> Sequence[Array]:
        (m,) = arrays
        batch, n = m.shape[:-2], m.shape[-1]
        size, length = math.prod(batch), max(_SERIAL_WORK // max(n, 1) ** 3, 1)
        if not _CAN_DEADLOCK or (not is_symbolic_dim(size) and size <= length):
            return self.on_accelerator(m)
        # Gathers pad and crop a batch of a symbolic size too.
        places = jnp.arange((size + length - 1) // length * length).reshape(-1, length)
        found = lax.map(self.on_accelerator, m.reshape(size, n, n).take(places, 0, mode="clip"))
        kept = (lax.collapse(x, 0, 2).take(jnp.arange(size), 0, mode="clip") for x in found)
        return [x.reshape(batch + x.shape[1:]) for x in kept]
