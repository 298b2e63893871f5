"""Linear maps with a different lowering on each platform.

They share one primitive, so autodiff and `vmap` see a single step. The lowering is chosen last, for
the platform compiled for, and a gradient gets the lowering of the transposed map.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .sharding import in_mode_of, lowering, sharded_like

T = TypeVar("T")
Arrays = Sequence[Array]


class Lowered(Protocol):
    """A hashable map from arrays of one type to arrays. It treats all leading axes alike."""

    def on_cpu(self, *arrays: Array) -> Arrays: ...

    def on_accelerator(self, *arrays: Array) -> Arrays: ...


class Linear(Lowered, Protocol):
    """What a map needs besides, unless it has a derivative rule of its own."""

    def derivative(self) -> "Linear":
        """The same map, as it is lowered for tangents."""

    def transpose(self) -> "Linear": ...


def apply(linear: Lowered, arrays: Arrays) -> tuple[Array, ...]:
    return tuple(_primitive.bind(*_alike(arrays), linear=linear))


def by_type(f: Callable[[Arrays], Arrays], values: T) -> T:
    """A pytree mapped by `f`, which gets all the distinct arrays of one type at once."""
    kinds: dict[Any, dict[int, Array]] = {}
    for x in jax.tree.leaves(values):
        kinds.setdefault(jax.typeof(x), {})[id(x)] = x
    found = {key: y for x in kinds.values() for key, y in zip(x, f(list(x.values())))}
    return jax.tree.map(lambda x: found[id(x)], values)


def _alike(arrays: Arrays) -> Arrays:
    """The arrays in one shape, dtype and sharding."""
    kinds = {jax.typeof(x): x for x in arrays}
    if len(kinds) == 1:
        return arrays
    like = reduce(jnp.add, map(jnp.zeros_like, jnp.broadcast_arrays(*kinds.values())))
    return [sharded_like(x.astype(like.dtype), like) for x in arrays]


def _types(*types: Any, linear: Any) -> Any:
    return _traced_types(linear, types, jax.sharding.get_abstract_mesh())


@lru_cache(maxsize=4096)
def _traced_types(linear: Linear, types: Any, mesh: Any) -> Any:
    """The `mesh` is part of the key, as results take it on even if the operands lack it."""
    with in_mode_of(types):
        return jax.make_jaxpr(linear.on_accelerator)(*types).out_avals


def _on_cpu(*arrays: Array, linear: Linear, sharded: bool) -> Arrays:
    return linear.on_cpu(*arrays)


def _on_accelerator(*arrays: Array, linear: Linear, sharded: bool = False) -> Arrays:
    return linear.on_accelerator(*arrays)


def _jvp(primals: Arrays, tangents: Arrays, linear: Linear) -> tuple[Arrays, Arrays]:
    rates = [ad.instantiate_zeros(x) for x in tangents]
    return apply(linear, primals), apply(linear.derivative(), rates)


def _transpose(cotangents: Arrays, *operands: Any, linear: Linear) -> list[Array | None]:
    with in_mode_of(x.aval for x in operands if ad.is_undefined_primal(x)):
        rates = apply(linear.transpose(), [ad.instantiate_zeros(x) for x in cotangents])
    return [rate if ad.is_undefined_primal(x) else None for rate, x in zip(rates, operands)]


def on_leading_axis(bind: Callable[..., Arrays]) -> Callable[..., Any]:
    """The batching rule of a primitive that treats all leading axes alike, and broadcasts them."""

    def rule(_: Any, arrays: Arrays, axes: Sequence[int | None], **parameters: Any) -> Any:
        if is_mapped := any(k is not None for k in axes):
            arrays = [x[None] if k is None else jnp.moveaxis(x, k, 0) for x, k in zip(arrays, axes)]
        results = bind(arrays=arrays, **parameters)
        return results, [0 if is_mapped else None] * len(results)

    return rule


_primitive = Primitive("rotjax_linear_map")
_primitive.multiple_results = True
_primitive.def_impl(_on_accelerator)
_primitive.def_abstract_eval(_types)
mlir.register_lowering(_primitive, lowering(_on_accelerator))
mlir.register_lowering(_primitive, lowering(_on_cpu), platform="cpu")
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.fancy_primitive_batchers[_primitive] = on_leading_axis(apply)
