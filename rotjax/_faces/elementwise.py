"""The bodies of the maps that matrices and quaternions share."""

from typing import TypeVar

import jax
from jax import Array

from .._kernels import metrics, quaternion
from .._kernels.layout import unpack
from .._kernels.scalar import one_or_nan
from .arguments import ArrayLike, batch_shape, broadcast, floats, item, one_of, real
from .forms import Form

T = TypeVar("T")


def spoil(valid: Array, values: T) -> T:
    """Components, with NaN in the items that are not `valid`."""
    return jax.tree.map(lambda x: x * one_or_nan(valid, x), values)


def pair(form: Form, a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    a, b = floats(a=a, b=b)
    broadcast(a=form.batch(a, "a"), b=form.batch(b, "b"))
    return a, b


def with_vector(
    x: ArrayLike, name: str, trailing: tuple[int, ...], v: ArrayLike
) -> tuple[Array, Array]:
    x, v = floats(**{name: x, "v": v})
    broadcast(**{name: batch_shape(x, name, *trailing), "v": batch_shape(v, "v", 3)})
    return x, v


def exp(form: Form, w: ArrayLike) -> Array:
    return form.write(quaternion.exp(unpack(item(w, "w", 3))))


def slerp(form: Form, a: ArrayLike, b: ArrayLike, t: ArrayLike) -> Array:
    a, b = floats(a=a, b=b)
    t = real(t, "t").astype(a.dtype)
    broadcast(a=form.batch(a, "a"), b=form.batch(b, "b"), t=t.shape)
    (start, start_valid), (end, end_valid) = form.read(a), form.read(b)
    return form.write(quaternion.slerp(start, end, spoil(start_valid & end_valid, t)))


def distance(form: Form, a: ArrayLike, b: ArrayLike, metric: str, squared: bool) -> Array:
    one_of(metric, "metric", metrics.NAMES)
    q, valid = form.separation(*pair(form, a, b))
    return spoil(valid, metrics.distance(q, metric, squared))
