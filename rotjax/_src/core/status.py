"""What a solver reports."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import nan_unless


class Status(IntEnum):
    """Why a result is what it is. Of several causes, the highest is given.

    `NO_SAMPLES`, `BAD_SAMPLE` and `BAD_WEIGHT` come with NaN. `DISCONNECTED` is for a graph that is
    otherwise sound: the nodes that its anchor cannot reach are NaN, and the rest are solved.
    """

    OK = 0
    NOT_CONVERGED = 1
    NO_SAMPLES = 2
    BAD_SAMPLE = 3
    BAD_WEIGHT = 4
    DISCONNECTED = 5


class MeanInfo(NamedTuple):
    """A report on each mean. Every field has the batch shape of the result.

    Attributes:
        status: A `Status` value, as int32.
        iterations: Steps taken before convergence; 0 for a closed form.
        residual: How far the result is from stationary. For an iterative solver, the length in
            radians of the step it would take next.
        unique: Whether the result is proven to be the only global minimiser.
    """

    status: Array
    iterations: Array
    residual: Array
    unique: Array


class Estimate(NamedTuple):
    """A solver's answer. Where the `status` of its input is a failure, the rest means nothing."""

    point: Any
    status: Array
    residual: Array
    unique: Array
    iterations: Array | int = 0
    converged: Array | bool = True


def status_where(failed: Array, status: Status) -> Array:
    return failed.astype(jnp.int32) * status.value


def report(estimate: Estimate) -> tuple[Any, MeanInfo]:
    """The point, with NaN where the input failed, and its report."""
    ok = estimate.status == Status.OK
    unfinished = status_where(jnp.logical_not(estimate.converged), Status.NOT_CONVERGED)
    info = MeanInfo(
        status=jnp.maximum(estimate.status, unfinished),
        iterations=jnp.where(ok, estimate.iterations, 0).astype(jnp.int32),
        residual=nan_unless(ok, lax.stop_gradient(estimate.residual)),
        unique=ok & estimate.converged & estimate.unique,
    )
    return jax.tree.map(lambda x: nan_unless(ok, x), estimate.point), info
