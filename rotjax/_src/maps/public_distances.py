"""Distances between rotations, as compared by Huynh, Metrics for 3D Rotations."""

from jax import Array

from ..algebra.metrics import Metric
from ..core.arguments import ArrayLike
from ..core.compiling import compiled, compiled_map
from ..core.representations import MATRICES
from . import distances


@compiled_map("metric", "squared")
def distance(
    a: ArrayLike, b: ArrayLike, *, metric: Metric = "geodesic", squared: bool = False
) -> Array:
    """The distances `(...)` between rotations `(..., 3, 3)`.

    The gradient is 0 at distance 0 and finite at a half turn. With `squared` it is smooth at 0.

    Args:
        a, b: Rotations. For "geodesic", which is ‖logm(aᵀb)‖/√2, and for "chordal" they may be
            `(..., n, n)`.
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
    return distances.between(MATRICES, a, b, metric, squared)


@compiled("metric", "squared")
def pairwise_distance(
    a: ArrayLike, b: ArrayLike, *, metric: Metric = "geodesic", squared: bool = False
) -> Array:
    """All distances `(..., N, M)` between rotations `(..., N, 3, 3)` and `(..., M, 3, 3)`.

    The options are those of `distance`. Memory is of the order of the result.
    """
    return distances.pairwise(a, b, metric, squared)


@compiled_map()
def euler_distance(angles_a: ArrayLike, angles_b: ArrayLike) -> Array:
    """Huynh's Φ1 `(...)`: the norm of the differences of Euler angles `(..., 3)`, each wrapped.

    Angles are in radians. It compares the angles, not the rotations: near gimbal lock two
    triples far apart can be the same rotation.
    """
    return distances.between_euler_angles(angles_a, angles_b)
