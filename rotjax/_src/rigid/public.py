"""The functions of `rotjax.rigid`. Equation numbers are Taylor's."""

from typing import Any

from jax import Array

from ..algebra.masking import product
from ..alignment import points
from ..core.arguments import ArrayLike, Axes
from ..core.compiling import compiled, compiled_map
from ..core.representations import POSES
from ..core.status import MaybeInfo, optional_info, report
from ..means.estimators import MeanName
from ..means.segments import segment_mean_in
from ..sequences import interpolation, smoothing
from . import poses


@compiled()
def from_parts(R: ArrayLike, t: ArrayLike) -> Array:
    """Poses `(..., n + 1, n + 1)` from rotations `(..., n, n)` and translations `(..., n)`."""
    return poses.from_parts(R, t)


@compiled()
def to_parts(T: ArrayLike) -> tuple[Array, Array]:
    """The rotations `(..., n, n)` and translations `(..., n)` of poses `(..., n + 1, n + 1)`."""
    return poses.to_parts(T)


@compiled()
def compose(a: ArrayLike, b: ArrayLike) -> Array:
    """`a @ b` for poses `(..., n + 1, n + 1)`: first `b`, then `a`. Values are not checked."""
    return product(*poses.check(a=a, b=b))


@compiled()
def inverse(T: ArrayLike) -> Array:
    """The inverses, (Rᵀ, −Rᵀt), of poses `(..., n + 1, n + 1)`. Values are not checked."""
    return poses.inverse(T)


@compiled()
def apply(T: ArrayLike, v: ArrayLike) -> Array:
    """Points `(..., n)` moved by poses `(..., n + 1, n + 1)`. Values are not checked."""
    return poses.apply(T, v)


@compiled_map()
def exp(twist: ArrayLike) -> Array:
    """The poses `(..., 4, 4)` of twists `(..., 6)`, with the rotation part first, as in SciPy."""
    return poses.exp(twist)


@compiled_map()
def log(T: ArrayLike) -> Array:
    """The twists `(..., 6)` of poses `(..., 4, 4)`. The rotation part, first, is up to π long."""
    return poses.log(T)


@compiled_map()
def power(T: ArrayLike, s: ArrayLike) -> Array:
    """`exp(s * log(T))` for poses `(..., 4, 4)`, along the screw. `s` `(...)` broadcasts."""
    return poses.power(T, s)


@compiled_map()
def adjoint(T: ArrayLike) -> Array:
    """The A `(..., 6, 6)` with `exp(A @ twist) @ T == T @ exp(twist)`, for poses `(..., 4, 4)`."""
    return poses.adjoint(T)


@compiled_map()
def project(T: ArrayLike) -> Array:
    """The poses nearest to any finite matrices `(..., n + 1, n + 1)`, in the Frobenius norm.

    The rotation is `rotjax.project` of its block, the translation stays, and the last row is reset.
    """
    return poses.project(T)


@compiled_map("invariance")
def distance(a: ArrayLike, b: ArrayLike, *, invariance: poses.Side = "left") -> Array:
    """The distances `(...)` between poses `(..., n + 1, n + 1)`.

    The square is the squared chordal distance of the rotations plus |t₁ − t₂|² for
    `invariance="left"` (6.9), or plus |R₁ᵀt₁ − R₂ᵀt₂|² for "right" (6.10). So the unit of length
    sets the balance between turning and moving.
    """
    return poses.distance(a, b, invariance)


@optional_info
@compiled("axis", "return_info", "invariance", "method")
def mean(
    T: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    invariance: poses.Side = "left",
    method: poses.Method = "projected",
) -> MaybeInfo[Array]:
    """The pose with the least mean squared `distance` to the samples.

    Args:
        T: Poses `(..., N, n + 1, n + 1)`.
        weights, axis, where, return_info: As in `rotjax.projected_mean`.
        invariance: "left" (6.12) follows a change of the world frame, `mean(G @ T)` being
            `G @ mean(T)`. "right" (6.13) follows a change of the body frame. Neither does both.
        method: How to average the rotations: "projected", or for 3D poses also "karcher".

    Returns:
        Poses `(..., n + 1, n + 1)`, or a pair of them and a `MeanInfo`.
    """
    estimate = poses.mean(T, weights, where, axis, invariance, method)
    return report(estimate, return_info)


@optional_info
@compiled("num_segments", "method", "return_info")
def segment_mean(
    T: ArrayLike,
    segment_ids: ArrayLike,
    num_segments: int,
    weights: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """`rotjax.segment_mean` of poses `(..., N, 4, 4)`. Translations get their plain mean."""
    return segment_mean_in(POSES, T, segment_ids, num_segments, weights, where, method, return_info)


@optional_info
@compiled("axis", "method", "return_info", "signed_weights")
def smooth(
    T: ArrayLike,
    kernel: ArrayLike,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    return_info: bool = False,
    signed_weights: bool = False,
) -> MaybeInfo[Array]:
    """`rotjax.smooth` of poses `(..., N, 4, 4)`. Translations get their plain mean."""
    return smoothing.smooth(POSES, T, kernel, axis, where, method, signed_weights, return_info)


def interpolate(times: Any, T: ArrayLike, new_times: Any) -> Array:
    """`rotjax.interpolate` of poses `(..., N, 4, 4)`. Translations move in straight lines."""
    return interpolation.interpolate(POSES, times, T, new_times)


@optional_info
def align_points(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The pose `(..., 4, 4)` that minimises Σ weight·|target − (R source + t)|².

    `target` and `source` are points `(..., N, 3)`; the rest is as in `rotjax.align_vectors`. A
    point of infinite weight is matched exactly. If a cloud is a line or a point to within the
    rounding of its coordinates, the rotation is the smallest that fits and `info.unique` is false.

    Map coordinates in float64 NumPy arrays keep their digits in 32-bit mode too, unless they are
    arguments of `jit`. Otherwise subtract a nearby origin before they are narrowed.
    """
    return points.align_points(target, source, weights, False, return_info)


@optional_info
def align_similarity(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    return_info: bool = False,
) -> MaybeInfo[tuple[Array, Array]]:
    """The pose `(..., 4, 4)` and scale `(...)` with `target ≈ scale * R source + t`, after Umeyama.

    R is never a reflection, and the scale never negative. If the source is one point, to within its
    rounding, the scale is 1. The rest is as in `align_points`; with `return_info` the result is
    `(T, scale), info`.

    >>> source = jnp.eye(3)
    >>> T, scale = rotjax.rigid.align_similarity(2 * source + 1, source)
    >>> print(scale.round(4), T[:3, 3].round(4))
    2.0 [1. 1. 1.]
    """
    return points.align_points(target, source, weights, True, return_info)
