"""Registration of corresponding points: align them about their centroids (Kabsch, Umeyama)."""

from typing import Any

import jax
import numpy as np
from jax import Array

from ..algebra.pose import Pose
from ..core import layouts
from ..core.arguments import ArrayLike
from ..core.compiling import compiled
from ..core.jit_inputs import prepared
from ..core.representations import write_pose
from ..core.status import MaybeInfo, optional_info, report
from .wahba import align


@optional_info
def align_points(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The rigid motion that best takes source points to target points: the Kabsch algorithm.

        argmin over R and t of Σ wᵢ |targetᵢ − (R sourceᵢ + t)|²

    This is also called absolute orientation, or rigid Procrustes registration, and gives the least
    RMSD. R is never a reflection. If a cloud is a line or a point to within the rounding of its
    coordinates, R is the smallest rotation that fits and `info.unique` is false.

    Map coordinates in float64 NumPy arrays keep their digits in 32-bit mode too, unless they are
    arguments of `jit`. Otherwise subtract a nearby origin before they are narrowed.

    Args:
        target: Sets of points `(..., N, 3)`.
        source: As many points to be moved onto them. The batch shapes broadcast.
        weights: How much each pair counts, `(N,)` or `(..., N)`. A pair with weight 0 may hold
            anything. One weight in a set may be infinite: that pair is then matched exactly, and
            the others fix what it leaves free.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        Poses `(..., 4, 4)`. With `return_info`, a pair of that and a `MeanInfo`. A set with a bad
        sample, a bad weight or no sample gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> source = jnp.eye(3)
        >>> T = rotjax.rigid.align_points(source + jnp.array([1, 2, 3]), source)
        >>> print(T[:3, 3].round(4))
        [1. 2. 3.]

    References:
        Kabsch, "A Solution for the Best Rotation to Relate Two Sets of Vectors", Acta
            Crystallographica A32(5), 1976.
    """
    return _register(target, source, weights, scaled=False, return_info=return_info)


@optional_info
def align_similarity(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    return_info: bool = False,
) -> MaybeInfo[tuple[Array, Array]]:
    """The similarity, Sim(3), that best takes source points to targets: Umeyama's algorithm.

        argmin over s, R and t of Σ wᵢ |targetᵢ − (s R sourceᵢ + t)|²

    R is never a reflection, and the scale s never negative. If a cloud is a line or a point to
    within its rounding, R is the smallest rotation that fits and `info.unique` is false. If the
    source is one point, the scale is 1.

    Map coordinates in float64 NumPy arrays keep their digits in 32-bit mode too, unless they are
    arguments of `jit`. Otherwise subtract a nearby origin before they are narrowed.

    Args:
        target: Sets of points `(..., N, 3)`.
        source: As many points to be moved onto them. The batch shapes broadcast.
        weights: How much each pair counts, `(N,)` or `(..., N)`. A pair with weight 0 may hold
            anything. One weight in a set may be infinite: that pair is then matched exactly, and
            the others fix what it leaves free.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        A pair of the poses `(..., 4, 4)`, which hold R and t, and the scales `(...)`. With
        `return_info` the result is `(T, scale), info`. A set with a bad point, a bad weight or no
        point gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> source = jnp.eye(3)
        >>> T, scale = rotjax.rigid.align_similarity(2 * source + 1, source)
        >>> print(scale.round(4), T[:3, 3].round(4))
        2.0 [1. 1. 1.]

    References:
        Umeyama, "Least-Squares Estimation of Transformation Parameters Between Two Point Patterns",
            IEEE Transactions on Pattern Analysis and Machine Intelligence 13(4), 1991.
    """
    return _register(target, source, weights, scaled=True, return_info=return_info)


def _register(
    target: ArrayLike, source: ArrayLike, weights: ArrayLike | None, scaled: bool, return_info: bool
) -> MaybeInfo[Any]:
    target, source = (prepared({"target": target, "source": source}, (), ())).values()
    low = _low_digits(target), _low_digits(source)
    return _register_compiled(target, source, weights, *low, scaled, return_info)


def _low_digits(x: Any) -> np.ndarray | None:
    """What `jit` in 32-bit mode is about to drop from a NumPy array, such as map coordinates."""
    is_wide = isinstance(x, np.ndarray) and x.dtype == np.float64
    if not is_wide or jax.dtypes.canonicalize_dtype(float) == np.float64:
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        return np.nan_to_num(x - x.astype(np.float32), posinf=0, neginf=0)


@compiled(
    layout=layouts.sets(target=1, source=1, target_low=1, source_low=1, mask="weights"),
    split_odd=True,
)
def _register_compiled(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None,
    target_low: Any,
    source_low: Any,
    scaled: bool,
    return_info: bool,
) -> MaybeInfo[Any]:
    low = target_low, source_low
    found = align(target, source, weights, return_info, low, centred=True, scaled=scaled)
    rotation, translation, scale = found.point
    T = write_pose(Pose(rotation, translation))
    return report(found._replace(point=(T, scale) if scaled else T), return_info)
