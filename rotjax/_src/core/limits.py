"""Numbers that may be traced. One out of range raises if it is known, and else gives NaN."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .arguments import is_traced, real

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


def check_exponent(s: Any) -> None:
    """That of a power mean is one number, and in range if it is known."""
    if np.ndim(s) != 0:
        raise ValueError(f"`s` must be one number, got shape {np.shape(s)}")
    if not is_traced(s) and not 0 < abs(np.asarray(jax.device_get(s))) <= 1:
        raise ValueError(f"`s` must satisfy 0 < |s| <= 1, got {s}")
