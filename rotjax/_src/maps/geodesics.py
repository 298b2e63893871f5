"""Powers, roots and slerp: moving along a geodesic."""

from jax import Array

from ..algebra import Vector, quaternion
from ..algebra.masking import past_barrier
from ..algebra.scalar import nan_unless
from ..core import layouts
from ..core.arguments import ArrayLike, floats, integer, real, same_rank
from ..core.compiling import compiled_map
from ..core.representations import MATRICES, Representation, read_multiple


@compiled_map(layout=layouts.itemwise(R=2, s=0))
def power(R: ArrayLike, s: ArrayLike) -> Array:
    """Rotations raised to a real power, `exp(s * log(R))`: the same axis, and s times the angle.

    Args:
        R: Rotations `(..., 3, 3)`.
        s: Exponents `(...)`, which broadcast against the batch.

    Returns:
        Rotations `(..., 3, 3)`. An item that is no rotation, or not finite, gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.log(rotjax.power(rotjax.exp([0.2, 0.4, 0.8]), 0.5)).round(3))
        [0.1 0.2 0.4]

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, section 2.
    """
    q, s, valid = read_with_exponent(MATRICES, R, s)
    return MATRICES.write(quaternion.power(q, s), valid)


@compiled_map("k", layout=layouts.itemwise(R=2))
def roots(R: ArrayLike, k: int) -> Array:
    """All k-th roots of rotations: the X with Xᵏ = R.

    If R turns by θ, root j turns by (θ + 2πj)/k about the same axis. The identity has roots about
    every axis, and those about z are returned.

    Args:
        R: Rotations `(..., 3, 3)`.
        k: The number of roots, at least 1. It must be static under `jit`.

    Returns:
        Rotations `(..., k, 3, 3)`, with the principal root first. A bad `R` gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> R = rotjax.from_euler("z", 90, degrees=True)
        >>> print(jnp.rad2deg(rotjax.log(rotjax.roots(R, 3)))[:, 2].round())
        [ 30. 150. -90.]

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, section 2.
    """
    k = integer(k, "k", least=1)
    q, valid = MATRICES.read(MATRICES.check(R))
    return nan_unless(valid, MATRICES.write(quaternion.roots(q, k)))


@compiled_map(layout=layouts.itemwise(a=2, b=2, t=0))
def slerp(a: ArrayLike, b: ArrayLike, t: ArrayLike) -> Array:
    """Spherical linear interpolation, `a @ exp(t * log(a.T @ b))`: the short way from a to b.

    Args:
        a: The rotations at t = 0, `(..., 3, 3)`.
        b: The rotations at t = 1, `(..., 3, 3)`.
        t: Fractions `(...)`, which broadcast against the batch. Outside [0, 1] they extrapolate.

    Returns:
        Rotations `(..., 3, 3)`. An item that is no rotation, or not finite, gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> R = rotjax.slerp(jnp.eye(3), rotjax.exp([0, 0, 1]), jnp.linspace(0, 1, 5))
        >>> print(rotjax.angle(R).round(4))
        [0.   0.25 0.5  0.75 1.  ]

    References:
        Shoemake, "Animating Rotation with Quaternion Curves", SIGGRAPH 1985.
    """
    return slerp_in(MATRICES, a, b, t)


def slerp_in(rep: Representation, a: ArrayLike, b: ArrayLike, t: ArrayLike) -> Array:
    a, b = floats(a=a, b=b)
    t = real(t, "t").astype(a.dtype)
    a, b, t = same_rank(a=(a, rep.trailing), b=(b, rep.trailing), t=(t, ()))
    (start, start_valid), (t, t_valid) = rep.read(a), read_multiple(t)
    turn, end_valid = rep.read_from(start, b)
    found = quaternion.part_way(start, turn, t)
    return rep.write(*past_barrier(found, start_valid & end_valid & t_valid))


def read_with_exponent(
    rep: Representation, x: ArrayLike, s: ArrayLike
) -> tuple[Vector, Array, Array]:
    """The components of `x`, the exponent `s`, and where both are valid."""
    x = rep.check(x)
    x, s = same_rank(**{rep.name: (x, rep.trailing), "s": (real(s, "s").astype(x.dtype), ())})
    (parts, valid), (s, s_valid) = rep.read(x), read_multiple(s)
    return parts, s, valid & s_valid
