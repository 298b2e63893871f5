"""Between poses in three dimensions and their twists."""

import jax.numpy as jnp
from jax import Array

from ..algebra import Matrix, Vector, matrix, pose, quaternion, rodrigues
from ..algebra.scalar import all_finite
from ..algebra.sentinel import is_not_sentinel, or_sentinel
from ..algebra.vector import cross, has_finite_square, scale
from ..core import layouts
from ..core.arguments import ArrayLike, float_array
from ..core.compiling import compiled
from ..core.representations import POSES
from ..maps.geodesics import is_multiple, with_exponent
from ..xla import kernel
from .homogeneous import is_near_pose


@compiled(layout=layouts.batched(twist=1))
def exp(twist: ArrayLike) -> Array:
    """The exponential map of SE(3): poses from twists (exponential coordinates).

    The twist (w, u) has the rotation `rotjax.exp(w)` and the translation `left_jacobian(w) @ u`.

    Args:
        twist: Twists `(..., 6)`, with the rotation part first, as in SciPy. jaxlie puts it last.

    Returns:
        Poses `(..., 4, 4)`. A twist that is not finite gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(rotjax.rigid.exp([0, 0, jnp.pi / 2, 1, 0, 2])[:3, 3].round(3))
        [0.637 0.637 2.   ]

    References:
        Solà, Deray and Atchuthan, "A Micro Lie Theory for State Estimation in Robotics",
            arXiv:1812.01537, 2018.
    """
    return POSES.from_unit(_exp(float_array(twist, "twist", 6)))


@kernel("(6)->(7)", checked=False)
def _exp(twist: Vector) -> tuple[Vector, Array]:
    w, u = twist[:3], twist[3:]
    parts = quaternion.exp(w) + pose.screw_translation(w, u)
    good = has_finite_square(w) & all_finite(u)
    return or_sentinel(good, parts), good


@compiled(layout=layouts.batched(T=2))
def log(T: ArrayLike) -> Array:
    """The logarithmic map of SE(3): the twists (exponential coordinates) of poses.

    The twist is (w, u), with w = `rotjax.log(R)` and u = `left_jacobian_inverse(w) @ t`.

    Args:
        T: Poses `(..., 4, 4)`.

    Returns:
        Twists `(..., 6)`. The rotation part comes first, and is up to π long. A matrix that is no
        pose gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.rigid.log(rotjax.rigid.exp([0.1, 0.2, 0.3, 1, 2, 3])).round(1))
        [0.1 0.2 0.3 1.  2.  3. ]

    References:
        Solà, Deray and Atchuthan, "A Micro Lie Theory for State Estimation in Robotics",
            arXiv:1812.01537, 2018.
    """
    return _log(POSES.unit(POSES.check(T)))


@kernel("(7)->(6)")
def _log(parts: Vector) -> tuple[Vector, Array]:
    w = quaternion.log(parts[:4])
    return w + matrix.apply(rodrigues.left_jacobian_inverse(w), parts[4:]), is_not_sentinel(parts)


@compiled(layout=layouts.batched(T=2, s=0))
def power(T: ArrayLike, s: ArrayLike) -> Array:
    """Poses raised to a real power, `exp(s * log(T))`: a part of their screw motion.

    Args:
        T: Poses `(..., 4, 4)`.
        s: Exponents `(...)`, which broadcast against the batch.

    Returns:
        Poses `(..., 4, 4)`. A matrix that is no pose gives NaN.

    Examples:
        >>> import rotjax
        >>> T = rotjax.rigid.exp([0.2, 0.4, 0.6, 2, 4, 6])
        >>> print(rotjax.rigid.log(rotjax.rigid.power(T, 0.5)).round(1))
        [0.1 0.2 0.3 1.  2.  3. ]
    """
    parts, s = with_exponent(POSES, T, s)
    return POSES.from_unit(_exp(_times(_log(parts), s)))


@kernel("(6),()->(6)")
def _times(twist: Vector, s: Array) -> tuple[Vector, Array]:
    return scale(s, twist), all_finite(twist) & is_multiple(s)


@compiled(layout=layouts.batched(T=2))
def adjoint(T: ArrayLike) -> Array:
    """The adjoint matrices of poses, which take twists from the body's frame to the world's.

    They are the A with `exp(A @ twist) @ T == T @ exp(twist)`. With the rotation part first,

        A = [[R, 0], [hat(t) R, R]].

    Args:
        T: Poses `(..., 4, 4)`.

    Returns:
        Matrices `(..., 6, 6)`. A matrix that is no pose gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> A = rotjax.rigid.adjoint(rotjax.rigid.from_parts(jnp.eye(3), [1, 0, 0]))
        >>> A[:, 2].astype(int).tolist()  # a turn about the body's z axis
        [0, 0, 1, 0, -1, 0]

    References:
        Solà, Deray and Atchuthan, "A Micro Lie Theory for State Estimation in Robotics",
            arXiv:1812.01537, 2018.
    """
    T = POSES.check(T)
    return _adjoint(T, is_near_pose(T).astype(T.dtype))


@kernel("(4,4),()->(6,6)")
def _adjoint(homogeneous: Matrix, is_pose: Array) -> tuple[Matrix, Array]:
    """With the check inside, the fusion would be too large to be vectorised."""
    rotation, translation = pose.split(homogeneous)
    lever = matrix.transpose(tuple(cross(translation, x) for x in matrix.transpose(rotation)))
    zeros = (jnp.zeros_like(translation[0]),) * 3
    rows = *(row + zeros for row in rotation), *(a + b for a, b in zip(lever, rotation))
    return rows, is_pose > 0
