"""Support for meshes with explicit axes."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array
from jax.sharding import NamedSharding, PartitionSpec, auto_axes

T = TypeVar("T")


def partitioned_by_xla(f: Callable[..., T], x: Array, kept: int, *others: Any) -> T:
    """`f(x, *others)`, for an `f` that gathers or scatters, which explicit axes cannot infer.

    The result is sharded as the first `kept` axes of `x` are.
    """
    shardings = [jax.typeof(y).sharding for y in jax.tree.leaves((x, others))]
    explicit = [sharding for sharding in shardings if any(sharding.spec)]
    if not explicit:
        return f(x, *others)
    mesh = explicit[0].mesh
    result = NamedSharding(mesh, PartitionSpec(*tuple(shardings[0].spec)[:kept]))
    with jax.sharding.use_abstract_mesh(mesh):
        return auto_axes(f, out_sharding=result)(x, *others)
