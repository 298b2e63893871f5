"""Functions of single quaternions."""

from jax import Array

from ..algebra import metrics, quaternion
from ..algebra.masking import masked_jvp, of_rotation_vector
from ..algebra.metrics import Metric
from ..algebra.scalar import nan_unless
from ..core import layouts
from ..core.arguments import ArrayLike, float_array, one_of, with_vector
from ..core.compiling import compiled, compiled_map
from ..core.representations import Quaternions, pack_valid
from ..maps.geodesics import read_with_exponent, slerp_in
from ..xla import unpack


@compiled_map("scalar_first", layout=layouts.itemwise(w=1))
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
    q = of_rotation_vector(quaternion.exp, unpack(float_array(w, "w", 3)))
    return Quaternions(scalar_first).write(q)


@compiled_map("scalar_first", layout=layouts.itemwise(q=1))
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
    unit, valid = rep.read(rep.check(q))
    return pack_valid(quaternion.log(unit), valid)


@compiled_map("scalar_first", layout=layouts.itemwise(q=1))
def normalize(q: ArrayLike, *, scalar_first: bool = False) -> Array:
    """Quaternions at unit norm, q/‖q‖, with their sign kept.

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
    return rep.write(*rep.read(rep.check(q)))


@compiled_map("scalar_first", layout=layouts.itemwise(q=1, v=1))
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
    q, v = with_vector(q, "q", (4,), v)
    unit, valid = Quaternions(scalar_first).read(q)
    return pack_valid(masked_jvp(quaternion.rotate, unit, unpack(v)), valid)


@compiled_map("scalar_first", layout=layouts.itemwise(a=1, b=1))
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
    return rep.write(masked_jvp(quaternion.multiply, *map(rep.components, rep.check_pair(a, b))))


@compiled_map("scalar_first", layout=layouts.itemwise(q=1))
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
    components, valid = rep.read_raw(rep.check(q))
    return rep.write(quaternion.inverse(components), valid)


@compiled("scalar_first", layout=layouts.itemwise(q=1))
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
    return rep.write(masked_jvp(quaternion.conjugate, rep.components(rep.check(q))))


@compiled_map("scalar_first", layout=layouts.itemwise(q=1, s=0))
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
    rep = Quaternions(scalar_first)
    unit, s, valid = read_with_exponent(rep, q, s)
    return rep.write(quaternion.power(unit, s), valid)


@compiled_map("scalar_first", layout=layouts.itemwise(a=1, b=1, t=0))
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


@compiled_map("metric", "squared", "scalar_first", layout=layouts.itemwise(a=1, b=1))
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
    q, valid = rep.separation(*rep.check_pair(a, b))
    return nan_unless(valid, metrics.distance(q, metric, squared))
