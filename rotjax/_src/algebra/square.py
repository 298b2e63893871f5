"""Packed n×n matrices. Size 3 runs on components; other sizes use the library's linear algebra."""

import math
import operator
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..xla import SMALL, pack, unpack_matrix
from ..xla.lapack import decompose
from . import Matrix, matrix
from .scalar import eps, expand_like, max_abs, safe_sqrt
from .vector import dot

_OWN_PRODUCT = 4, 5, 6, 7  # sizes at which a CPU's library takes up to 15 times as long


def matmul(a: Array, b: Array) -> Array:
    """A product that compiles quickly where there are many."""
    if a.ndim == b.ndim and a.shape[-2:] == b.shape[-2:] and a.shape[-1] in _OWN_PRODUCT:
        return (a[..., None] * b[..., None, :, :]).sum(-2)
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def identity(like: Array) -> Array:
    n = like.shape[-1]
    return jnp.eye(n, dtype=like.dtype).reshape((1,) * (like.ndim - 2) + (n, n))


def inner(a: Array, b: Array) -> Array:
    """Σ aᵢⱼbᵢⱼ, with two axes of length 1."""
    return (a * b).sum((-2, -1), keepdims=True)


def reorthogonalize(m: Array, steps: int = 1) -> Array:
    """Newton-Schulz steps. Each squares the defect, and leaves the nearest rotation as it is."""

    def step(_: int, m: Array) -> Array:
        return m - 0.5 * matmul(m, matmul(m.mT, m) - identity(m))

    return lax.fori_loop(0, steps, step, m)


def orientation(m: Array) -> Array:
    """The sign of the determinant."""
    if m.shape[-1] > SMALL:
        return jnp.sign(decompose(jnp.linalg.det, m)[0])
    return jnp.sign(matrix.determinant(unpack_matrix(m)))


def is_finite(m: Array) -> Array:
    finite = jnp.isfinite(m)
    if max(m.shape[-2:]) > SMALL:
        return finite.all((-2, -1))
    rows = reduce(operator.and_, jnp.unstack(finite, axis=-1))  # a reduction would split the fusion
    return reduce(operator.and_, jnp.unstack(rows, axis=-1))


def zero_unless(ok: Array, m: Array) -> Array:
    return jnp.where(expand_like(ok, m), m, 0)


def largest_entry(m: Array) -> Array:
    if m.shape[-1] == 3:
        return max_abs(matrix.entries(unpack_matrix(m)))
    return jnp.abs(lax.stop_gradient(m)).max((-2, -1))


def defect(m: Array) -> Array:
    """The largest entry of |mᵀm − I|."""
    if m.shape[-1] > SMALL:
        return largest_entry(matmul(m.mT, m) - identity(m))
    columns = list(enumerate(matrix.transpose(unpack_matrix(m))))
    return max_abs(dot(a, b) - float(i == j) for i, a in columns for j, b in columns[i:])


def is_rotation(m: Array, tolerance: Array | float) -> Array:
    m = lax.stop_gradient(m)
    return is_finite(m) & (defect(m) <= tolerance) & (orientation(m) > 0)


def is_near_rotation(m: Array) -> Array:
    """The gross check: true for a rotation with each entry off by up to 1e-2."""
    n = m.shape[-1]
    if n == 3:
        return matrix.is_near_rotation(unpack_matrix(m))
    near = is_rotation(m, min(0.025 * math.sqrt(n), 0.15))
    return near if n == 2 else near & ~_is_pose(m)


def rows_are_near_rotation(m: Matrix) -> Array:
    return matrix.is_near_rotation(m) if len(m) == 3 else is_near_rotation(pack(m))


def _is_pose(m: Array) -> Array:
    """A short translation would pass for rounding, but for the exact zeros in the last row."""
    row, column = (
        jnp.abs(lax.stop_gradient(x)).max(-1) for x in (m[..., -1, :-1], m[..., :-1, -1])
    )
    return (row == 0) & (m[..., -1, -1] == 1) & (column > 16 * eps(m))


def distance(a: Array, b: Array, squared: bool) -> Array:
    """‖a − b‖ in the Frobenius norm. The batch axes broadcast without n² copies of the result."""

    @jax.checkpoint
    def add_entry(total: Array, entries: tuple[Array, Array]) -> tuple[Array, None]:
        return total + (entries[0] - entries[1]) ** 2, None

    a, b = (jnp.moveaxis(_flatten(m), -1, 0) for m in (a, b))
    total, _ = lax.scan(add_entry, jnp.zeros_like(a[0] - b[0]), (a, b))
    return total if squared else safe_sqrt(total)


def _flatten(m: Array) -> Array:
    return m.reshape(*m.shape[:-2], m.shape[-1] ** 2)
