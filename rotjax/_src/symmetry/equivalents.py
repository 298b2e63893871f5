"""The nearest of a rotation's equivalents R·g, and the distance to it."""

from jax import Array

from ..algebra import extraction, metrics
from ..algebra.metrics import Metric
from ..algebra.scalar import nan_unless
from ..core import layouts
from ..core.arguments import ArrayLike, floats, one_of, same_rank
from ..core.compiling import compiled
from ..core.representations import MATRICES, read_unit
from ..xla import sharded_as_batch
from .cosets import Symmetry, read_symmetry
from .point_groups import Group


@compiled(layout=layouts.batched(a=2, b=2), split_odd=True)
def distance(
    a: ArrayLike,
    b: ArrayLike,
    group: Group,
    *,
    left: ArrayLike | None = None,
    metric: Metric = "geodesic",
    squared: bool = False,
) -> Array:
    """The distance between orientations up to a symmetry: the misorientation (disorientation).

    It is the least distance from `a` to any equivalent `b @ g`, and by default the angle
    θ. As a loss it has the gradient of the distance to the nearest equivalent. Memory does not grow
    with the size of the group.

    Args:
        a: Rotations `(..., 3, 3)`.
        b: Rotations `(..., 3, 3)`. The batch shapes broadcast.
        group: The symmetry: its rotations `(G, 3, 3)`, such as `symmetry.group("O")`, or a
            `symmetry.axial(...)`. In a list the identity always counts, and improper operations
            are passed over.
        left: A second group `(H, 3, 3)`, which acts on the left: `h @ R @ g` is the same as R. For
            misorientations `a.T @ b` it is the group of `a`'s phase. Time grows as H times G.
        metric: Which function of the angle θ to return: "geodesic" is θ, "chordal" 2√2 sin(θ/2),
            "spectral" 2 sin(θ/2), "quaternion" 2 sin(θ/4), "quaternion_angle" θ/2 and
            "quaternion_dot" 1 − cos(θ/2).
        squared: Whether to return the square, which is smooth at 0.

    Returns:
        The distances `(...)`. A matrix that is no rotation gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> cubic = rotjax.symmetry.group("O")
        >>> R = rotjax.from_euler("z", 80, degrees=True)
        >>> print(jnp.rad2deg(rotjax.symmetry.distance(jnp.eye(3), R, cubic)).round(2))
        10.0

    References:
        Brégier et al., "Defining the Pose of Any 3D Rigid Object and an Associated Distance",
            International Journal of Computer Vision, 2018.
    """
    one_of(metric, "metric", Metric)
    first, second = MATRICES.check_pair(a, b)
    r, valid = read_unit(extraction.separation(first, second))
    symmetry, valid_group = read_symmetry(group, left, r[0])
    start = None if left is None else MATRICES.read(first)[0]
    reduced = sharded_as_batch(r[0], Symmetry.least_turn, symmetry, r, start)
    return nan_unless(valid & valid_group, metrics.distance(reduced, metric, squared))


@compiled(layout=layouts.batched(R=2, reference=2), split_odd=True)
def nearest(
    R: ArrayLike, reference: ArrayLike, group: Group, *, left: ArrayLike | None = None
) -> Array:
    """The symmetric equivalents `R @ g` that are nearest to a reference.

    With the identity as the reference, this reduces rotations to the fundamental zone. With `left`
    too, it gives a misorientation's equivalent of least angle, which is called the disorientation.

    Args:
        R: Rotations `(..., 3, 3)`.
        reference: Rotations `(..., 3, 3)`. The batch shapes broadcast.
        group: The symmetry: its rotations `(G, 3, 3)`, such as `symmetry.group("O")`, or a
            `symmetry.axial(...)`. In a list the identity always counts, and improper operations
            are passed over.
        left: A second group `(H, 3, 3)`, which acts on the left: `h @ R @ g` is the same as R. For
            misorientations `a.T @ b` it is the group of `a`'s phase. Time grows as H times G.

    Returns:
        Rotations `(..., 3, 3)`. A matrix that is no rotation gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> cubic = rotjax.symmetry.group("O")
        >>> R = rotjax.symmetry.nearest(rotjax.from_euler("z", 80, degrees=True), jnp.eye(3), cubic)
        >>> print(jnp.rad2deg(rotjax.log(R)[2]).round(2))
        -10.0
    """
    R, reference = floats(R=R, reference=reference)
    R, reference = same_rank(R=(R, (3, 3)), reference=(reference, (3, 3)))
    (q, valid), (near, near_valid) = MATRICES.read(R), MATRICES.read(reference)
    symmetry, valid_group = read_symmetry(group, left, R)
    valid &= near_valid & valid_group
    found = sharded_as_batch(valid, Symmetry.nearest, symmetry, q, near)
    return MATRICES.write(found, valid)
