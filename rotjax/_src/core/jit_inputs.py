"""From what a user passes to what `jit` takes: lists become arrays, and options hashable."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..xla import is_guarded
from .arguments import is_float, is_traced, rectangular, refuse_objects


def operands(given: dict[str, Any]) -> list[Any]:
    """What `compiled` makes of arguments, for those that a user knows by other names."""
    return list(prepared(given, static=()).values())


def is_list_on_host(x: Any) -> bool:
    return isinstance(x, list | tuple) and not any(
        isinstance(y, jax.Array) for y in jax.tree.leaves(x)
    )


def prepared(given: dict[str, Any], static: tuple[str, ...]) -> dict[str, Any]:
    # Like a Python float, a list of them does not widen the arrays beside it.
    arrays = [x for x in given.values() if isinstance(x, np.ndarray | jax.Array)]
    sizes = [x.dtype.itemsize for x in arrays if is_float(x)]
    narrow = bool(sizes) and max(sizes) <= 4
    eager = not any(map(is_traced, given.values()))
    return {
        name: _option(name, x) if name in static else _operand(name, x, narrow, eager)
        for name, x in given.items()
    }


def _option(name: str, x: Any) -> Any:
    """A hashable value. An array that is not traced will do, such as `ids.max() + 1`."""
    if is_traced(x):
        raise TypeError(f"`{name}` shapes the program, so it must be static, got a traced value")
    if isinstance(x, np.ndarray | jax.Array):
        x = jax.device_get(x).tolist()
    return tuple(_option(name, item) for item in x) if isinstance(x, list | tuple) else x


def _operand(name: str, x: Any, narrow: bool, eager: bool) -> Any:
    refuse_objects(x, name)
    if isinstance(x, str):
        hint = f": pass rotjax.symmetry.group({x!r})" if name in ("group", "left") else ""
        raise TypeError(f"`{name}` must be an array, got the string {x!r}{hint}")
    if eager and isinstance(x, int | float) and is_guarded():
        return jax.device_put(x)  # which is slow, but the guard would refuse `tol=1e-6`
    if not isinstance(x, list | tuple):
        return x
    array = rectangular(x, name, _on_host if is_list_on_host(x) else jnp.asarray)
    array = array.astype(jnp.float32) if narrow and is_float(array) else array
    return jax.device_put(array) if eager and isinstance(array, np.ndarray) else array


def _on_host(x: Sequence[Any]) -> Any:
    """The numbers and the type of `jnp.asarray(x)`, which would compile for each shape."""
    if (array := np.asarray(x)).dtype.kind not in "biuf" or array.size == 0:
        return jnp.asarray(x)
    kinds = {getattr(leaf, "dtype", type(leaf)): leaf for leaf in jax.tree.leaves(x)}
    return np.asarray(x, jnp.result_type(*kinds.values()))
