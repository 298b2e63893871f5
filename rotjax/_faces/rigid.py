"""The functions of `rotjax.rigid`. Equation numbers are Taylor's."""

from jax import Array

from .._kernels import square
from .._plumbing import alignment, averaging, poses
from .._plumbing.arguments import ArrayLike
from .._plumbing.averaging import Mean
from .._plumbing.compiled import compiled, compiled_map
from .._solvers import closed_form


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
    return square.multiply(*poses.check(a=a, b=b))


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
    """The twists `(..., 6)` of poses `(..., 4, 4)`. The rotation part, first, is at most π long."""
    return poses.log(T)


@compiled_map("invariance")
def distance(a: ArrayLike, b: ArrayLike, *, invariance: str = "left") -> Array:
    """The distances `(...)` between poses `(..., n + 1, n + 1)`.

    The square is the squared chordal distance of the rotations plus |t₁ − t₂|² for
    `invariance="left"` (6.9), or plus |R₁ᵀt₁ − R₂ᵀt₂|² for "right" (6.10). So the unit of length
    sets the balance between turning and moving.
    """
    return poses.distance(a, b, invariance)


@compiled("axis", "return_info", "invariance", "method")
def mean(
    T: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    invariance: str = "left",
    method: str = "projected",
) -> Mean:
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
    return averaging.finish_packed(estimate, return_info)


@compiled_map()
def align_points(target: ArrayLike, source: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """The pose `(..., 4, 4)` that minimises Σ weight·|target − (R source + t)|².

    `target` and `source` are points `(..., N, 3)`; see `rotjax.align_vectors`.
    """
    samples = alignment.vector_pairs(target, source, weights)
    return poses.write(closed_form.registration(samples), samples.usable())
