"""Support for meshes with explicit axes."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import jax
import jax.experimental
import jax.numpy as jnp
from jax import Array, lax
from jax.interpreters import mlir
from jax.sharding import AxisType, NamedSharding, PartitionSpec, auto_axes, reshard

T = TypeVar("T")


def with_auto_axes(f: Callable[..., T], x: Array, kept: int, *others: Any) -> T:
    """`f(x, *others)`, for an `f` that gathers or scatters, whose sharding JAX cannot infer.

    XLA partitions it instead. The result is sharded as the first `kept` axes of `x` are. `f` must
    not close over arrays, which would keep their explicit axes.
    """
    if (mesh := _explicit_mesh((x, others))) is None:
        return f(x, *others)
    result = NamedSharding(mesh, PartitionSpec(*tuple(jax.typeof(x).sharding.spec)[:kept]))
    with jax.sharding.use_abstract_mesh(mesh):
        return auto_axes(f, out_sharding=result)(x, *others)


def _explicit_mesh(arrays: Any) -> Any:
    """Under `vmap` an array has the mesh, but does not show the axis that is sharded."""
    meshes = (jax.typeof(x).sharding.mesh for x in jax.tree.leaves(arrays))
    return next((mesh for mesh in meshes if AxisType.Explicit in mesh.axis_types), None)


def sharded_as_batch(batch: Array, f: Callable[..., T], *arguments: Any) -> T:
    """`with_auto_axes`, for an `f` whose results have the axes of `batch` first."""
    return with_auto_axes(lambda _, *x: f(*x), batch, batch.ndim, *arguments)


def under_mesh_of(arrays: Any) -> AbstractContextManager[Any]:
    mesh = _explicit_mesh(arrays)
    return nullcontext() if mesh is None else jax.sharding.use_abstract_mesh(mesh)


def on_a_mesh(types: Iterable[Any]) -> bool:
    return any(not x.sharding.mesh.empty for x in types)


def is_partitioned(arrays: Any) -> bool:
    """Whether XLA may spread them over devices. Inside `shard_map` each device has its own."""
    return _has_open_axes(map(jax.typeof, jax.tree.leaves(arrays)))


def _has_open_axes(types: Iterable[Any]) -> bool:
    return any(kind != AxisType.Manual for x in types for kind in x.sharding.mesh.axis_types)


def lowering(f: Callable[..., Any]) -> Callable[..., Any]:
    """The lowering rule that traces `f` with no mesh. XLA shards it as its operands are.

    `f` gets the primitive's operands and parameters, and whether it is `sharded`.
    """

    def lower(context: Any, *values: Any, **parameters: Any) -> Any:
        def body(*arrays: Array) -> Any:
            with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
                return f(*arrays, sharded=_has_open_axes(context.avals_in), **parameters)

        given, found = (
            [jax.core.ShapedArray(x.shape, x.dtype) for x in types]
            for types in (context.avals_in, context.avals_out)
        )
        with in_mode_of(given):
            return mlir.lower_fun(body)(context.replace(avals_in=given, avals_out=found), *values)

    return lower


def in_mode_of(types: Iterable[Any]) -> AbstractContextManager[Any]:
    """64 bits on, if the types have them. A rule may run after the user's block has ended."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64(True) if any(x.dtype.itemsize == 8 for x in types) else nullcontext()


def sharded_like(x: Any, like: Array) -> Array:
    """`x`, broadcast against `like` and with its sharding, which a loop's carry must have at once.

    Unlike `full_like`, it also takes on the axes of `vmap`. A Python number takes the dtype too.
    """
    like = like if isinstance(x, int | float) else like.astype(x.dtype)
    if _explicit_mesh((x, like)) is not None:  # `add` merges two shardings, and `where` does not
        like = x + like
        x = x + jnp.zeros_like(like)
    return jnp.where(True, x, like)


def scalar_zero(like: Array) -> Array:
    """An integer 0 with the mesh of `like`, as a loop's counter has after its first step."""
    return jnp.zeros_like(like, jnp.int32).sum(dtype=jnp.int32)


def manual_axes() -> tuple[Any, ...]:
    """The names of the axes of the `shard_map` that this is called in."""
    return tuple(jax.sharding.get_abstract_mesh().manual_axes)


def varying(values: T, names: Any) -> T:
    """The same arrays, with types that say that they vary along those axes of `shard_map`."""
    if not names:
        return values
    return jax.tree.map(lambda x: jnp.where(lax.axis_index(names) >= 0, x, x), values)


def replicated(x: Array) -> Array:
    return reshard(x, PartitionSpec()) if any(jax.typeof(x).sharding.spec) else x


def resharded(kind: Any, x: Array) -> Array:
    """`x`, sharded as an array of that type is."""
    return reshard(x, kind.sharding.spec) if any(kind.sharding.spec) else x
