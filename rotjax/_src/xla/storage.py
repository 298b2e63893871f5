"""Control over what XLA computes once and what it repeats.

XLA fuses cheap arithmetic into every loop that uses it, and the copies may round differently.

- `barrier` is for being right. A value goes through it if its last digit picks a branch or a
  direction, on which all its users must agree.
- `materialize` is for being fast on a CPU, and can be removed without harm.
- `prevent_cse` is the opposite: it has XLA repeat what it would otherwise keep in memory.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.lax import optimization_barrier

from . import linear
from .calls import noinline_call
from .linear import Arrays
from .packing import FLAT, Pack, Vector, as_rows
from .sizes import SHORT_LOOP, is_few

T = TypeVar("T")


def barrier(values: T) -> T:
    """Compute each array of floats or booleans once, so that all its users see the same digits."""
    return linear.by_type(partial(_store, _Store(is_barrier=True, jointly=False)), values)


def joint_barrier(v: Vector) -> Vector:
    """`barrier` in a single loop, for components that rest on a shared decision."""
    return _store(_Store(is_barrier=True, jointly=True), v)


def materialize(values: T) -> T:
    """Keep each array in memory on a CPU. An accelerator would rather compute it again."""
    return linear.by_type(partial(_store, _Store(is_barrier=False, jointly=False)), values)


def materialize_jointly(v: Vector) -> Vector:
    """`materialize` in a single loop, for components that share most of their work."""
    return _store(_Store(is_barrier=False, jointly=True), v)


@jax.custom_jvp
def in_one_loop(v: Vector) -> Vector:
    """`joint_barrier` for the formula of a kernel, which on a CPU is one loop already.

    A derivative drops it, so a formula that decides a branch needs a rule that follows its result.
    """
    return lax.platform_dependent(v, cpu=lambda v: v, default=lax.optimization_barrier)


in_one_loop.defjvp(lambda primals, tangents: (*primals, *tangents))


def prevent_cse(values: Any, after: Array) -> Any:
    """A copy that XLA does not recognise, so that work on it is neither shared nor folded.

    It is multiplied by a 1 that depends on `after`, and which the compiler cannot see through. So
    that work also waits for `after`, and has its mesh.
    """
    one = (after == after).astype(after.dtype)
    return jax.tree.map(lambda x: x * one, values)


def on_cpu_else(on_cpu: Callable[[], T], elsewhere: Callable[[], T]) -> T:
    """One of two ways to the same result. Both are traced, and one is compiled."""
    return lax.platform_dependent(cpu=on_cpu, default=elsewhere)


def _store(how: "_Store", v: Arrays) -> Vector:
    dtype = next((x.dtype for x in v if x.dtype != bool), jnp.float32)
    kept = linear.apply(how, [x.astype(dtype) for x in v])
    return tuple(new.astype(old.dtype) for new, old in zip(kept, v))


@dataclass(frozen=True)
class _Store:
    is_barrier: bool
    jointly: bool

    def on_cpu(self, *arrays: Array) -> Arrays:
        """Few items share a loop in any case, as each loop takes time to compile."""
        if len(arrays) == 1 or not (self.jointly or is_few(arrays[0].size, SHORT_LOOP)):
            return list(map(stored, arrays))
        rows = [arrays] if self.jointly else as_rows(arrays, FLAT)
        packed = (stored(*Pack((len(row),)).on_cpu(*row)) for row in rows)
        return [entry for x in packed for entry in jnp.unstack(x, axis=-1)]

    def on_accelerator(self, *arrays: Array) -> Arrays:
        if not self.is_barrier:
            return arrays
        if self.jointly:
            return lax.optimization_barrier(arrays)
        return [lax.optimization_barrier(x) for x in arrays]

    def derivative(self) -> "_Store":
        return _Store(False, self.jointly)  # a linear map decides nothing

    transpose = derivative


def stored(x: Array) -> Array:
    """For a lowering. The CPU's compiler may drop a barrier, but not the call around it."""
    return noinline_call(_stored, x)[0]


def _stored(x: Array) -> Arrays:
    return (optimization_barrier(x),)
