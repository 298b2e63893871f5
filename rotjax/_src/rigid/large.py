"""Poses in five dimensions or more, which stay packed: entry by entry, they take long to compile.

A translation is a row `(..., 1, n)` here.
"""

import jax.numpy as jnp
from jax import Array

from ..algebra import square
from ..core.samples import Grouping, collect
from ..core.status import Estimate
from ..means import projected
from ..xla import barrier


def is_large(T: Array) -> bool:
    return T.shape[-1] - 1 > square.SMALL


def split(T: Array) -> tuple[Array, Array]:
    return T[..., :-1, :-1], T[..., :-1, -1:].mT


def join(R: Array, t: Array) -> Array:
    margins = [(0, 0)] * (R.ndim - 2)
    T = jnp.pad(R, [*margins, (0, 1), (0, 1)]) + jnp.pad(t.mT, [*margins, (0, 1), (R.shape[-1], 0)])
    return T + _corner(T)


def read(T: Array) -> tuple[Array, Array, Array]:
    """The rotations and translations, with zeros in place of a bad pose, and which are valid."""
    last_row = square.largest_entry((T - _corner(T))[..., -1:, :])
    valid = barrier(square.is_near_rotation(split(T)[0]) & square.is_finite(T) & (last_row <= 1e-2))
    return *split(square.or_zero(valid, T)), valid


def inverse(T: Array) -> Array:
    R, t = split(T)
    return join(R.mT, -offset(R, t, "right"))


def apply(T: Array, v: Array) -> Array:
    R, t = split(T)
    return square.matmul(v, R.mT) + t


def offset(R: Array, t: Array, invariance: str) -> Array:
    """What the metrics compare: t on the left, Rᵀt on the right."""
    return t if invariance == "left" else square.matmul(t, R)


def mean(T: Array, grouping: Grouping, invariance: str) -> Estimate:
    R, t, valid = read(T)
    samples = collect((R, offset(R, t, invariance)), valid, grouping)
    estimate = projected.mean_of_matrices(samples._replace(points=samples.points[0]), "auto")
    t = offset(estimate.point.mT, samples.average(samples.points[1]), invariance)
    return estimate._replace(point=join(estimate.point, t))


def _corner(like: Array) -> Array:
    return jnp.zeros_like(square.identity(like)).at[..., -1, -1].set(1)
