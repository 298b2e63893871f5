"""Checks on what is known at trace time: types, shapes, options and numbers."""

import contextlib
import math
import operator
import sys
import textwrap
import traceback
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.export import is_symbolic_dim
from typing_extensions import TypeAliasType

# Unlike a plain alias, these print as their names in a signature.
ArrayLike = TypeAliasType("ArrayLike", jax.typing.ArrayLike | Sequence[Any])
DTypeLike = TypeAliasType("DTypeLike", jax.typing.DTypeLike)
Shape: TypeAlias = tuple[int, ...]
Axes: TypeAlias = int | Sequence[int] | None
AxisName: TypeAlias = Hashable | None


# Numbers that may be traced. One out of its range raises if it is known. If it is traced it gives
# NaN, except that such a `tol` or `max_iter` only keeps a search from converging.
RANGES: dict[str, tuple[str, Callable[[Any], Any]]] = {
    **dict.fromkeys(("atol", "max_iter", "tol"), ("at least 0", lambda x: x >= 0)),
    "threshold": ("positive", lambda x: x > 0),
    "decay": ("from 0 to 1", lambda x: (x >= 0) & (x <= 1)),
    "level": ("between 0 and 1", lambda x: (x > 0) & (x < 1)),
}


@dataclass(frozen=True)
class PaddedLength:
    """What a function gets for a static length, such as `num_nodes`, if its call is padded."""

    padded: int
    unpadded: Array


@jax.tree_util.register_static
@dataclass(frozen=True)
class Automatic:
    """What a function gets for a number that was given as "auto", as `jit` takes no string."""


def unpadded_length(value: Any, otherwise: Any) -> Any:
    return value.unpadded if isinstance(value, PaddedLength) else otherwise


def warn(message: str) -> None:
    """A warning at the user's own call."""
    frames, folder = traceback.walk_stack(sys._getframe()), str(Path(__file__).parents[1])
    inside = takewhile(lambda x: x[0].f_code.co_filename.startswith(folder), frames)
    warnings.warn(message, stacklevel=1 + len(list(inside)))


def is_traced(x: Any) -> bool:
    return isinstance(x, jax.core.Tracer)


def is_float(x: Any) -> bool:
    return jnp.issubdtype(x.dtype, jnp.floating)


def is_at_least(size: Any, least: int) -> bool:
    """A symbolic size must be sure to be, as `n + 1` is sure to be at least 2."""
    try:
        return size >= least
    except jax.errors.InconclusiveDimensionOperation:
        return False


def brief(value: Any) -> str:
    """A value for an error message. A static array has become nested tuples by now."""
    if isinstance(value, np.ndarray | Array | list | tuple):
        with contextlib.suppress(TypeError, ValueError):  # it may be ragged
            if math.prod(shape := np.shape(value)) > 6:
                return f"an array of shape {shape}"
    text = " ".join(repr(value).split())
    return text if len(text) <= 80 else f"{text[:77]}..."


def refuse_objects(x: Any, name: str) -> None:
    """Another library's rotation may pass for a sequence, or for a pytree."""
    if hasattr(x, "as_matrix"):
        method = "`.as_quat()`" if name == "q" else "`.as_matrix()`"
        raise TypeError(f"`{name}` must be an array, got a {type(x).__name__}: pass its {method}")
    if isinstance(x, list | tuple) and x:
        refuse_objects(x[0], name)


def rectangular(x: Any, name: str, convert: Callable[[Any], Any] = jnp.asarray) -> Any:
    try:
        return convert(x)
    except (TypeError, ValueError, RuntimeError) as error:  # the last is PyTorch's
        cause = textwrap.shorten(str(error), 200)
        raise ValueError(f"`{name}` must be a regular array of numbers: {cause}") from None


def real(x: Any, name: str) -> Array:
    refuse_objects(x, name)
    if x is None:
        raise TypeError(f"`{name}` must be an array of real numbers, got None")
    array = rectangular(x, name) if isinstance(x, list | tuple) else jnp.asarray(x)
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, jnp.bool)):
        raise TypeError(f"`{name}` must be an array of real numbers, got dtype {array.dtype}")
    return array


def floats(**given: Any) -> tuple[Array, ...]:
    """The arguments in one floating type of at least 32 bits. Integers do not widen it."""
    arrays = [real(x, name) for name, x in given.items()]
    # Python's own floats count only if there are no others.
    sizes = [x.dtype.itemsize for x in arrays if is_float(x) and not jax.typeof(x).weak_type]
    dtype = float_type(jnp.float32 if sizes and max(sizes) <= 4 else float)
    return tuple(x.astype(dtype) for x in arrays)


def batch_shape(x: Array, name: str, *trailing: int) -> Shape:
    """The batch shape of `x`, whose last axes must be `trailing`."""
    rank = x.ndim - len(trailing)
    if rank < 0 or x.shape[rank:] != trailing:
        expected = ", ".join(map(str, trailing))
        hint = _hint(x) if trailing == (3, 3) else ""
        raise ValueError(f"`{name}` must have shape (..., {expected}), got {x.shape}{hint}")
    return x.shape[:rank]


def square_batch_shape(x: Array, name: str, smallest: int = 2) -> Shape:
    is_square = x.ndim >= 2 and x.shape[-1] == x.shape[-2]
    if not is_square or integer(x.shape[-1], f"{name}.shape[-1]") < smallest:
        hint = _hint(x) if smallest == 2 else ""
        raise ValueError(
            f"`{name}` must have shape (..., n, n) with n >= {smallest}, got {x.shape}{hint}"
        )
    return x.shape[:-2]


def _hint(x: Array) -> str:
    """What to do with an array that holds no 3 × 3 matrices."""
    if x.shape[-2:] == (4, 4):
        poses = "; for poses use rotjax.rigid, or pass their rotations `T[..., :3, :3]`"
        return poses if x.ndim > 2 else f"{poses}, and for quaternions use rotjax.quat"
    if x.shape[-2:] == (3, 4):
        return "; for quaternions use rotjax.quat, and for poses add a last row for rotjax.rigid"
    return "; for quaternions use rotjax.quat" if x.shape[-1:] == (4,) else ""


def float_array(x: Any, name: str, *trailing: int) -> Array:
    """A lone array argument, as floats with the last axes `trailing`."""
    (array,) = floats(**{name: x})
    batch_shape(array, name, *trailing)
    return array


def group_element(x: Any, name: str) -> Array:
    """Rotations or poses, in three dimensions."""
    (array,) = floats(**{name: x})
    if array.shape[-2:] not in ((3, 3), (4, 4)):
        raise ValueError(
            f"`{name}` must have shape (..., 3, 3), or (..., 4, 4) for poses, "
            f"got {array.shape}{_hint(array)}"
        )
    return array


def same_rank(**given: tuple[Array, Shape]) -> tuple[Array, ...]:
    """Arrays with the last axes given beside them, and batch shapes of one rank that broadcast."""
    batches = {name: batch_shape(x, name, *trailing) for name, (x, trailing) in given.items()}
    rank = len(broadcast(**batches))
    return tuple(at_rank(x, rank + len(trailing)) for x, trailing in given.values())


def at_rank(x: Array, rank: int) -> Array:
    return jnp.expand_dims(x, range(rank - x.ndim))


def with_vector(x: ArrayLike, name: str, trailing: Shape, v: ArrayLike) -> tuple[Array, ...]:
    x, v = floats(**{name: x, "v": v})
    return same_rank(**{name: (x, trailing), "v": (v, (3,))})


def square_matrices(smallest: int = 2, **given: ArrayLike) -> tuple[Array, ...]:
    """Square matrices of one size, `together`."""
    arrays = dict(zip(given, floats(**given)))
    name, first = next(iter(arrays.items()))
    square_batch_shape(first, name, smallest)
    return same_rank(**{name: (x, first.shape[-2:]) for name, x in arrays.items()})


def broadcast(**batches: Shape) -> Shape:
    try:
        return jnp.broadcast_shapes(*batches.values())
    except (TypeError, ValueError):
        listed = " and ".join(f"`{name}` {shape}" for name, shape in batches.items())
        raise ValueError(f"batch shapes must broadcast, got {listed}") from None


def one_of(value: Any, name: str, literal: Any) -> None:
    choices = get_args(literal)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"`{name}` must be one of {', '.join(map(repr, choices))}, got {brief(value)}"
        )


def flag(value: Any, name: str) -> Any:
    if isinstance(value, str | bytes):  # which would always be true
        raise TypeError(f"`{name}` must be True or False, got the text {brief(value)}")
    return value


def integer(value: Any, name: str, least: int | None = None) -> int:
    if isinstance(value, PaddedLength):
        return value.padded
    if is_symbolic_dim(value):
        raise ValueError(f"`{name}` must be concrete, as it shapes the program, got {value}")
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"`{name}` must be an integer, got {brief(value)}")
    if least is not None and value < least:
        raise ValueError(f"`{name}` must be at least {least}, got {value}")
    return operator.index(value)


def length(value: Any, name: str) -> Any:
    """The length of an axis, which may be symbolic."""
    return value if is_symbolic_dim(value) else integer(value, name, least=0)


def lengths(shape: Any, name: str) -> Shape:
    given = shape if isinstance(shape, Sequence) else (shape,)
    return tuple(length(x, name) for x in given)


def float_type(dtype: Any) -> type:
    """The type that a requested one is computed in."""
    if isinstance(dtype, tuple):
        raise TypeError(f"`dtype` must be a floating type, got {brief(dtype)}")
    if not jnp.issubdtype(dtype, jnp.floating):
        raise TypeError(f"`dtype` must be a floating type, got {jnp.dtype(dtype)}")
    return jnp.float64 if jax.dtypes.canonicalize_dtype(dtype).itemsize == 8 else jnp.float32


def input_eps(x: Any) -> float:
    """The eps of the type that `x` came in, or 0 if that is no float."""
    dtype = jnp.result_type(x)
    return float(jnp.finfo(dtype).eps) if jnp.issubdtype(dtype, jnp.floating) else 0.0


def read_number(value: Any, name: str, like: Array) -> tuple[Array, Array]:
    """One of `RANGES` in the type of `like`, and whether it is in range. If not, ½ stands in."""
    number = real(value, name).astype(like.dtype)
    valid = RANGES[name][1](number)
    return jnp.where(valid, number, 0.5), valid


def check_number(value: Any, name: str) -> None:
    """One of `RANGES` must be a single number, and in its range if it is known."""
    if isinstance(value, Automatic) or (value is None and name != "max_iter"):
        return
    array = value if is_traced(value) else np.asarray(jax.device_get(value))
    is_count = name == "max_iter"
    if array.ndim != 0 or array.dtype.kind not in ("iu" if is_count else "iuf"):
        raise TypeError(
            f"`{name}` must be {'an integer' if is_count else 'a number'}, got {brief(value)}"
        )
    wanted, holds = RANGES[name]
    if not is_traced(value) and not holds(array):
        raise ValueError(f"`{name}` must be {wanted}, got {value}")
