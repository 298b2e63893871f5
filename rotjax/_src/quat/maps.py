"""Functions of single quaternions."""

from jax import Array

from ..algebra import Vector, metrics, quaternion, vector
from ..algebra.metrics import Metric
from ..algebra.scalar import all_finite, max_abs, unit_scale
from ..algebra.vector import dot, has_finite_square, or_nan
from ..core import layouts
from ..core.arguments import ArrayLike, float_array, one_of, with_vector
from ..core.compiling import compiled
from ..core.representations import Quaternions
from ..maps.geodesics import power_in, slerp_in
from ..xla import kernel


@compiled(layout=layouts.batched(w=1))
def exp(w: ArrayLike, *, scalar_first: bool = False) -> Array:
    """Unit quaternions (u sin(θ/2), cos(θ/2)) from rotation vectors w = θu.

    The result is continuous in w, so beyond a half turn its scalar part is negative.

    Args:
        w: Rotation vectors `(..., 3)`: axis times angle, in radians.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Unit quaternions `(..., 4)`. A vector whose square is not finite gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(rotjax.quat.exp([0, 0, jnp.pi / 2]).round(4))
        [0.     0.     0.7071 0.7071]
    """
    return _exp(float_array(w, "w", 3), rep=Quaternions(scalar_first))


@kernel("(3)->(4)", checked=False)
def _exp(w: Vector, rep: Quaternions) -> tuple[Vector, Array]:
    """A bad vector gives NaN by itself."""
    return rep.from_wxyz(quaternion.exp(w)), has_finite_square(w)


@compiled(layout=layouts.batched(q=1))
def log(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The shortest rotation vectors (axis times angle) of quaternions.

    That is twice the quaternion logarithm, and the same for q and −q.

    Args:
        q: Quaternions `(..., 4)` of any sign and any non-zero norm.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Rotation vectors `(..., 3)` in radians, of length up to π. A quaternion that is zero or not
        finite gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.quat.log([0, 0, 1, 1]).round(4))
        [0.     0.     1.5708]
    """
    rep = Quaternions(scalar_first)
    return _log(rep.check(q), rep=rep)


@kernel("(4)->(3)")
def _log(x: Vector, rep: Quaternions) -> tuple[Vector, Array]:
    q, good = rep.normalized(x)
    return quaternion.log(q), good


@compiled(layout=layouts.batched(q=1))
def normalize(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """Quaternions at unit norm, q/‖q‖, with their sign kept.

    As a network's head, use `normalize(jnp.array([0, 0, 0, 1]) + x)`, which trains from x = 0.

    Args:
        q: Quaternions `(..., 4)` of any norm, however large or small.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Unit quaternions `(..., 4)`. A quaternion that is zero or not finite gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.quat.normalize([0, 0, 3, -4]).round(3))
        [ 0.   0.   0.6 -0.8]
    """
    rep = Quaternions(scalar_first)
    return _normalize(rep.check(q), rep=rep)


@kernel("(4)->(4)")
def _normalize(x: Vector, rep: Quaternions) -> tuple[Vector, Array]:
    q, good = rep.normalized(x)
    return rep.from_wxyz(q), good


@compiled(layout=layouts.batched(q=1, v=1))
def apply(q: ArrayLike, v: ArrayLike, *, scalar_first: bool = False) -> Array:
    """Vectors turned by quaternions: q v q⁻¹.

    Args:
        q: Quaternions `(..., 4)` of any sign and any non-zero norm.
        v: Vectors `(..., 3)`. The batch shapes broadcast.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        The turned vectors `(..., 3)`. A quaternion that is zero or not finite gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.quat.apply([0, 0, 1, 1], [1, 2, 3]).round(4))
        [-2.  1.  3.]
    """
    return _apply(*with_vector(q, "q", (4,), v), rep=Quaternions(scalar_first))


@kernel("(4),(3)->(3)", checked=False)
def _apply(x: Vector, v: Vector, rep: Quaternions) -> tuple[Vector, Array]:
    """The quaternion is checked, and the vector is not."""
    q, good = rep.normalized(x)
    return quaternion.rotate(or_nan(good, q[:1]) + q[1:], v), good & all_finite(v)


@compiled(layout=layouts.batched(a=1, b=1))
def compose(a: ArrayLike, b: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The Hamilton products ab of quaternions: first `b`, then `a`.

    Nothing is checked or normalised.

    Args:
        a: The quaternions `(..., 4)` to apply second.
        b: The quaternions `(..., 4)` to apply first. The batch shapes broadcast.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Quaternions `(..., 4)`.

    Examples:
        >>> import rotjax
        >>> print(rotjax.quat.compose([1, 0, 0, 0], [0, 1, 0, 0]))  # ij = k
        [0. 0. 1. 0.]
    """
    rep = Quaternions(scalar_first)
    return _compose(*rep.check_pair(a, b), rep=rep)


@kernel("(4),(4)->(4)", checked=False)
def _compose(a: Vector, b: Vector, rep: Quaternions) -> tuple[Vector, Array]:
    return rep.from_wxyz(quaternion.multiply(rep.to_wxyz(a), rep.to_wxyz(b))), all_finite(a + b)


@compiled(layout=layouts.batched(q=1))
def inverse(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The inverses q*/‖q‖² of quaternions, whose product with q is 1.

    Args:
        q: Quaternions `(..., 4)` of any sign and any non-zero norm.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Quaternions `(..., 4)`. A quaternion that is zero or not finite gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.quat.inverse([1, 1, 1, 1]))
        [-0.25 -0.25 -0.25  0.25]
    """
    rep = Quaternions(scalar_first)
    return _inverse(rep.check(q), rep=rep)


@kernel("(4)->(4)")
def _inverse(x: Vector, rep: Quaternions) -> tuple[Vector, Array]:
    q, good = rep.rescaled(x)
    factor = unit_scale(max_abs(x))
    return rep.from_wxyz(tuple(y / dot(q, q) * factor for y in quaternion.conjugate(q))), good


@compiled(layout=layouts.batched(q=1))
def conjugate(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """The conjugates q* of quaternions: the opposite rotations, at the same norm.

    Args:
        q: Quaternions `(..., 4)`. Their values are not checked.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Quaternions `(..., 4)`, with the vector part negated.

    Examples:
        >>> import rotjax
        >>> print(rotjax.quat.conjugate([1, 2, 3, 4]))
        [-1. -2. -3.  4.]
    """
    rep = Quaternions(scalar_first)
    return _conjugate(rep.check(q), rep=rep)


@kernel("(4)->(4)", checked=False)
def _conjugate(x: Vector, rep: Quaternions) -> tuple[Vector, Array]:
    return rep.from_wxyz(quaternion.conjugate(rep.to_wxyz(x))), all_finite(x)


@compiled(layout=layouts.batched(q=1, s=0))
def power(q: ArrayLike, s: ArrayLike, *, scalar_first: bool = False) -> Array:
    """Quaternions raised to a real power: the same axis, and s times the shortest angle.

    Args:
        q: Quaternions `(..., 4)` of any sign and any non-zero norm.
        s: Exponents `(...)`, which broadcast against the batch.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Unit quaternions `(..., 4)`, the same for q and −q. A quaternion that is zero or not finite
        gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.quat.log(rotjax.quat.power([0, 0, 1, 1], 0.5)).round(4))
        [0.     0.     0.7854]
    """
    return power_in(Quaternions(scalar_first), q, s)


@compiled(layout=layouts.batched(a=1, b=1, t=0))
def slerp(a: ArrayLike, b: ArrayLike, t: ArrayLike, *, scalar_first: bool = False) -> Array:
    """Spherical linear interpolation, a (a⁻¹b)ᵗ, the short way from `a` to `b`.

    Args:
        a: The quaternions `(..., 4)` at t = 0, of any non-zero norm.
        b: The quaternions `(..., 4)` at t = 1, of either sign.
        t: Fractions `(...)`, which broadcast against the batch. Outside [0, 1] they extrapolate.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Unit quaternions `(..., 4)`, which start from the sign of `a`. A quaternion that is zero or
        not finite gives NaN.

    Examples:
        >>> import rotjax
        >>> halfway = rotjax.quat.slerp([0, 0, 0, 1], [0, 0, 1, 1], 0.5)
        >>> print(rotjax.quat.log(halfway).round(4))
        [0.     0.     0.7854]

    References:
        Shoemake, "Animating Rotation with Quaternion Curves", SIGGRAPH 1985.
    """
    return slerp_in(Quaternions(scalar_first), a, b, t)


@compiled(layout=layouts.batched(a=1, b=1))
def distance(
    a: ArrayLike,
    b: ArrayLike,
    *,
    metric: Metric = "geodesic",
    squared: bool = False,
    scalar_first: bool = False,
) -> Array:
    """The distances between quaternions' rotations; by default the angle θ from one to the other.

    As a loss it has the gradient 0 at distance 0, and a finite one at a half turn.

    Args:
        a: Quaternions `(..., 4)` of any sign and any non-zero norm.
        b: More of them. The batch shapes broadcast.
        metric: Which function of the angle θ to return: "geodesic" is θ, "chordal" 2√2 sin(θ/2),
            "spectral" 2 sin(θ/2), "quaternion" 2 sin(θ/4), "quaternion_angle" θ/2 and
            "quaternion_dot" 1 − cos(θ/2).
        squared: Whether to return the square, which is smooth at 0.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        The distances `(...)`. A quaternion that is zero or not finite gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.quat.distance([0, 0, 0, 1], [0, 0, -1, -1]).round(4))
        1.5708

    References:
        Huynh, "Metrics for 3D Rotations: Comparison and Analysis", Journal of Mathematical Imaging
            and Vision 35(2), 2009.
    """
    one_of(metric, "metric", Metric)
    rep = Quaternions(scalar_first)
    return _distance(*rep.check_pair(a, b), rep=rep, metric=metric, squared=squared)


@kernel("(4),(4)->()")
def _distance(
    a: Vector, b: Vector, rep: Quaternions, metric: str, squared: bool
) -> tuple[Array, Array]:
    (a, a_good), (b, b_good) = rep.rescaled(a), rep.rescaled(b)
    q = vector.normalize(quaternion.separation(a, b, in_kernel=True))
    return metrics.distance(q, metric, squared), a_good & b_good
