"""The bodies of the maps that matrices and quaternions share."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from .._hints.packing import Vector, pack, unpack
from .._kernels import quaternion
from .._kernels.vector import dot, select
from .arguments import ArrayLike, broadcast, floats, item, real, with_vector
from .forms import Form, pack_valid, read_rotation_vector, read_vector


def exp(form: Form, w: ArrayLike) -> Array:
    return form.write(quaternion.exp(unpack(item(w, "w", 3))))


def log(form: Form, x: ArrayLike) -> Array:
    q, valid = form.read(form.check(x))
    return pack_valid(quaternion.log(q), valid)


def power(form: Form, x: ArrayLike, s: ArrayLike) -> Array:
    x = form.check(x)
    s, s_valid = _read_multiple(s, "s", x)
    broadcast(**{form.name: form.batch(x), "s": s.shape})
    q, valid = form.read(x)
    return form.write(quaternion.power(q, s), valid & s_valid)


def slerp(form: Form, a: ArrayLike, b: ArrayLike, t: ArrayLike) -> Array:
    a, b = floats(a=a, b=b)
    t, t_valid = _read_multiple(t, "t", a)
    broadcast(a=form.batch(a, "a"), b=form.batch(b, "b"), t=t.shape)
    (start, start_valid), (end, end_valid) = form.read(a), form.read(b)
    return form.write(quaternion.slerp(start, end, t), start_valid & end_valid & t_valid)


def _read_multiple(s: ArrayLike, name: str, like: Array) -> tuple[Array, Array]:
    """A multiple of an angle, and where the square of the product is sure to be finite."""
    s = real(s, name).astype(like.dtype)
    valid = 16 * s * s < jnp.inf
    return jnp.where(valid, s, 0), valid


def of_rotation_vector(kernel: Callable[[Vector], Any], w: ArrayLike) -> Array:
    """For a kernel that makes NaN of a bad vector by itself, so only the gradient needs a mask."""
    components = unpack(item(w, "w", 3))
    valid = dot(components, components) < jnp.inf
    return pack(kernel(select(valid, components, lax.stop_gradient(components))))


def of_turned_vector(kernel: Callable[[Vector, Vector], Any], w: ArrayLike, v: ArrayLike) -> Array:
    w, v = with_vector(w, "w", (3,), v)
    (turn, turn_valid), (vector, valid) = read_rotation_vector(w), read_vector(v)
    return pack_valid(kernel(turn, vector), turn_valid & valid)
