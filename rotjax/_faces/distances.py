"""Distances between rotations, as compared by Huynh, Metrics for 3D Rotations."""

from jax import Array

from .._kernels import metrics, quaternion, square
from .._kernels.fusion import pin_flag
from .._kernels.layout import unpack
from .._kernels.scalar import nan_unless, wrap_angle
from .._kernels.vector import norm
from . import elementwise
from .arguments import ArrayLike, batch_shape, broadcast, floats, one_of, square_batch_shape
from .compiled import compiled
from .elementwise import spoil
from .forms import MATRICES


@compiled
def distance(
    a: ArrayLike, b: ArrayLike, *, metric: str = "geodesic", squared: bool = False
) -> Array:
    """The distances `(...)` between rotations `(..., 3, 3)`.

    The gradient is 0 at distance 0 and finite at a half turn. With `squared` it is smooth at 0.

    Args:
        a, b: Rotations. For "chordal" they may be `(..., n, n)`.
        metric: For rotations an angle θ apart:
            "geodesic", θ (Huynh's Φ6);
            "chordal", ‖a − b‖ in the Frobenius norm, 2√2 sin(θ/2) (Φ5);
            "spectral", the same in the 2-norm, 2 sin(θ/2);
            "quaternion", 2 sin(θ/4) (Φ2);
            "quaternion_angle", θ/2 (Φ3);
            "quaternion_dot", 1 − cos(θ/2) (Φ4), which breaks the triangle inequality.
        squared: Whether to return the square.

    >>> print(rotjax.distance(jnp.eye(3), rotjax.exp([0, 0.3, 0.4])).round(4))
    0.5
    """
    if metric != "chordal":
        return elementwise.distance(MATRICES, a, b, metric, squared)
    a, b = _square_pair(a, b)
    broadcast(a=a.shape[:-2], b=b.shape[:-2])
    valid = square.is_near_rotation(a) & square.is_near_rotation(b)
    return spoil(valid, square.distance(a, b, squared))


@compiled
def pairwise_distance(
    a: ArrayLike, b: ArrayLike, *, metric: str = "geodesic", squared: bool = False
) -> Array:
    """All distances `(..., N, M)` between rotations `(..., N, 3, 3)` and `(..., M, 3, 3)`.

    The options are those of `distance`. Memory is of the order of the result.
    """
    one_of(metric, "metric", metrics.NAMES)
    a, b = _square_pair(a, b) if metric == "chordal" else floats(a=a, b=b)
    for name, x in (("a", a), ("b", b)):
        if metric != "chordal":
            MATRICES.batch(x, name)
        if x.ndim < 3:
            raise ValueError(f"`{name}` must be a set of rotations (..., N, n, n), got {x.shape}")
    broadcast(a=a.shape[:-3], b=b.shape[:-3])
    rows, columns = a[..., :, None, :, :], b[..., None, :, :, :]
    if metric == "chordal":
        valid = pin_flag(square.is_near_rotation(rows)) & pin_flag(square.is_near_rotation(columns))
        rows, columns = (square.finite_or_zero(x) for x in (rows, columns))
        return nan_unless(valid, square.distance(rows, columns, squared))
    (p, rows_valid), (q, columns_valid) = MATRICES.read(rows), MATRICES.read(columns)
    values = metrics.distance(quaternion.separation(p, q), metric, squared)
    return nan_unless(rows_valid & columns_valid, values)


def _square_pair(a: ArrayLike, b: ArrayLike) -> tuple[Array, ...]:
    a, b = floats(a=a, b=b)
    square_batch_shape(a, "a")
    batch_shape(b, "b", *a.shape[-2:])
    return a, b


@compiled
def euler_distance(angles_a: ArrayLike, angles_b: ArrayLike) -> Array:
    """Huynh's Φ1 `(...)`: the norm of the differences of Euler angles `(..., 3)`, each wrapped.

    Angles are in radians. It compares the angles, not the rotations: near gimbal lock two
    triples far apart can be the same rotation.
    """
    a, b = floats(angles_a=angles_a, angles_b=angles_b)
    broadcast(angles_a=batch_shape(a, "angles_a", 3), angles_b=batch_shape(b, "angles_b", 3))
    return norm(tuple(wrap_angle(x)[0] for x in unpack(a - b)))
