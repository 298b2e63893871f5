"""Control over what XLA computes once and what it repeats.

XLA repeats cheap arithmetic in every loop that uses it, and the copies may round differently.
`once` is for being right: whatever turns a last digit into a different branch or direction goes
through it. `stored` is for being fast, and can be removed without harm.
"""

from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from . import linear
from .linear import Arrays
from .packing import Pack, Vector

T = TypeVar("T")


def once(values: T) -> T:
    """Have every user of each array, of floats or flags, see the same digits."""
    return jax.tree.map(lambda x: once_together((x,))[0], values)


def once_together(v: Vector) -> Vector:
    """`once` in a single loop, for components that rest on a shared decision."""
    return _keep(v, needed=True)


def stored(values: T) -> T:
    """Keep each array in memory on a CPU. An accelerator would rather compute it again."""
    return jax.tree.map(lambda x: stored_together((x,))[0], values)


def stored_together(v: Vector) -> Vector:
    """`stored` in a single loop, for components that share most of their work."""
    return _keep(v, needed=False)


def afresh(values: Any, after: Array) -> Any:
    """A copy that XLA does not recognise. Work on it is neither shared, and stored, nor folded."""
    one = (after == after).astype(after.dtype)
    return jax.tree.map(lambda x: x * one, values)


def _keep(v: Vector, needed: bool) -> Vector:
    dtype = next((x.dtype for x in v if x.dtype != bool), jnp.float32)
    kept = linear.apply(_Keep(needed), [x.astype(dtype) for x in v])
    return tuple(new.astype(old.dtype) for new, old in zip(kept, v))


@dataclass(frozen=True)
class _Keep:
    needed: bool

    def on_cpu(self, *arrays: Array) -> Arrays:
        """The CPU compiler may drop a barrier, but it never repeats a division."""
        if len(arrays) == 1:
            # A quotient with several users gets its inputs stored too, unless a cheap step follows.
            return (_negated_by_bits(_negated_by_division(arrays[0])),)
        (packed,) = Pack((len(arrays),)).on_cpu(*arrays)
        first, *rest = jnp.unstack(_negated_by_division(-packed), axis=-1)
        # It would still merge the quotient into a lone reader, unless that seems to read it twice.
        (twice,) = Pack((2,)).on_cpu(first, jnp.zeros_like(first))
        return twice[..., 0], *rest

    def on_accelerator(self, *arrays: Array) -> Arrays:
        return lax.optimization_barrier(arrays) if self.needed else arrays

    def derivative(self) -> "_Keep":
        return _Keep(needed=False)  # a linear map decides nothing

    transpose = derivative


def _negated_by_division(x: Array) -> Array:
    return x / -(x == x).astype(x.dtype)


def _negated_by_bits(x: Array) -> Array:
    """Unlike −x, this is not drawn into a following sum, whose library would divide once more."""
    integer = jnp.iinfo(f"int{jnp.finfo(x.dtype).bits}")
    bits = lax.bitcast_convert_type(x, integer.dtype) ^ jnp.array(integer.min, integer.dtype)
    return lax.bitcast_convert_type(bits, x.dtype)
