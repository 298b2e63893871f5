"""The functions of `rotjax.quat`."""

from functools import partial

from jax import Array

from .._kernels import quaternion
from .._kernels.layout import pack, unpack
from .._kernels.scalar import nan_unless
from .._solvers import median
from .._solvers.driver import Limits
from . import elementwise, groupings, reductions
from .arguments import ArrayLike, batch_axis, item
from .compiled import compiled
from .elementwise import pair, spoil, with_vector
from .forms import Quaternions
from .reductions import Mean
from .sharding import partitioned_by_xla


@compiled
def exp(w: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The unit quaternions `(..., 4)` of rotation vectors `(..., 3)`, continuous in `w`."""
    return elementwise.exp(Quaternions(scalar_first), w)


@compiled
def log(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The rotation vectors `(..., 3)`, of length at most π, of quaternions `(..., 4)`."""
    components, valid = Quaternions(scalar_first).peek(item(q, "q", 4))
    return pack(quaternion.log(spoil(valid, components)))


@compiled
def normalize(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """Quaternions `(..., 4)` at unit norm, with their sign kept. Zero gives NaN."""
    form = Quaternions(scalar_first)
    unit, valid = form.read(item(q, "q", 4))
    return form.write(spoil(valid, unit))


@compiled
def unwrap(q: ArrayLike, *, axis: int = -1, scalar_first: bool = False) -> Array:
    """Quaternions `(..., N, 4)` with signs flipped so that none jumps along the batch axis `axis`.

    The first keeps its sign, and all keep their norm. A bad one becomes NaN and is stepped over.
    """
    q = item(q, "q", 4)
    axis = batch_axis(axis, q.shape[:-1], "q") + q.ndim - 1
    if q.size == 0:
        return q

    def flipped(q: Array) -> Array:
        components, valid = Quaternions(scalar_first).peek(q)
        return nan_unless(valid, quaternion.unwrap(components, valid, axis)[..., None] * q)

    return partitioned_by_xla(flipped, q, q.ndim - 1)


@compiled
def apply(q: ArrayLike, v: ArrayLike, *, scalar_first: bool = False) -> Array:
    """Vectors `(..., 3)` turned by quaternions `(..., 4)`."""
    q, v = with_vector(q, "q", (4,), v)
    unit, valid = Quaternions(scalar_first).read(q)
    return pack(spoil(valid, quaternion.rotate(unit, unpack(v))))


@compiled
def compose(a: ArrayLike, b: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The Hamilton products `(..., 4)`: first `b`, then `a`. Nothing is checked or normalised."""
    form = Quaternions(scalar_first)
    return form.write(quaternion.multiply(*map(form.components, pair(form, a, b))))


@compiled
def inverse(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The conjugates `(..., 4)`, which undo the rotations. Nothing is checked or normalised."""
    form = Quaternions(scalar_first)
    return form.write(quaternion.conjugate(form.components(item(q, "q", 4))))


@compiled
def slerp(a: ArrayLike, b: ArrayLike, t: ArrayLike, *, scalar_first: bool = False) -> Array:
    """`rotjax.slerp` between quaternions `(..., 4)`: the short way, from the sign of `a`."""
    return elementwise.slerp(Quaternions(scalar_first), a, b, t)


@compiled
def distance(
    a: ArrayLike,
    b: ArrayLike,
    *,
    metric: str = "geodesic",
    squared: bool = False,
    scalar_first: bool = False,
) -> Array:
    """`rotjax.distance` `(...)` between quaternions `(..., 4)`."""
    return elementwise.distance(Quaternions(scalar_first), a, b, metric, squared)


@compiled
def projected_mean(
    q: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    method: str = "auto",
    assume_valid: bool = False,
    scalar_first: bool = False,
) -> Mean:
    """`rotjax.projected_mean` `(..., 4)` of quaternions `(..., N, 4)`.

    `assume_valid` changes nothing here, as the check comes free with normalising.
    """
    form = Quaternions(scalar_first)
    q, gather = reductions.prepare(form, q, weights, where, axis)
    return reductions.solve_projected(form, q, gather, method, assume_valid, return_info)


@compiled
def karcher_mean(
    q: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    init: ArrayLike | None = None,
    method: str = "fixed_point",
    starts: int = 1,
    tol: float | Array | None = None,
    max_iter: int | Array = 100,
    scalar_first: bool = False,
) -> Mean:
    """`rotjax.karcher_mean` `(..., 4)` of quaternions `(..., N, 4)`; `init` is `(..., 4)`."""
    form = Quaternions(scalar_first)
    q, gather = reductions.prepare(form, q, weights, where, axis)
    limits = Limits(tol, max_iter)
    return reductions.solve_karcher(form, q, gather, init, method, starts, limits, return_info)


@compiled
def geodesic_median(
    q: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    tol: float | Array | None = None,
    max_iter: int | Array = 200,
    scalar_first: bool = False,
) -> Mean:
    """`rotjax.geodesic_median` `(..., 4)` of quaternions `(..., N, 4)`."""
    form = Quaternions(scalar_first)
    q, gather = reductions.prepare(form, q, weights, where, axis)
    solver = partial(median.median, chordal=False, limits=Limits(tol, max_iter))
    return reductions.solve(form, q, gather, solver, return_info)


@compiled
def segment_mean(
    q: ArrayLike,
    segment_ids: ArrayLike,
    num_segments: int,
    weights: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    method: str = "karcher",
    return_info: bool = False,
    scalar_first: bool = False,
) -> Mean:
    """`rotjax.segment_mean` `(..., num_segments, 4)` of quaternions `(..., N, 4)`."""
    return groupings.segment_mean(
        Quaternions(scalar_first), q, segment_ids, num_segments, weights, where, method, return_info
    )


@compiled
def smooth(
    q: ArrayLike,
    kernel: ArrayLike,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    method: str = "karcher",
    return_info: bool = False,
    scalar_first: bool = False,
) -> Mean:
    """`rotjax.smooth` of quaternions `(..., N, 4)`. For continuous signs, `unwrap` the result."""
    return groupings.smooth(Quaternions(scalar_first), q, kernel, axis, where, method, return_info)
