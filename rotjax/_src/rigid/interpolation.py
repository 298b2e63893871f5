"""Poses between keyframes."""

from jax import Array

from ..core.arguments import ArrayLike
from ..core.representations import POSES
from ..sequences.interpolation import interpolate_in
from ..sequences.timestamps import DurationLike, TimesLike


def interpolate(
    times: TimesLike,
    T: ArrayLike,
    new_times: TimesLike,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    max_gap: DurationLike | None = None,
) -> Array:
    """Poses at new times: the rotation by slerp between keyframes, the translation in a line.

    Outside the keyframes the first or the last is held, as in `jnp.interp`.

    Times may be floats, integers or `datetime64`. NumPy arrays and lists keep all their digits, so
    Unix seconds and nanoseconds work as they are, also when a jitted function closes over them. As
    JAX arrays or arguments of `jit` they have 32 bits unless `jax_enable_x64` is on, so subtract an
    origin first. A result is NaN where rounding could move a step by more than 3%.

    Args:
        times: The keyframes' times `(N,)`. They must never decrease, or the result is NaN. Of equal
            times the last counts.
        T: The keyframes `(..., N, 4, 4)`.
        new_times: The times to evaluate at, of any shape `(*M)`.
        axis: The batch axis along which the keyframes run.
        where: Booleans `(N,)` or `(..., N)` that say which keyframes count, in each sequence on
            its own. One that does not count is passed over, and may hold anything, as may its time.
        max_gap: The result is NaN between keyframes that are farther apart than this, and farther
            than this beyond the ends. It is in the unit of `times`. For `datetime64` it is a
            `timedelta64`, or a number of seconds.

    Returns:
        Poses `(..., *M, 4, 4)`, with `*M` in the place of `axis`. Those that rest on a bad keyframe
        are NaN, as is a sequence in which none counts.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> T = rotjax.rigid.from_parts(jnp.eye(3), [[0, 0, z] for z in (0, 2, 8)])
        >>> print(rotjax.rigid.interpolate([0, 1, 2], T, [0.5, 1.5])[:, 2, 3].round(4))
        [1. 5.]

    References:
        Shoemake, "Animating Rotation with Quaternion Curves", SIGGRAPH 1985.
    """
    return interpolate_in(POSES, times, T, new_times, axis, where, max_gap)
