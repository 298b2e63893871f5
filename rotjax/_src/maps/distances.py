"""The bodies of the distances."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import extraction, metrics, quaternion, square
from ..algebra.scalar import nan_unless, wrap_angle
from ..algebra.vector import norm
from ..core.arguments import (
    ArrayLike,
    batch_shape,
    floats,
    one_of,
    same_rank,
    square_batch_shape,
    square_matrices,
)
from ..core.representations import MATRICES, AnySize, Matrices, Quaternions, read_vector
from ..xla.packing import unpack_matrix
from ..xla.storage import materialize
from . import so_n

_ANY_SIZE = ("chordal", "geodesic")


def angle(R: ArrayLike) -> Array:
    q, valid = extraction.from_matrix(unpack_matrix(MATRICES.check(R)), for_one_number=True)
    return nan_unless(valid, quaternion.angle(q))


def between(
    rep: Matrices | Quaternions, a: ArrayLike, b: ArrayLike, metric: str, squared: bool
) -> Array:
    one_of(metric, "metric", metrics.Metric)
    if rep is MATRICES and metric in _ANY_SIZE:
        a, b = square_matrices(a=a, b=b)
        if metric == "chordal":
            return _chordal(a, b, squared)
        if a.shape[-1] != 3:
            return _geodesic(a, b, squared)
    q, valid = rep.separation(*rep.check_pair(a, b))
    return nan_unless(valid, metrics.distance(q, metric, squared))


def pairwise(a: ArrayLike, b: ArrayLike, metric: str, squared: bool) -> Array:
    one_of(metric, "metric", metrics.Metric)
    a, b = floats(a=a, b=b)
    size = 3
    if metric in _ANY_SIZE:
        square_batch_shape(a, "a")
        size = a.shape[-1]
    for name, x in (("a", a), ("b", b)):
        if not batch_shape(x, name, size, size):
            raise ValueError(f"`{name}` must be a set of rotations (..., N, n, n), got {x.shape}")
    a, b = same_rank(a=(a, a.shape[-3:]), b=(b, b.shape[-3:]))
    rows, columns = a[..., :, None, :, :], b[..., None, :, :, :]
    if metric == "chordal":
        return _chordal(rows, columns, squared)
    if size != 3:
        one_row = jax.checkpoint(lambda x: _geodesic(x, b, squared))
        return jnp.moveaxis(lax.map(one_row, jnp.moveaxis(rows, -4, 0)), 0, -2)
    (p, rows_valid), (q, columns_valid) = MATRICES.read(rows), MATRICES.read(columns)
    values = metrics.distance(quaternion.separation(p, q), metric, squared)
    return nan_unless(rows_valid & columns_valid, values)


def between_euler_angles(a: ArrayLike, b: ArrayLike) -> Array:
    a, b = floats(angles_a=a, angles_b=b)
    a, b = same_rank(angles_a=(a, (3,)), angles_b=(b, (3,)))
    difference, valid = read_vector(a - b)
    return nan_unless(valid, norm(tuple(wrap_angle(x)[0] for x in difference)))


def _geodesic(a: Array, b: Array, squared: bool) -> Array:
    (a, a_valid), (b, b_valid) = map(AnySize(a.shape[-1]).read, (a, b))
    return nan_unless(a_valid & b_valid, so_n.distance(a, b, squared))


def _chordal(a: Array, b: Array, squared: bool) -> Array:
    a_valid, b_valid = square.is_near_rotation(a), square.is_near_rotation(b)
    if a.shape != b.shape:  # then each is read many times
        a_valid, b_valid = materialize((a_valid, b_valid))
    values = square.distance(square.or_zero(a_valid, a), square.or_zero(b_valid, b), squared)
    if a.shape[-1] <= 3:  # beyond that, several planes can each hold a half turn
        values = metrics.within_range(values, "chordal", squared)
    return nan_unless(a_valid & b_valid, values)
