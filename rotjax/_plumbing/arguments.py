"""Checks on what is known at trace time: types, shapes and options."""

import operator
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.export import is_symbolic_dim

ArrayLike: TypeAlias = jax.typing.ArrayLike | Sequence[Any]
Shape: TypeAlias = tuple[int, ...]
Axes: TypeAlias = int | Sequence[int] | None


def is_traced(x: Any) -> bool:
    return isinstance(x, jax.core.Tracer)


def is_at_least(size: Any, least: int) -> bool:
    """A symbolic size must be sure to be, as `n + 1` is sure to be at least 2."""
    try:
        return size >= least
    except jax.errors.InconclusiveDimensionOperation:
        return False


def refuse_objects(x: Any, name: str) -> None:
    """Another library's rotation may pass for a sequence, or for a pytree."""
    if hasattr(x, "as_matrix"):
        method = "`.as_quat()`" if name == "q" else "`.as_matrix()`"
        raise TypeError(f"`{name}` must be an array, got a {type(x).__name__}: pass its {method}")
    if isinstance(x, list | tuple) and x:
        refuse_objects(x[0], name)


def real(x: Any, name: str) -> Array:
    refuse_objects(x, name)
    if x is None:
        raise TypeError(f"`{name}` must be an array of real numbers, got None")
    array = jnp.asarray(x)
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, jnp.bool)):
        raise TypeError(f"`{name}` must be an array of real numbers, got dtype {array.dtype}")
    return array


def floats(**given: Any) -> tuple[Array, ...]:
    """The arguments in one floating type of at least 32 bits. Integers do not widen it."""
    arrays = [real(x, name) for name, x in given.items()]
    floating = [x for x in arrays if jnp.issubdtype(x.dtype, jnp.floating)]
    # Python's own floats count only if there are no others.
    sizes = [x.dtype.itemsize for x in floating if not jax.typeof(x).weak_type]
    dtype = float_type(jnp.float32 if sizes and max(sizes) <= 4 else float)
    return tuple(x.astype(dtype) for x in arrays)


def batch_shape(x: Array, name: str, *trailing: int) -> Shape:
    """The batch shape of `x`, whose last axes must be `trailing`."""
    rank = x.ndim - len(trailing)
    if rank < 0 or x.shape[rank:] != trailing:
        expected = ", ".join(map(str, trailing))
        hint = _quaternion_hint(x) if trailing == (3, 3) else ""
        raise ValueError(f"`{name}` must have shape (..., {expected}), got {x.shape}{hint}")
    return x.shape[:rank]


def square_batch_shape(x: Array, name: str, smallest: int = 2) -> Shape:
    if (
        x.ndim < 2
        or x.shape[-1] != x.shape[-2]
        or integer(x.shape[-1], f"{name}.shape[-1]") < smallest
    ):
        hint = _quaternion_hint(x) if smallest == 2 else ""
        raise ValueError(
            f"`{name}` must have shape (..., n, n) with n >= {smallest}, got {x.shape}{hint}"
        )
    return x.shape[:-2]


def _quaternion_hint(x: Array) -> str:
    return "; for quaternions use rotjax.quat" if x.shape[-1:] == (4,) else ""


def item(x: Any, name: str, *trailing: int) -> Array:
    """A lone array argument, as floats with the last axes `trailing`."""
    (array,) = floats(**{name: x})
    batch_shape(array, name, *trailing)
    return array


def element(x: Any, name: str) -> Array:
    """Rotations or poses, in three dimensions."""
    (array,) = floats(**{name: x})
    if array.shape[-2:] not in ((3, 3), (4, 4)):
        raise ValueError(
            f"`{name}` must have shape (..., 3, 3), or (..., 4, 4) for poses, "
            f"got {array.shape}{_quaternion_hint(array)}"
        )
    return array


def together(**given: tuple[Array, Shape]) -> tuple[Array, ...]:
    """Arrays with the last axes given beside them, and batch shapes of one rank that broadcast."""
    batches = {name: batch_shape(x, name, *trailing) for name, (x, trailing) in given.items()}
    rank = len(broadcast(**batches))
    return tuple(at_rank(x, rank + len(trailing)) for x, trailing in given.values())


def at_rank(x: Array, rank: int) -> Array:
    return jnp.expand_dims(x, range(rank - x.ndim))


def with_vector(x: ArrayLike, name: str, trailing: Shape, v: ArrayLike) -> tuple[Array, ...]:
    x, v = floats(**{name: x, "v": v})
    return together(**{name: (x, trailing), "v": (v, (3,))})


def squares(smallest: int = 2, **given: ArrayLike) -> tuple[Array, ...]:
    """Square matrices of one size, `together`."""
    arrays = dict(zip(given, floats(**given)))
    name, first = next(iter(arrays.items()))
    square_batch_shape(first, name, smallest)
    return together(**{name: (x, first.shape[-2:]) for name, x in arrays.items()})


def broadcast(**batches: Shape) -> Shape:
    try:
        return jnp.broadcast_shapes(*batches.values())
    except (TypeError, ValueError):
        listed = " and ".join(f"`{name}` {shape}" for name, shape in batches.items())
        raise ValueError(f"batch shapes must broadcast, got {listed}") from None


def one_of(value: Any, name: str, literal: Any) -> None:
    if value not in (choices := get_args(literal)):
        raise ValueError(f"`{name}` must be one of {', '.join(map(repr, choices))}, got {value!r}")


def integer(value: Any, name: str, least: int | None = None) -> int:
    if is_symbolic_dim(value):
        raise ValueError(f"`{name}` must be concrete, as it shapes the program, got {value}")
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"`{name}` must be an integer, got {value!r}")
    if least is not None and value < least:
        raise ValueError(f"`{name}` must be at least {least}, got {value}")
    return operator.index(value)


def length(value: Any, name: str) -> Any:
    """That of an axis, which may be symbolic."""
    return value if is_symbolic_dim(value) else integer(value, name, least=0)


def lengths(shape: Any, name: str) -> Shape:
    given = shape if isinstance(shape, Sequence) else (shape,)
    return tuple(length(x, name) for x in given)


def float_type(dtype: Any) -> type:
    """The type that a requested one is computed in."""
    if not jnp.issubdtype(dtype, jnp.floating):
        raise TypeError(f"`dtype` must be a floating type, got {jnp.dtype(dtype)}")
    return jnp.float64 if jax.dtypes.canonicalize_dtype(dtype).itemsize == 8 else jnp.float32


def batch_axis(axis: Any, batch: Shape, name: str) -> int:
    """`axis` as a negative index into `batch`."""
    axis = integer(axis, "axis")
    if not batch:
        raise ValueError(f"`{name}` must have a batch axis to run along, got a single item")
    if not -len(batch) <= axis < len(batch):
        raise ValueError(f"`axis` must index the batch shape {batch} of `{name}`, got {axis}")
    return axis % len(batch) - len(batch)


def batch_axes(axis: Axes, batch: Shape, name: str) -> Shape:
    """One axis, several or with None all, as negative indices into `batch` in rising order."""
    if axis is None:
        axis = range(max(len(batch), 1))
    given = axis if isinstance(axis, Sequence) else (axis,)
    axes = sorted({batch_axis(x, batch, name) for x in given})
    if not axes or len(axes) < len(given):
        raise ValueError(f"`axis` must name at least one axis, and none twice, got {axis}")
    return tuple(axes)


def fixed_axes(seq: str, shortest: int) -> tuple[list[int], int]:
    """The same turns about fixed axes, and -1 if that reverses their order, else 1."""
    if not isinstance(seq, str):
        raise TypeError(f"`seq` must be a string such as 'xyz', got {seq!r}")
    one_case = set(seq) <= set("xyz") or set(seq) <= set("XYZ")
    if not one_case or not shortest <= len(seq) <= 3 or any(a == b for a, b in pairwise(seq)):
        count = "3" if shortest == 3 else "1 to 3"
        raise ValueError(
            f"`seq` must be {count} axes from 'xyz' or from 'XYZ', none twice in a row, got {seq!r}"
        )
    order = -1 if seq.isupper() else 1
    return ["xyz".index(axis) for axis in seq.lower()[::order]], order


def euler_angles(angles: ArrayLike, count: int, degrees: bool) -> Array:
    """In radians. For one axis a bare number will do."""
    (angles,) = floats(angles=angles)
    angles = angles[None] if angles.ndim == 0 and count == 1 else angles
    batch_shape(angles, "angles", count)
    return jnp.deg2rad(angles) if degrees else angles


def rounding(x: Any) -> float:
    """The eps of the type that `x` came in, or 0 if that is no float."""
    dtype = jnp.result_type(x)
    return float(jnp.finfo(dtype).eps) if jnp.issubdtype(dtype, jnp.floating) else 0.0


def check_function(f: Any) -> None:
    if not callable(f):
        raise TypeError(f"`f` must be a function, got {f!r}")


def check_exponent(s: Any) -> None:
    """That of a power mean is one number, and in range if it is known."""
    if np.ndim(s) != 0:
        raise ValueError(f"`s` must be one number, got shape {np.shape(s)}")
    if not is_traced(s) and not 0 < abs(np.asarray(jax.device_get(s))) <= 1:
        raise ValueError(f"`s` must satisfy 0 < |s| <= 1, got {s}")


LIMITS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    **dict.fromkeys(("atol", "max_iter", "tol"), ("at least 0", lambda x: x >= 0)),
    "threshold": ("positive", lambda x: x > 0),
    "level": ("between 0 and 1", lambda x: (x > 0) & (x < 1)),
}


def read_limit(value: Any, name: str, like: Array) -> tuple[Array, Array]:
    """A limit that may be traced, in the type of `like`, and whether it is in range; ½ if not."""
    number = real(value, name).astype(like.dtype)
    valid = LIMITS[name][1](number)
    return jnp.where(valid, number, 0.5), valid


def check_limit(value: Any, name: str) -> None:
    """A limit, such as a tolerance, must be one number, and in its range if it is known."""
    if value is None and name != "max_iter":
        return
    array = value if is_traced(value) else np.asarray(jax.device_get(value))
    counts = name == "max_iter"
    if array.ndim != 0 or array.dtype.kind not in ("iu" if counts else "iuf"):
        raise TypeError(f"`{name}` must be {'an integer' if counts else 'a number'}, got {value!r}")
    wanted, holds = LIMITS[name]
    if not is_traced(value) and not holds(array):
        raise ValueError(f"`{name}` must be {wanted}, got {value}")
