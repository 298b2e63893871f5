"""The functions of `rotjax.rigid`. Equation numbers are Taylor's."""

import jax.numpy as jnp
from jax import Array

from .._kernels import pose, square
from .._kernels.fusion import pin_flag
from .._kernels.layout import pack, unpack
from .._kernels.scalar import all_finite, nan_unless, safe_sqrt
from .._kernels.vector import dot
from .._solvers import closed_form, karcher
from . import reductions
from .alignment import vector_pairs
from .arguments import (
    ArrayLike,
    batch_shape,
    broadcast,
    floats,
    item,
    one_of,
    square_batch_shape,
)
from .compiled import compiled
from .elementwise import spoil
from .forms import MATRICES
from .reductions import Mean

_SIDES = ("left", "right")


def _poses(**given: ArrayLike) -> tuple[Array, ...]:
    """Poses of one size, whose batch shapes broadcast."""
    arrays = dict(zip(given, floats(**given)))
    name, first = next(iter(arrays.items()))
    square_batch_shape(first, name, smallest=3)
    broadcast(**{name: batch_shape(x, name, *first.shape[-2:]) for name, x in arrays.items()})
    return tuple(arrays.values())


@compiled
def from_parts(R: ArrayLike, t: ArrayLike) -> Array:
    """Poses `(..., n + 1, n + 1)` from rotations `(..., n, n)` and translations `(..., n)`."""
    R, t = floats(R=R, t=t)
    broadcast(R=square_batch_shape(R, "R"), t=batch_shape(t, "t", R.shape[-1]))
    return nan_unless(square.is_near_rotation(R) & jnp.isfinite(t).all(-1), pose.join(R, t))


@compiled
def to_parts(T: ArrayLike) -> tuple[Array, Array]:
    """The rotations `(..., n, n)` and translations `(..., n)` of poses `(..., n + 1, n + 1)`."""
    (T,) = _poses(T=T)
    return pose.split(nan_unless(pose.is_near_pose(T), T))


@compiled
def compose(a: ArrayLike, b: ArrayLike) -> Array:
    """`a @ b` for poses `(..., n + 1, n + 1)`: first `b`, then `a`. Values are not checked."""
    return square.multiply(*_poses(a=a, b=b))


@compiled
def inverse(T: ArrayLike) -> Array:
    """The inverses, (Rᵀ, −Rᵀt), of poses `(..., n + 1, n + 1)`. Values are not checked."""
    (T,) = _poses(T=T)
    return pose.join(pose.split(T)[0].mT, -pose.offset(T, "right"))


@compiled
def apply(T: ArrayLike, v: ArrayLike) -> Array:
    """Points `(..., n)` moved by poses `(..., n + 1, n + 1)`. Values are not checked."""
    T, v = floats(T=T, v=v)
    broadcast(T=square_batch_shape(T, "T", smallest=3), v=batch_shape(v, "v", T.shape[-1] - 1))
    rotation, translation = pose.split(T)
    return square.apply(rotation, v) + translation


@compiled
def exp(twist: ArrayLike) -> Array:
    """The poses `(..., 4, 4)` of twists `(..., 6)`, with the rotation part first, as in SciPy."""
    parts = unpack(item(twist, "twist", 6))
    rotation, translation = pose.exp(parts[:3], parts[3:])
    return nan_unless(all_finite(parts), pose.join(pack(rotation), pack(translation)))


@compiled
def log(T: ArrayLike) -> Array:
    """The twists `(..., 6)` of poses `(..., 4, 4)`. The rotation part, first, is at most π long."""
    T = item(T, "T", 4, 4)
    rotation, translation = pose.split(T)
    q, _ = MATRICES.peek(rotation)
    return pack(spoil(pose.is_near_pose(T), pose.log(q, unpack(translation))))


@compiled
def distance(a: ArrayLike, b: ArrayLike, *, invariance: str = "left") -> Array:
    """The distances `(...)` between poses `(..., n + 1, n + 1)`.

    The square is the squared chordal distance of the rotations plus |t₁ − t₂|² for
    `invariance="left"` (6.9), or plus |R₁ᵀt₁ − R₂ᵀt₂|² for "right" (6.10). So the unit of length
    sets the balance between turning and moving.
    """
    one_of(invariance, "invariance", _SIDES)
    a, b = _poses(a=a, b=b)
    turning = square.distance(pose.split(a)[0], pose.split(b)[0], squared=True)
    moving = unpack(pose.offset(a, invariance) - pose.offset(b, invariance))
    total = safe_sqrt(turning + dot(moving, moving))
    return spoil(pose.is_near_pose(a) & pose.is_near_pose(b), total)


@compiled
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
    one_of(invariance, "invariance", _SIDES)
    one_of(method, "method", ("projected", "karcher"))
    (T,) = _poses(T=T)
    if method == "karcher" and T.shape[-1] != 4:
        raise ValueError(f"`method` 'karcher' needs 3D poses (..., 4, 4), got {T.shape}")
    gather = reductions.along(T.shape[:-2], "T", weights, where, axis)
    valid = pin_flag(pose.is_near_pose(T))
    T = jnp.where(valid[..., None, None], T, jnp.eye(T.shape[-1], dtype=T.dtype))
    rotations = pose.split(T)[0]
    points = rotations if method == "projected" else MATRICES.read(rotations)[0]
    samples = gather((points, pose.offset(T, invariance)), valid)
    turns, offsets = samples._replace(points=samples.points[0]), samples.points[1]

    if method == "projected":
        estimate, _ = closed_form.mean_of_matrices(turns, "auto", checked=True)
        rotation = estimate.point
    else:
        estimate = karcher.mean(turns)
        rotation = MATRICES.write(estimate.point)
    offset = samples.average(offsets)
    result = pose.join(rotation, offset if invariance == "left" else square.apply(rotation, offset))
    return reductions.finish(estimate._replace(point=result), samples.status, return_info)


@compiled
def align_points(target: ArrayLike, source: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """The pose `(..., 4, 4)` that minimises Σ weight·|target − (R source + t)|².

    `target` and `source` are points `(..., N, 3)`; see `rotjax.align_vectors`.
    """
    samples = vector_pairs(target, source, weights)
    rotation, translation = closed_form.registration(samples)
    return nan_unless(samples.usable(), pose.join(pack(rotation), pack(translation)))
