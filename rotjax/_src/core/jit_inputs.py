"""Where arguments come in: from what a user passes to what `jit` takes.

JAX narrows a NumPy array to 32 bits, and may read it after the call has returned. So every
argument passes through here first.
"""

from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..xla import is_guarded
from .arguments import brief, is_float, is_traced, rectangular, refuse_objects
from .narrowing import INDICES, check_positions, safe_to_narrow

POSITIONS = "T", "v"  # the arguments that hold poses or points in every function that has them
_COPIED = 2**18  # bytes, up to which a copy costs less than waiting for the result


def operands(given: dict[str, Any], positions: Collection[str] = POSITIONS) -> list[Any]:
    """Copies of the arguments as arrays, for a function that is not `compiled` itself."""
    return [copied(x) for x in prepared(given, (), positions).values()]


def prepared(
    given: dict[str, Any], static: Collection[str], positions: Collection[str]
) -> dict[str, Any]:
    """Options become hashable, and the rest becomes arrays that JAX can narrow without harm."""
    ready = {
        name: _option(name, x) if name in static else _operand(name, x, given)
        for name, x in given.items()
    }
    for name in positions:
        check_positions(name, ready.get(name))
    return ready


def copied(x: Any) -> Any:
    """An argument that the user can no longer overwrite."""
    if isinstance(x, np.ndarray):
        return x.copy()
    if x is None or isinstance(x, int | float | str | Array):
        return x
    return jax.tree.map(lambda y: y.copy() if isinstance(y, np.ndarray) else y, x)


def is_slow_to_copy(x: Any) -> bool:
    return isinstance(x, np.ndarray) and x.nbytes > _COPIED


def as_numpy(x: Any, name: str) -> np.ndarray:
    """A plain array in the machine's byte order, from whatever `np.asarray` takes."""
    if type(x) is not np.ndarray:
        if any(np.ma.is_masked(y) for y in jax.tree.leaves(x) if isinstance(y, np.ma.MaskedArray)):
            raise ValueError(
                f"`{name}` has masked entries, but JAX has no masked arrays. Fill them, as with "
                f"`.filled(0)`, and leave those samples out with `where` or a weight of 0"
            )
        x = rectangular(x, name, np.asarray)
    return x if x.dtype.isnative else x.astype(x.dtype.newbyteorder("="))


def as_numbers(x: Any, name: str) -> np.ndarray:
    """`as_numpy`, for an argument that holds numbers. A table may hold them as Python objects."""
    array = as_numpy(x, name)
    if array.dtype == object:
        array = rectangular(array.tolist(), name, np.asarray)
    if array.dtype == object and name in INDICES and all(type(y) is int for y in array.flat):
        array = array.clip(-(2**62), 2**62).astype(np.int64)
    if array.dtype == object:  # fractions, or integers beyond 64 bits
        array = rectangular(array, name, np.vectorize(float, [float]))
    if array.dtype.kind in "USMm":
        hint = f": pass rotjax.symmetry.group({x!r})" if name in ("group", "left") else ""
        raise TypeError(f"`{name}` must be an array of real numbers, got {brief(x)}{hint}")
    return array


def _option(name: str, x: Any) -> Any:
    """A hashable value. An array that is not traced will do, such as `ids.max() + 1`."""
    if x is None or isinstance(x, str | int):
        return x
    if is_traced(x):
        raise TypeError(f"`{name}` shapes the program, so it must be static, got a traced value")
    if isinstance(x, np.ndarray | Array):
        x = jax.device_get(x).tolist()
    return tuple(_option(name, item) for item in x) if isinstance(x, list | tuple) else x


def _operand(name: str, x: Any, given: dict[str, Any]) -> Any:
    if type(x) is np.ndarray:
        return safe_to_narrow(name, as_numbers(x, name))
    if x is None or isinstance(x, Array):
        return x
    refuse_objects(x, name)
    if isinstance(x, list | tuple):
        x = _stacked(name, x, given)
    elif not jax.tree_util.all_leaves([x]):
        return x  # a pytree, such as a `Plan`
    elif type(x) is not float and not (isinstance(x, int) and abs(x) < 2**31):
        return safe_to_narrow(name, as_numbers(x, name))
    # A transfer guard is meant for arrays, but would also refuse `tol=1e-6` or a list.
    return jax.device_put(x) if is_guarded() and not any(map(is_traced, given.values())) else x


def _stacked(name: str, x: list[Any] | tuple[Any, ...], given: dict[str, Any]) -> Any:
    """A list as one array. Like a Python float, it does not widen the arrays beside it."""
    leaves = jax.tree.leaves(x)
    if any(isinstance(leaf, Array) for leaf in leaves):
        array = rectangular(copied(x), name)
    else:
        array = safe_to_narrow(name, as_numbers(x, name))
    typed = (y for y in (*given.values(), *leaves) if isinstance(y, np.ndarray | Array))
    widest = max((y.dtype.itemsize for y in typed if is_float(y)), default=8)
    would_widen = widest <= 4 and jax.dtypes.canonicalize_dtype(array.dtype) == jnp.float64
    return array.astype(jnp.float32) if would_widen and name != "weights" else array
