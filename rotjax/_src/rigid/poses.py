"""The bodies of the functions on poses. Equation numbers are Taylor's."""

from typing import Literal

from jax import Array

from ..algebra import extraction, pose, quaternion, square
from ..algebra.masking import masked_jvp
from ..algebra.pose import Pose
from ..algebra.scalar import nan_unless
from ..algebra.vector import has_finite_square, or_zero, scale
from ..core.arguments import (
    ArrayLike,
    Axes,
    float_array,
    floats,
    one_of,
    same_rank,
    square_batch_shape,
    square_matrices,
)
from ..core.reductions import along
from ..core.representations import POSES, pack_valid, read_pose, read_vector
from ..core.samples import collect
from ..core.status import Estimate
from ..maps import projection
from ..maps.geodesics import read_with_exponent
from ..means import karcher, projected
from ..xla.packing import Matrix, Vector, pack, unpack, unpack_matrix
from ..xla.storage import materialize, materialize_jointly

Side = Literal["left", "right"]
Method = Literal["projected", "karcher"]


def check(**given: ArrayLike) -> tuple[Array, ...]:
    return square_matrices(3, **given)


def write(parts: Pose, valid: Array | None = None) -> Array:
    return pack_valid(pose.join(parts), valid)


def from_parts(R: ArrayLike, t: ArrayLike) -> Array:
    R, t = floats(R=R, t=t)
    square_batch_shape(R, "R")
    R, t = same_rank(R=(R, R.shape[-2:]), t=(t, R.shape[-1:]))
    translation, finite = read_vector(t)
    return write(
        Pose(unpack_matrix(R), translation), materialize(square.is_near_rotation(R) & finite)
    )


def to_parts(T: ArrayLike) -> tuple[Array, Array]:
    (rotation, translation), valid = read_pose(*check(T=T))
    return pack_valid(rotation, valid), pack_valid(translation, valid)


def inverse(T: ArrayLike) -> Array:
    rows = unpack_matrix(*check(T=T))
    return write(masked_jvp(lambda rows: pose.inverse(pose.split(rows)), rows))


def apply(T: ArrayLike, v: ArrayLike) -> Array:
    def moved(rows: Matrix, v: Vector) -> Vector:
        return pose.apply(pose.split(rows), v)

    T, v = floats(T=T, v=v)
    square_batch_shape(T, "T", smallest=3)
    T, v = same_rank(T=(T, T.shape[-2:]), v=(v, (T.shape[-1] - 1,)))
    return pack(masked_jvp(moved, unpack_matrix(T), unpack(v)))


def exp(twist: ArrayLike) -> Array:
    parts, finite = read_vector(float_array(twist, "twist", 6))
    w, u = parts[:3], parts[3:]
    valid = materialize(finite & has_finite_square(w))
    return write(pose.exp(or_zero(valid, w), u), valid)


def log(T: ArrayLike) -> Array:
    parts, valid = POSES.read(POSES.check(T))
    return pack_valid(pose.log(parts[:4], parts[4:]), valid)


def power(T: ArrayLike, s: ArrayLike) -> Array:
    parts, s, valid = read_with_exponent(POSES, T, s)
    twist = materialize_jointly(scale(s, pose.log(parts[:4], parts[4:])))
    return write(pose.exp(twist[:3], twist[3:]), valid)


def adjoint(T: ArrayLike) -> Array:
    parts, valid = read_pose(POSES.check(T))
    return pack_valid(pose.adjoint(parts), valid)


def project(T: ArrayLike) -> Array:
    (T,) = check(T=T)
    valid = square.is_finite(T)
    block, translation = pose.split(unpack_matrix(square.or_zero(valid, T)))
    rotation = projection.nearest(pack(block), "auto").rotation
    return write(Pose(unpack_matrix(rotation), translation), valid)


def distance(a: ArrayLike, b: ArrayLike, invariance: str) -> Array:
    one_of(invariance, "invariance", Side)
    (first, first_valid), (second, second_valid) = map(read_pose, check(a=a, b=b))
    return nan_unless(first_valid & second_valid, pose.distance(first, second, invariance))


def mean(
    T: ArrayLike,
    weights: ArrayLike | None,
    where: ArrayLike | None,
    axis: Axes,
    invariance: str,
    method: str,
) -> Estimate:
    one_of(invariance, "invariance", Side)
    one_of(method, "method", Method)
    (T,) = check(T=T)
    if method == "karcher" and T.shape[-1] != 4:
        raise ValueError(f"`method` 'karcher' needs 3D poses (..., 4, 4), got {T.shape}")
    grouping = along(T.shape[:-2], "T", weights, where, axis)
    parts, valid = read_pose(T)
    is_projected = method == "projected"
    points = pack(parts.rotation) if is_projected else extraction.from_matrix(parts.rotation)[0]
    samples = collect((points, pose.offset(parts, invariance)), valid, grouping)
    turns, offsets = samples._replace(points=samples.points[0]), samples.points[1]
    estimate = projected.mean_of_matrices(turns, "auto") if is_projected else karcher.mean(turns)
    rotation = (unpack_matrix if is_projected else quaternion.to_matrix)(estimate.point)
    found = pose.from_offset(rotation, samples.average(offsets), invariance)
    return estimate._replace(point=write(found))
