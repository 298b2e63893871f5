"""Between poses in three dimensions and their twists."""

from jax import Array

from ..algebra import pose
from ..algebra.vector import has_finite_square, or_zero, scale
from ..core import layouts
from ..core.arguments import ArrayLike, float_array
from ..core.compiling import compiled_map
from ..core.representations import POSES, pack_valid, read_pose, read_vector, write_pose
from ..maps.geodesics import read_with_exponent
from ..xla import materialize, materialize_jointly


@compiled_map(layout=layouts.itemwise(twist=1))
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
    parts, finite = read_vector(float_array(twist, "twist", 6))
    w, u = parts[:3], parts[3:]
    valid = materialize(finite & has_finite_square(w))
    return write_pose(pose.exp(or_zero(valid, w), u), valid)


@compiled_map(layout=layouts.itemwise(T=2))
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
    parts, valid = POSES.read(POSES.check(T))
    return pack_valid(pose.log(parts[:4], parts[4:]), valid)


@compiled_map(layout=layouts.itemwise(T=2, s=0))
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
    parts, s, valid = read_with_exponent(POSES, T, s)
    twist = materialize_jointly(scale(s, pose.log(parts[:4], parts[4:])))
    return write_pose(pose.exp(twist[:3], twist[3:]), valid)


@compiled_map(layout=layouts.itemwise(T=2))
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
    parts, valid = read_pose(POSES.check(T))
    return pack_valid(pose.adjoint(parts), valid)
