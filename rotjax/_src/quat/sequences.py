"""Sequences of quaternions."""

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion
from ..algebra.scalar import nan_unless
from ..algebra.vector import dot
from ..core import layouts
from ..core.arguments import ArrayLike
from ..core.compiling import compiled
from ..core.representations import Quaternions
from ..core.sample_inputs import batch_axis
from ..sequences.cumulative import accumulate_in
from ..sequences.interpolation import interpolate_in
from ..sequences.timestamps import DurationLike, TimesLike
from ..xla import unpack, with_auto_axes


@compiled(layout=layouts.batched(q=1))
def unwrap(q: ArrayLike, *, axis: int = -1, scalar_first: bool = False) -> Array:
    """Quaternions with their signs flipped so that none jumps along a sequence.

    Each gets a non-negative dot product with the one before. The first keeps its sign.

    Args:
        q: Sequences of quaternions `(..., N, 4)` of any sign and any non-zero norm.
        axis: The batch axis along which the sequence runs.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Quaternions shaped as `q`, at the same norms. A bad one becomes NaN and is stepped over.

    Examples:
        >>> import rotjax
        >>> print(rotjax.quat.unwrap([[1, 2, 3, 4], [-1, -2, -3, -5]]))
        [[1. 2. 3. 4.]
         [1. 2. 3. 5.]]
    """
    rep = Quaternions(scalar_first)
    q = rep.check(q)
    axis = batch_axis(axis, q.shape[:-1], "q") + q.ndim - 1
    if q.size == 0:
        return q

    def flipped(q: Array) -> Array:
        components, valid = rep.rescaled(unpack(q))
        return nan_unless(valid, _continuous_signs(components, valid, axis)[..., None] * q)

    return with_auto_axes(flipped, q, q.ndim - 1)


def _continuous_signs(q: Quaternion, valid: Array, axis: int) -> Array:
    """The signs that put each quaternion on the side of the last valid one before it."""
    index = lax.broadcasted_iota(jnp.int32, valid.shape, axis)
    latest = lax.cummax(jnp.where(valid, index, -1), axis)
    before = jnp.where(index > 0, jnp.roll(latest, 1, axis), -1)
    previous = tuple(jnp.take_along_axis(x, jnp.maximum(before, 0), axis) for x in q)
    flips = lax.cumsum((valid & (before >= 0) & (dot(q, previous) < 0)).astype(jnp.int32), axis)
    return (1 - 2 * (flips & 1)).astype(q[0].dtype)


def interpolate(
    times: TimesLike,
    q: ArrayLike,
    new_times: TimesLike,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    max_gap: DurationLike | None = None,
    scalar_first: bool = False,
) -> Array:
    """Quaternions at new times, by slerp between the keyframes on either side.

    Outside the keyframes the first or the last is held, as in `jnp.interp`.

    Times may be floats, integers or `datetime64`. NumPy arrays and lists keep all their digits, so
    Unix seconds and nanoseconds work as they are, also when a jitted function closes over them. As
    JAX arrays or arguments of `jit` they have 32 bits unless `jax_enable_x64` is on, so subtract an
    origin first. A result is NaN where rounding could move a step by more than 3%.

    Args:
        times: The keyframes' times `(N,)`. They must never decrease, or the result is NaN. Of equal
            times the last counts.
        q: The keyframes `(..., N, 4)`, of any sign and any non-zero norm.
        new_times: The times to evaluate at, of any shape `(*M)`.
        axis: The batch axis along which the keyframes run.
        where: Booleans `(N,)` or `(..., N)` that say which keyframes count, in each sequence on
            its own. One that does not count is passed over, and may hold anything, as may its time.
        max_gap: The result is NaN between keyframes that are farther apart than this, and farther
            than this beyond the ends. It is in the unit of `times`. For `datetime64` it is a
            `timedelta64`, or a number of seconds.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Unit quaternions `(..., *M, 4)`, with `*M` in the place of `axis`, and with the sign of the
        keyframe before. For continuous signs, `unwrap` the keyframes. Those that rest on a bad
        keyframe are NaN, as is a sequence in which none counts.

    Examples:
        >>> import rotjax
        >>> q = rotjax.quat.exp([[0, 0, z] for z in (0.0, 0.5, 1.5)])
        >>> between = rotjax.quat.interpolate([0, 1, 2], q, [0.5, 1.5])
        >>> print(rotjax.quat.log(between)[..., 2].round(4))
        [0.25 1.  ]

    References:
        Shoemake, "Animating Rotation with Quaternion Curves", SIGGRAPH 1985.
    """
    return interpolate_in(Quaternions(scalar_first), times, q, new_times, axis, where, max_gap)


@compiled(layout=layouts.batched(q=1))
def accumulate(q: ArrayLike, *, axis: int = -1, scalar_first: bool = False) -> Array:
    """The cumulative Hamilton products q₀, q₀q₁, q₀q₁q₂, …, as in integrating a gyroscope.

    A parallel prefix scan takes log₂ N passes.

    Args:
        q: Sequences of quaternions `(..., N, 4)` of any sign and any non-zero norm.
        axis: The batch axis along which the sequence runs.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Unit quaternions shaped as `q`, with the products' signs. From a bad one on, they are NaN.

    Examples:
        >>> import rotjax
        >>> q = rotjax.quat.exp([[0, 0, z] for z in (0.5, 0.5, 0.5)])
        >>> print(rotjax.quat.log(rotjax.quat.accumulate(q))[..., 2].round(4))
        [0.5 1.  1.5]

    References:
        Hillis and Steele, "Data Parallel Algorithms", Communications of the ACM 29(12), 1986.
    """
    return accumulate_in(Quaternions(scalar_first), q, axis)
