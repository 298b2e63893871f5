"""Powers, roots and slerp: moving along a geodesic."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..algebra import Matrix, Quaternion, Vector, quaternion
from ..algebra.scalar import is_normal, max_abs
from ..algebra.sentinel import flagged, is_not_sentinel, or_sentinel
from ..algebra.vector import basis, normalize, rescale, scale, select
from ..core import layouts
from ..core.arguments import ArrayLike, at_rank, floats, integer, real, same_rank
from ..core.compiling import compiled
from ..core.representations import MATRICES, Matrices, Quaternions, Spatial
from ..xla import kernel


@compiled(layout=layouts.batched(R=2, s=0))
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
    return power_in(MATRICES, R, s)


def power_in(rep: Spatial, x: ArrayLike, s: ArrayLike) -> Array:
    return rep.from_unit(_power(*with_exponent(rep, x, s)))


@kernel("(4),()->(4)", checked=False)
def _power(q: Quaternion, s: Array) -> tuple[Quaternion, Array]:
    good = is_not_sentinel(q) & is_multiple(s)
    return or_sentinel(good, quaternion.power(q, s)), good


@compiled(layout=layouts.batched(R=2))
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
    q = MATRICES.unit(MATRICES.check(R))
    half_angles = np.pi / k * np.arange(k)
    steps = jnp.asarray(np.stack([np.cos(half_angles), np.sin(half_angles)], -1), q.dtype)
    return _roots(_principal_root(q, k=k)[..., None, :], at_rank(steps, q.ndim + 1))


@kernel("(4)->(7)")
def _principal_root(q: Quaternion, k: int) -> tuple[Vector, Array]:
    """Its quaternion, and then its axis, which for the identity is z."""
    w = quaternion.log(q)
    axis = normalize(select(is_normal(max_abs(w)), rescale(w), basis(2, w[0])))
    return quaternion.exp(scale(1 / k, w)) + axis, is_not_sentinel(q)


@kernel("(7),(2)->(3,3)")
def _roots(principal: Vector, step: Vector) -> tuple[Matrix, Array]:
    further = step[0], *scale(step[1], principal[4:])
    root = quaternion.multiply(principal[:4], further)
    return quaternion.to_matrix(root), is_not_sentinel(principal)


@compiled(layout=layouts.batched(a=2, b=2, t=0))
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


def slerp_in(rep: Matrices | Quaternions, a: ArrayLike, b: ArrayLike, t: ArrayLike) -> Array:
    a, b = floats(a=a, b=b)
    t = real(t, "t").astype(a.dtype)
    a, b, t = same_rank(a=(a, rep.trailing), b=(b, rep.trailing), t=(t, ()))
    start = rep.unit(a)
    return rep.from_unit(_part_way(start, rep.turn_to(start, b), t))


@kernel("(4),(4),()->(4)", checked=False)
def _part_way(start: Quaternion, turn: Quaternion, t: Array) -> tuple[Quaternion, Array]:
    return flagged(is_not_sentinel(turn) & is_multiple(t), quaternion.part_way(start, turn, t))


def with_exponent(rep: Spatial, x: ArrayLike, s: ArrayLike) -> tuple[Array, Array]:
    """The `unit` of `x`, and the exponent `s`."""
    x = rep.check(x)
    x, s = same_rank(**{rep.name: (x, rep.trailing), "s": (real(s, "s").astype(x.dtype), ())})
    return rep.unit(x), s


def is_multiple(s: Array) -> Array:
    """Whether the square of an angle times `s` is sure to be finite."""
    return jnp.abs(s) < float(jnp.finfo(s.dtype).max) ** 0.5 / 4
