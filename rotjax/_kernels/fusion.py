"""Control over what XLA computes once and what it repeats. No value changes here."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .layout import Vector, pack, unpack

T = TypeVar("T")


def pin(values: T) -> T:
    """Have `values` computed once.

    XLA repeats cheap arithmetic in every loop that uses it, and the copies may round differently.
    Whatever turns a last digit into a different branch or direction has to be pinned.
    """
    if jax.default_backend() != "cpu":
        values = lax.optimization_barrier(values)
    # The CPU compiler never repeats a division. It may drop a barrier, or spend a pass on it.
    return jax.tree.map(lambda x: -(x / -_opaque_one(x)), values)


def pin_flag(flag: Array) -> Array:
    return pin(flag.astype(jnp.float32)) > 0


def pin_together(v: Vector) -> Vector:
    """`pin` in one loop, for components that share most of their work."""
    return unpack(-pin(-pack(v)))  # the outer sign cancels that of `pin`, which spares a pass


def pin_tangent(v: Vector, like: Array) -> Vector:
    """`pin` as a linear map, which reverse mode can transpose. `like` is any primal value."""
    one = _opaque_one(like)
    return tuple(-(-x / one) for x in v)


def recomputed(f: Callable[..., Vector]) -> Callable[..., Vector]:
    """`f`, with the same derivatives, worked out afresh from its arguments.

    XLA would otherwise store each intermediate that the value and the gradient share.
    """
    wrapped = jax.custom_jvp(f)

    @wrapped.defjvp
    def rule(primals: Any, tangents: Any) -> tuple[Vector, Vector]:
        values = wrapped(*primals)
        one = pin(_opaque_one(values[0]))
        _, rates = jax.jvp(lambda *x: f(*jax.tree.map(lambda y: y * one, x)), primals, tangents)
        return values, pin_tangent(rates, values[0])

    return wrapped


def shortcut(fast: Callable[..., T]) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Decorate a function so that `fast`, its equal, runs when no derivative is taken."""

    def decorate(f: Callable[..., T]) -> Callable[..., T]:
        wrapped = jax.custom_jvp(fast)
        wrapped.defjvp(lambda primals, tangents: jax.jvp(f, primals, tangents))
        return wrapped

    return decorate


def _opaque_one(like: Array) -> Array:
    return (like == like).astype(like.dtype)
