"""Control over what XLA computes once and what it repeats.

XLA fuses cheap arithmetic into every loop that uses it, and the copies may round differently.

- `barrier` is for being right. A value goes through it if its last digit picks a branch or a
  direction, on which all its users must agree.
- `materialize` is for being fast on a CPU, and can be removed without harm.
- `rematerialize` is the opposite: it has XLA repeat what it would otherwise keep in memory.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.lax import optimization_barrier

from . import linear
from .calls import apart
from .linear import Arrays
from .packing import Pack, Vector

T = TypeVar("T")


def barrier(values: T) -> T:
    """Compute each array of floats or booleans once, so that all its users see the same digits."""
    return jax.tree.map(lambda x: joint_barrier((x,))[0], values)


def joint_barrier(v: Vector) -> Vector:
    """`barrier` in a single loop, for components that rest on a shared decision."""
    return _store(v, is_barrier=True)


def materialize(values: T) -> T:
    """Keep each array in memory on a CPU. An accelerator would rather compute it again."""
    return jax.tree.map(lambda x: materialize_jointly((x,))[0], values)


def materialize_jointly(v: Vector) -> Vector:
    """`materialize` in a single loop, for components that share most of their work."""
    return _store(v, is_barrier=False)


def rematerialize(values: Any, after: Array) -> Any:
    """A copy that XLA does not recognise, so that work on it is neither shared nor folded.

    It is multiplied by a 1 that depends on `after`, and which the compiler cannot see through.
    """
    one = (after == after).astype(after.dtype)
    return jax.tree.map(lambda x: x * one, values)


def cached_on_cpu(compute: Callable[[], T], everywhere: bool) -> Callable[[], T]:
    """`compute`, for a loop: run once on a CPU, and unless `everywhere` at each call elsewhere."""
    stored = compute()

    def fetch() -> T:
        return stored if everywhere else lax.platform_dependent(cpu=lambda: stored, default=compute)

    return fetch


def _store(v: Vector, is_barrier: bool) -> Vector:
    dtype = next((x.dtype for x in v if x.dtype != bool), jnp.float32)
    kept = linear.apply(_Store(is_barrier), [x.astype(dtype) for x in v])
    return tuple(new.astype(old.dtype) for new, old in zip(kept, v))


@dataclass(frozen=True)
class _Store:
    is_barrier: bool

    def on_cpu(self, *arrays: Array) -> Arrays:
        """The CPU's compiler may drop an optimisation barrier, but not the call around it."""
        (packed,) = Pack((len(arrays),)).on_cpu(*arrays) if len(arrays) > 1 else arrays
        (kept,) = apart(_kept, packed)
        return jnp.unstack(kept, axis=-1) if len(arrays) > 1 else (kept,)

    def on_accelerator(self, *arrays: Array) -> Arrays:
        return lax.optimization_barrier(arrays) if self.is_barrier else arrays

    def derivative(self) -> "_Store":
        return _Store(is_barrier=False)  # a linear map decides nothing

    transpose = derivative


def _kept(x: Array) -> Arrays:
    return (optimization_barrier(x),)
