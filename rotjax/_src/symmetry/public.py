"""The functions of `rotjax.symmetry`."""

from functools import partial

from jax import Array

from ..algebra.metrics import Metric
from ..core.arguments import ArrayLike, Axes
from ..core.compiling import compiled, compiled_map
from ..core.reductions import read_samples
from ..core.representations import MATRICES
from ..core.status import MaybeInfo, optional_info
from ..means.estimators import MeanName
from ..means.segments import segment_mean_in
from . import orientation_mean, symmetry
from .symmetry import Axial, Group


def group(name: str) -> Array:
    """The rotations `(G, 3, 3)` of a point group, the identity first, placed as in SciPy.

    `name` is "I" (icosahedral), "O" (cubic), "T" (tetrahedral), "Cn" (n turns about z), or "Dn"
    (those, and n half turns across z, one of them about x). Hexagonal crystals have "D6".

    >>> rotjax.symmetry.group("O").shape
    (24, 3, 3)
    """
    return symmetry.point_group(name)


def axial(axis: ArrayLike, flip: bool = False) -> Axial:
    """The symmetry of a body of revolution, to pass as a `group`.

    It holds every turn about `axis` `(3,)`, which is in the body's frame and of any length. With
    `flip` the two ends are alike too, as in a cylinder.
    """
    return symmetry.axial(axis, flip)


@compiled_map("metric", "squared")
def distance(
    a: ArrayLike, b: ArrayLike, group: Group, *, metric: Metric = "geodesic", squared: bool = False
) -> Array:
    """The least `rotjax.distance` `(...)` from `a` to any `b @ g`, for rotations `(..., 3, 3)`.

    As a loss it has the gradient of the distance to the nearest equivalent. Memory does not grow
    with the size of the group.

    >>> cubic = rotjax.symmetry.group("O")
    >>> R = rotjax.from_euler("z", 80, degrees=True)
    >>> print(jnp.rad2deg(rotjax.symmetry.distance(jnp.eye(3), R, cubic)).round(2))
    10.0
    """
    return symmetry.distance(a, b, group, metric, squared)


@compiled_map()
def nearest(R: ArrayLike, reference: ArrayLike, group: Group) -> Array:
    """The equivalents `R @ g` that are nearest to `reference`, all `(..., 3, 3)`."""
    return symmetry.nearest(R, reference, group)


@optional_info
@compiled("axis", "return_info", "method", "starts")
def mean(
    R: ArrayLike,
    group: Group,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    method: MeanName = "karcher",
    starts: int = orientation_mean.STARTS,
) -> MaybeInfo[Array]:
    """The mean of orientations, whichever equivalent stands for each.

    Args:
        R: Rotations `(..., N, 3, 3)`.
        group: Their symmetry.
        weights, axis, where, return_info: As in `rotjax.projected_mean`.
        method: "projected", "karcher" or "median" (the geodesic one).
        starts: From how many samples to search. A set stops as soon as its mean is proven.

    Returns:
        Rotations `(..., 3, 3)`, or a pair of them and a `MeanInfo`. Of a mean's equivalents, it is
        the one nearest to the first sample that counts. `info.unique` means unique but for those.
    """
    samples = read_samples(MATRICES, R, weights, where, axis)
    return MATRICES.report(symmetry.mean(samples, group, method, starts), return_info)


@optional_info
@compiled("num_segments", "method", "return_info")
def segment_mean(
    R: ArrayLike,
    group: Group,
    segment_ids: ArrayLike,
    num_segments: int,
    weights: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The `mean` `(..., num_segments, 3, 3)` of each segment of `(..., N, 3, 3)`, such as a grain.

    The other arguments are as in `rotjax.segment_mean`.
    """
    solver = partial(symmetry.mean, group=group, method=method, starts=orientation_mean.STARTS)
    return segment_mean_in(
        MATRICES, R, segment_ids, num_segments, weights, where, method, return_info, solver
    )
