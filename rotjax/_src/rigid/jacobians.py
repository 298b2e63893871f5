"""The Jacobians of SE(3): those of SO(3), at the dual number w + εu that a twist acts as."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ..algebra import Matrix, Vector, rodrigues
from ..algebra.scalar import all_finite
from ..algebra.vector import has_finite_square
from ..core import layouts
from ..core.arguments import ArrayLike, float_array
from ..core.compiling import compiled
from ..xla import kernel

Formula = Callable[[Vector], Matrix]


@compiled(layout=layouts.batched(twist=1))
def left_jacobian(twist: ArrayLike) -> Array:
    """The left Jacobian of SE(3): the J with exp(twist + d) ≈ exp(J d) @ exp(twist) for a small d.

    For the twist (w, u) it is

        [[A, 0], [B, A]],

    where A = `rotjax.left_jacobian(w)`, and B is the derivative of A along u.

    Args:
        twist: Twists `(..., 6)`, with the rotation part first, as in `rigid.exp`.

    Returns:
        The matrices `(..., 6, 6)`. A twist that is not finite gives NaN.

    Examples:
        >>> import rotjax
        >>> J = rotjax.rigid.left_jacobian([0, 0, 0, 2, 0, 0])
        >>> J[:, 2].round().astype(int).tolist()  # a small turn about z
        [0, 0, 1, 0, -1, 0]

    References:
        Barfoot and Furgale, "Associating Uncertainty With Three-Dimensional Poses for Use in
            Estimation Problems", IEEE Transactions on Robotics 30(3), 2014.
    """
    return _of_twist(rodrigues.left_jacobian, twist)


@compiled(layout=layouts.batched(twist=1))
def right_jacobian(twist: ArrayLike) -> Array:
    """The right Jacobian of SE(3): exp(twist + d) ≈ exp(twist) @ exp(J d) for a small d.

    For the twist (w, u) it is

        [[A, 0], [B, A]],

    where A = `rotjax.right_jacobian(w)`, and B is the derivative of A along u.

    Args:
        twist: Twists `(..., 6)`, with the rotation part first, as in `rigid.exp`.

    Returns:
        The matrices `(..., 6, 6)`. A twist that is not finite gives NaN.

    Examples:
        >>> import rotjax
        >>> J = rotjax.rigid.right_jacobian([0, 0, 0, 2, 0, 0])
        >>> J[:, 2].round().astype(int).tolist()  # a small turn about z
        [0, 0, 1, 0, 1, 0]

    References:
        Barfoot and Furgale, "Associating Uncertainty With Three-Dimensional Poses for Use in
            Estimation Problems", IEEE Transactions on Robotics 30(3), 2014.
    """
    return _of_twist(rodrigues.right_jacobian, twist)


@compiled(layout=layouts.batched(twist=1))
def left_jacobian_inverse(twist: ArrayLike) -> Array:
    """The inverse left Jacobian of SE(3): log(exp(d) @ exp(twist)) ≈ twist + J⁻¹d for a small d.

    For the twist (w, u) it is

        [[A, 0], [B, A]],

    where A = `rotjax.left_jacobian_inverse(w)`, and B is the derivative of A along u.

    Args:
        twist: Twists `(..., 6)`, with the rotation part first, as in `rigid.exp`.

    Returns:
        The matrices `(..., 6, 6)`, which have poles at whole turns. A twist that is not finite
        gives NaN.

    Examples:
        >>> import rotjax
        >>> J = rotjax.rigid.left_jacobian_inverse([0, 0, 0, 2, 0, 0])
        >>> J[:, 2].round().astype(int).tolist()  # a small turn about z
        [0, 0, 1, 0, 1, 0]

    References:
        Barfoot and Furgale, "Associating Uncertainty With Three-Dimensional Poses for Use in
            Estimation Problems", IEEE Transactions on Robotics 30(3), 2014.
    """
    return _of_twist(rodrigues.left_jacobian_inverse, twist)


@compiled(layout=layouts.batched(twist=1))
def right_jacobian_inverse(twist: ArrayLike) -> Array:
    """The inverse right Jacobian of SE(3): log(exp(twist) @ exp(d)) ≈ twist + J⁻¹d for a small d.

    For the twist (w, u) it is

        [[A, 0], [B, A]],

    where A = `rotjax.right_jacobian_inverse(w)`, and B is the derivative of A along u.

    Args:
        twist: Twists `(..., 6)`, with the rotation part first, as in `rigid.exp`.

    Returns:
        The matrices `(..., 6, 6)`, which have poles at whole turns. A twist that is not finite
        gives NaN.

    Examples:
        >>> import rotjax
        >>> J = rotjax.rigid.right_jacobian_inverse([0, 0, 0, 2, 0, 0])
        >>> J[:, 2].round().astype(int).tolist()  # a small turn about z
        [0, 0, 1, 0, -1, 0]

    References:
        Barfoot and Furgale, "Associating Uncertainty With Three-Dimensional Poses for Use in
            Estimation Problems", IEEE Transactions on Robotics 30(3), 2014.
    """
    return _of_twist(rodrigues.right_jacobian_inverse, twist)


def _of_twist(formula: Formula, twist: ArrayLike) -> Array:
    """A single fusion of all 36 entries would not be vectorised."""
    twist = float_array(twist, "twist", 6)
    return _joined(*(_block(twist, formula=formula, order=order) for order in (0, 1)))


@kernel("(6)->(3,3)")
def _block(twist: Vector, formula: Formula, order: int) -> tuple[Matrix, Array]:
    w, u = twist[:3], twist[3:]
    return jax.jvp(formula, (w,), (u,))[order], has_finite_square(w) & all_finite(u)


@kernel("(3,3),(3,3)->(6,6)")
def _joined(diagonal: Matrix, lower: Matrix) -> tuple[Matrix, Array]:
    zeros = (jnp.zeros_like(diagonal[0][0]),) * 3
    rows = *(row + zeros for row in diagonal), *(a + b for a, b in zip(lower, diagonal))
    return rows, ~jnp.isnan(diagonal[0][0])
