"""The projected mean of samples that arrive over time: a running sum, kept to twice the digits."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import square
from ..algebra.scalar import eps, expand_like, unit_scale
from ..core.arguments import ArrayLike, Axes, DTypeLike, broadcast, float_type, lengths, read_number
from ..core.compiling import compiled
from ..core.jit_inputs import copied
from ..core.representations import MATRICES
from ..core.sample_inputs import along
from ..core.status import MaybeInfo, Status, optional_info, report, status_where
from ..xla import barrier, manual_axes, varying
from . import projected


class State(NamedTuple):
    """All that a running mean keeps of its samples. Its size does not grow with their number.

    Attributes:
        sums: Σ wᵢ Rᵢ by rows, and then Σ wᵢ, as `(..., 10)`.
        errors: What rounding has left out of `sums`, `(..., 10)`.
        status: `(...)`, as int32: `BAD_SAMPLE` or `BAD_WEIGHT` if one has come, and otherwise `OK`.
    """

    sums: Array
    errors: Array
    status: Array


def init(shape: int | Sequence[int] = (), dtype: DTypeLike = float) -> State:
    """The state of running means that have seen no sample.

    Args:
        shape: How many means to keep, as a batch shape.
        dtype: The type of the sums and of the mean. Half precision gives float32.

    Returns:
        A `State`. Until a sample comes, its mean is NaN with the status `NO_SAMPLES`.

    Examples:
        >>> import rotjax
        >>> print(rotjax.online.init(4).status.shape)
        (4,)
    """
    batch = lengths(shape, "shape")
    zeros = partial(jnp.zeros, (*batch, 10), float_type(dtype))
    state = State(zeros(), zeros(), jnp.zeros(batch, jnp.int32))
    # Inside `shard_map` each device has its own samples, and a `scan` cannot change a carry's type.
    # Of several axes, rotjax cannot know along which they vary.
    names = manual_axes()
    return varying(state, names) if len(names) == 1 else state


def update(
    state: State,
    R: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    decay: float | Array = 1.0,
) -> State:
    """Add samples to running means, after their earlier weights are multiplied by `decay`.

    The sums are compensated, so they do not stall or drift, however many calls add to them.

    A bad sample or a bad weight spoils its mean, as it does in `rotjax.projected_mean`. The mean
    stays NaN until a call with a `decay` of 0. To pass over bad samples, give
    `where=jnp.isfinite(rotjax.angle(R))`.

    Args:
        state: What `init`, `update` or `merge` returned.
        R: Sets of rotations `(..., N, 3, 3)`, whose other batch axes broadcast to the state's. For
            one new sample, pass `R[..., None, :, :]`.
        weights: How much each sample counts, in one scale for all calls. Shape `(N,)` runs along
            `axis`, and any other shape broadcasts against the batch. By default each counts 1.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        decay: One number from 0 to 1. The mean remembers about 1/(1 − decay) calls.

    Returns:
        A `State` of the same shape and type, so `jax.lax.scan` can carry it.

    Examples:
        >>> import rotjax
        >>> state = rotjax.online.init()
        >>> for angle in (0.1, 0.9):
        ...     state = rotjax.online.update(state, rotjax.exp([[0, 0, angle]]))
        >>> print(rotjax.angle(rotjax.online.mean(state)).round(4))
        0.5

    References:
        Knuth, "The Art of Computer Programming", volume 2, section 4.2.2, for the error of a sum.
    """
    return _update(*_checked(state, "state"), R, weights, axis, where, decay)


@compiled()
def _update(
    sums: Array,
    errors: Array,
    status: Array,
    R: ArrayLike,
    weights: ArrayLike | None,
    axis: Axes,
    where: ArrayLike | None,
    decay: float | Array,
) -> State:
    R = MATRICES.check(R).astype(sums.dtype)
    grouping = along(R.shape[:-2], "R", weights, where, axis)
    samples = projected.collect_matrices(R, grouping)
    if broadcast(state=status.shape, R=samples.status.shape) != status.shape:
        raise ValueError(
            f"the sets of `R` must broadcast to the batch shape {status.shape} of `state`, "
            f"got sets of the batch shape {samples.status.shape}"
        )
    is_shared = samples.status.ndim < status.ndim and grouping.shape[-1] != 1
    if is_shared and axis == -1 and grouping.shape[-1] in status.shape:
        raise ValueError(
            f"`R` of shape {R.shape} is ambiguous for a `state` of the batch shape {status.shape}. "
            f"Pass `R[..., None, :, :]` to give each mean one sample, or `R[None]` to give all of "
            f"them the same {grouping.shape[-1]} samples"
        )

    # `samples` has its weights in a scale of its own, which differs from call to call.
    total = jnp.where(samples.is_ok(), samples.total, 0)
    summed = samples._replace(total=jnp.ones_like(total)).average_raw(samples.points)
    added = jnp.concatenate([summed.reshape(*total.shape, 9), total[..., None]], -1)
    if grouping.weights is not None:
        factor = unit_scale(grouping.largest_weight(R.dtype))[..., None]
        added = (added.astype(factor.dtype) / factor).astype(R.dtype)
    added = square.zero_unless(samples.status <= Status.NO_SAMPLES, added)
    fault = jnp.where(samples.status == Status.NO_SAMPLES, 0, samples.status)

    decay, in_range = read_number(decay, "decay", sums)
    fault = jnp.maximum(fault, status_where(~in_range, Status.BAD_WEIGHT))
    # A product with a `decay` near 1 would lose what it takes away to rounding.
    kept = lax.stop_gradient(jnp.round(decay))
    status = jnp.where(decay > 0, status, 0)
    faded = _sum(State(kept * sums, decay * errors, status), (decay - kept) * sums)
    new = _sum(faded, jnp.broadcast_to(added, sums.shape))
    return new._replace(status=jnp.maximum(new.status, fault))


def merge(a: State, b: State) -> State:
    """The state that has seen the samples of two states, such as those of two workers.

    The order of `a` and `b` makes no difference, and that of several merges only one of rounding.

    Args:
        a: What `init`, `update` or `merge` returned.
        b: Another of the same batch shape and type.

    Returns:
        A `State` of that shape and type. A mean that is spoiled in either state is spoiled in it.

    Examples:
        >>> import rotjax
        >>> a = rotjax.online.update(rotjax.online.init(), rotjax.exp([[0, 0, 0.1]]))
        >>> b = rotjax.online.update(rotjax.online.init(), rotjax.exp([[0, 0, 0.9]]))
        >>> print(rotjax.angle(rotjax.online.mean(rotjax.online.merge(a, b))).round(4))
        0.5
    """
    a, b = _checked(a, "a"), _checked(b, "b")
    if a.sums.shape != b.sums.shape or a.sums.dtype != b.sums.dtype:
        given = " and ".join(f"{x.status.shape} of {x.sums.dtype}" for x in (a, b))
        raise ValueError(f"`a` and `b` must have one batch shape and type, got {given}")
    return _merge(a.sums, b.sums, a.errors + b.errors, jnp.maximum(a.status, b.status))


@compiled()
def _merge(a: Array, b: Array, errors: Array, status: Array) -> State:
    return _sum(State(a, errors, status), b)


@optional_info
def mean(state: State, *, return_info: bool = False) -> MaybeInfo[Array]:
    """The projected mean of all samples that a state has seen, as `rotjax.projected_mean` gives it.

    Args:
        state: What `init`, `update` or `merge` returned.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        Rotations `(..., 3, 3)`. With `return_info`, a pair of that and a `MeanInfo`. A mean that is
        spoiled gives NaN. So does one whose total weight has overflowed, or has faded below what
        the type can hold with all its digits, which in float32 is 1e-31.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.1], [0, 0, 0.9]])
        >>> state = rotjax.online.update(rotjax.online.init(), R)
        >>> print(rotjax.angle(rotjax.online.mean(state)).round(4))
        0.5
    """
    return _mean(*_checked(state, "state"), return_info)


@compiled()
def _mean(sums: Array, errors: Array, status: Array, return_info: bool) -> MaybeInfo[Array]:
    sums = sums + errors
    least = float(jnp.finfo(sums.dtype).tiny) / eps(sums)
    status = jnp.maximum(status, status_where(sums[..., 9] < least, Status.NO_SAMPLES))
    sums = jnp.where(expand_like(status == Status.OK, sums), sums, 1)
    # The projection ignores the scale, and the derivative of a quotient could overflow.
    average = (sums[..., :9] / lax.stop_gradient(sums[..., 9:])).reshape(*status.shape, 3, 3)
    return report(projected.from_average(average, status, 1.0), return_info)


def _sum(state: State, more: Array) -> State:
    """The state with `more` in its sums, and the exact error of that addition in its errors."""
    # Each term must be rounded once: a product that is fused into one use would spoil the error.
    total, error = _two_sum(*barrier((state.sums, more)))
    total, error = _two_sum(total, barrier(error + state.errors))
    finite = jnp.isfinite(total).all(-1)
    status = jnp.maximum(state.status, status_where(~finite, Status.BAD_WEIGHT))
    return State(square.zero_unless(finite, total), square.zero_unless(finite, error), status)


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    total = a + b
    of_b = total - a
    return total, lax.stop_gradient((a - (total - of_b)) + (b - of_b))


def _checked(state: Any, name: str) -> State:
    if not isinstance(state, State):
        raise TypeError(f"`{name}` must be a rotjax.online.State, got a {type(state).__name__}")
    sums, errors, status = map(jnp.asarray, copied(state))
    if not sums.shape == errors.shape == (*status.shape, 10):
        shapes = ", ".join(str(x.shape) for x in (sums, errors, status))
        raise ValueError(f"`{name}` must have shapes (..., 10), (..., 10), (...), got {shapes}")
    if sums.dtype not in (jnp.float32, jnp.float64):
        raise TypeError(f"`{name}` must hold float32 or float64 sums, got {sums.dtype}")
    return State(sums, errors, status)
