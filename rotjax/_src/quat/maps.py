"""The functions of `rotjax.quat`."""

from typing import Any

from jax import Array

from ..algebra import metrics, quaternion
from ..algebra.masking import masked_jvp
from ..algebra.metrics import Metric
from ..algebra.scalar import nan_unless
from ..core.arguments import ArrayLike, Axes, float_array, one_of, with_vector
from ..core.compiling import compiled, compiled_map
from ..core.iteration import Stopping
from ..core.reductions import read_per_group, read_samples
from ..core.representations import Quaternions, pack_valid
from ..core.status import MaybeInfo, optional_info
from ..maps import projection
from ..maps.geodesics import read_with_exponent, slerp_in
from ..means import branch_and_bound, karcher, median, projected, robust
from ..means.estimators import MeanName
from ..means.segments import segment_mean_in
from ..sequences import interpolation, running, smoothing
from ..xla.packing import unpack


@compiled_map("scalar_first")
def exp(w: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The unit quaternions `(..., 4)` of rotation vectors `(..., 3)`, continuous in `w`."""
    return Quaternions(scalar_first).write(quaternion.exp(unpack(float_array(w, "w", 3))))


@compiled_map("scalar_first")
def log(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The rotation vectors `(..., 3)`, of length up to π, of quaternions `(..., 4)`."""
    rep = Quaternions(scalar_first)
    unit, valid = rep.read(rep.check(q))
    return pack_valid(quaternion.log(unit), valid)


@compiled_map("scalar_first")
def normalize(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """Quaternions `(..., 4)` at unit norm, with their sign kept. Zero gives NaN."""
    rep = Quaternions(scalar_first)
    return rep.write(*rep.read(rep.check(q)))


@compiled("axis", "scalar_first")
def unwrap(q: ArrayLike, *, axis: int = -1, scalar_first: bool = False) -> Array:
    """Quaternions `(..., N, 4)` with signs flipped so that none jumps along the batch axis `axis`.

    The first keeps its sign, and all keep their norm. A bad one becomes NaN and is stepped over.
    """
    return running.unwrap(Quaternions(scalar_first), q, axis)


@compiled_map("scalar_first")
def apply(q: ArrayLike, v: ArrayLike, *, scalar_first: bool = False) -> Array:
    """Vectors `(..., 3)` turned by quaternions `(..., 4)`."""
    q, v = with_vector(q, "q", (4,), v)
    unit, valid = Quaternions(scalar_first).read(q)
    return pack_valid(masked_jvp(quaternion.rotate, unit, unpack(v)), valid)


@compiled_map("scalar_first")
def compose(a: ArrayLike, b: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The Hamilton products `(..., 4)`: first `b`, then `a`. Nothing is checked or normalised."""
    rep = Quaternions(scalar_first)
    return rep.write(masked_jvp(quaternion.multiply, *map(rep.components, rep.check_pair(a, b))))


@compiled_map("scalar_first")
def inverse(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The inverses `(..., 4)`, q*/‖q‖², whose product with `q` is 1. Zero gives NaN."""
    rep = Quaternions(scalar_first)
    components, valid = rep.read_raw(rep.check(q))
    return rep.write(quaternion.inverse(components), valid)


@compiled("scalar_first")
def conjugate(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The conjugates `(..., 4)`: the opposite rotations, at the same norm. Nothing is checked."""
    rep = Quaternions(scalar_first)
    return rep.write(masked_jvp(quaternion.conjugate, rep.components(rep.check(q))))


@compiled_map("scalar_first")
def power(q: ArrayLike, s: ArrayLike, *, scalar_first: bool = False) -> Array:
    """`rotjax.power` of quaternions `(..., 4)`: unit ones, the same for either sign of `q`."""
    rep = Quaternions(scalar_first)
    unit, s, valid = read_with_exponent(rep, q, s)
    return rep.write(quaternion.power(unit, s), valid)


@compiled_map("scalar_first")
def slerp(a: ArrayLike, b: ArrayLike, t: ArrayLike, *, scalar_first: bool = False) -> Array:
    """`rotjax.slerp` between quaternions `(..., 4)`: the short way, from the sign of `a`."""
    return slerp_in(Quaternions(scalar_first), a, b, t)


@compiled_map("metric", "squared", "scalar_first")
def distance(
    a: ArrayLike,
    b: ArrayLike,
    *,
    metric: Metric = "geodesic",
    squared: bool = False,
    scalar_first: bool = False,
) -> Array:
    """`rotjax.distance` `(...)` between quaternions `(..., 4)`."""
    one_of(metric, "metric", Metric)
    rep = Quaternions(scalar_first)
    q, valid = rep.separation(*rep.check_pair(a, b))
    return nan_unless(valid, metrics.distance(q, metric, squared))


@optional_info
@compiled("axis", "return_info", "method", "assume_valid", "signed_weights", "scalar_first")
def projected_mean(
    q: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    method: projection.Method = "auto",
    assume_valid: bool = False,
    signed_weights: bool = False,
    scalar_first: bool = False,
) -> MaybeInfo[Array]:
    """`rotjax.projected_mean` `(..., 4)` of quaternions `(..., N, 4)`.

    `assume_valid` changes nothing here, as the check comes free with normalising.
    """
    one_of(method, "method", projection.Method)
    rep = Quaternions(scalar_first)
    samples = read_samples(rep, q, weights, where, axis, signed_weights)
    return rep.report(projected.mean(samples, method), return_info)


@optional_info
@compiled("axis", "return_info", "method", "starts", "cells", "signed_weights", "scalar_first")
def karcher_mean(
    q: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    init: ArrayLike | None = None,
    method: karcher.Method = "fixed_point",
    starts: int = 1,
    tol: float | Array | None = None,
    max_iter: int | Array = karcher.MAX_ITER,
    cells: int = branch_and_bound.CELLS,
    signed_weights: bool = False,
    scalar_first: bool = False,
) -> MaybeInfo[Array]:
    """`rotjax.karcher_mean` `(..., 4)` of quaternions `(..., N, 4)`; `init` is `(..., 4)`."""
    rep = Quaternions(scalar_first)
    search = karcher.Search(method, starts, cells, Stopping(tol, max_iter))
    search.check(signed_weights)
    samples, start = read_samples(rep, q, weights, where, axis, signed_weights), None
    if init is not None:
        start, samples = read_per_group(rep, init, "init", samples)
    return rep.report(karcher.mean(samples, start, search), return_info)


@optional_info
@compiled("axis", "return_info", "scalar_first")
def geodesic_median(
    q: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    tol: float | Array | None = None,
    max_iter: int | Array = median.MAX_ITER,
    scalar_first: bool = False,
) -> MaybeInfo[Array]:
    """`rotjax.geodesic_median` `(..., 4)` of quaternions `(..., N, 4)`."""
    rep = Quaternions(scalar_first)
    samples = read_samples(rep, q, weights, where, axis)
    estimate = median.median(samples, chordal=False, stopping=Stopping(tol, max_iter))
    return rep.report(estimate, return_info)


@optional_info
@compiled("axis", "return_info", "scalar_first")
def robust_mean(
    q: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    threshold: float | Array = robust.THRESHOLD,
    scalar_first: bool = False,
) -> MaybeInfo[Array]:
    """`rotjax.robust_mean` `(..., 4)` of quaternions `(..., N, 4)`."""
    rep = Quaternions(scalar_first)
    samples = read_samples(rep, q, weights, where, axis)
    return rep.report(robust.mean(samples, threshold), return_info)


@optional_info
@compiled("num_segments", "method", "return_info", "scalar_first")
def segment_mean(
    q: ArrayLike,
    segment_ids: ArrayLike,
    num_segments: int,
    weights: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    return_info: bool = False,
    scalar_first: bool = False,
) -> MaybeInfo[Array]:
    """`rotjax.segment_mean` `(..., num_segments, 4)` of quaternions `(..., N, 4)`."""
    return segment_mean_in(
        Quaternions(scalar_first), q, segment_ids, num_segments, weights, where, method, return_info
    )


@optional_info
@compiled("axis", "method", "return_info", "signed_weights", "scalar_first")
def smooth(
    q: ArrayLike,
    kernel: ArrayLike,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    return_info: bool = False,
    signed_weights: bool = False,
    scalar_first: bool = False,
) -> MaybeInfo[Array]:
    """`rotjax.smooth` of quaternions `(..., N, 4)`. For continuous signs, `unwrap` the result."""
    return smoothing.smooth(
        Quaternions(scalar_first), q, kernel, axis, where, method, signed_weights, return_info
    )


def interpolate(times: Any, q: ArrayLike, new_times: Any, *, scalar_first: bool = False) -> Array:
    """`rotjax.interpolate` of quaternions `(..., N, 4)`, with the sign of the keyframe before.

    For continuous signs, `unwrap` the keyframes.
    """
    return interpolation.interpolate(Quaternions(scalar_first), times, q, new_times)


@compiled("axis", "scalar_first")
def accumulate(q: ArrayLike, *, axis: int = -1, scalar_first: bool = False) -> Array:
    """`rotjax.accumulate` of quaternions `(..., N, 4)`: the Hamilton products, at unit norm."""
    return running.accumulate(Quaternions(scalar_first), q, axis)
