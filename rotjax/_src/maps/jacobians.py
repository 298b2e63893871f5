"""The derivatives of the exponential map, in closed form."""

import functools
from collections.abc import Callable
from typing import Any

from jax import Array

from ..algebra import Vector, rodrigues
from ..algebra.scalar import all_finite
from ..algebra.vector import has_finite_square
from ..core import layouts
from ..core.arguments import ArrayLike, float_array, with_vector
from ..core.compiling import compiled
from ..xla import kernel


@compiled(layout=layouts.batched(w=1))
def exp_jacobian(w: ArrayLike) -> Array:
    """The derivative of the matrix `exp(w)` in its rotation vector, in closed form.

    It equals `jax.jacfwd(rotjax.exp)`, but takes a batch.

    Args:
        w: Rotation vectors `(..., 3)`: axis times angle, in radians.

    Returns:
        ∂exp(w)ᵢⱼ/∂wₖ at the index `[..., i, j, k]`, of shape `(..., 3, 3, 3)`. An item that is not
        finite gives NaN.

    Examples:
        >>> import rotjax
        >>> rotjax.exp_jacobian([0, 0, 0])[..., 2].astype(int).tolist()  # the generator of z
        [[0, -1, 0], [1, 0, 0], [0, 0, 0]]

    References:
        Panetta, "Optimizing over SO(3)", 2018, section 5.
    """
    return _exp_jacobian(float_array(w, "w", 3))


@compiled(layout=layouts.batched(w=1))
def exp_hessian(w: ArrayLike) -> Array:
    """The second derivative of the matrix `exp(w)` in its rotation vector, in closed form.

    It equals `jax.hessian(rotjax.exp)`, but takes a batch.

    Args:
        w: Rotation vectors `(..., 3)`: axis times angle, in radians.

    Returns:
        ∂²exp(w)ᵢⱼ/∂wₖ∂wₗ at the index `[..., i, j, k, l]`, of shape `(..., 3, 3, 3, 3)`. An item
        that is not finite gives NaN.

    Examples:
        >>> import rotjax
        >>> rotjax.exp_hessian([0, 0, 0])[..., 2, 2].round().astype(int).tolist()
        [[-1, 0, 0], [0, -1, 0], [0, 0, 0]]

    References:
        Panetta, "Optimizing over SO(3)", 2018, section 5.
    """
    return _exp_hessian(float_array(w, "w", 3))


@compiled(layout=layouts.batched(w=1, v=1))
def rotate_jacobian(w: ArrayLike, v: ArrayLike) -> Array:
    """The derivative of the turned vector `exp(w) @ v` in the rotation vector, in closed form.

    At w = 0 it is `-hat(v)`.

    Args:
        w: Rotation vectors `(..., 3)`: axis times angle, in radians.
        v: Vectors `(..., 3)`. The batch shapes broadcast.

    Returns:
        ∂(exp(w) v)ᵢ/∂wₖ at the index `[..., i, k]`, of shape `(..., 3, 3)`. An item that is not
        finite gives NaN.

    Examples:
        >>> import rotjax
        >>> rotjax.rotate_jacobian([0, 0, 0], [1, 2, 3]).round().astype(int).tolist()
        [[0, 3, -2], [-3, 0, 1], [2, -1, 0]]

    References:
        Panetta, "Optimizing over SO(3)", 2018, section 2.
    """
    return _rotate_jacobian(*with_vector(w, "w", (3,), v))


@compiled(layout=layouts.batched(w=1, v=1))
def rotate_hessian(w: ArrayLike, v: ArrayLike) -> Array:
    """The second derivative of the turned vector `exp(w) @ v` in w, in closed form.

    It equals `jax.hessian(rotjax.rotate)`, but takes a batch.

    Args:
        w: Rotation vectors `(..., 3)`: axis times angle, in radians.
        v: Vectors `(..., 3)`. The batch shapes broadcast.

    Returns:
        ∂²(exp(w) v)ᵢ/∂wₖ∂wₗ at the index `[..., i, k, l]`, of shape `(..., 3, 3, 3)`. An item that
        is not finite gives NaN.

    Examples:
        >>> import rotjax
        >>> rotjax.rotate_hessian([0, 0, 0], [1, 2, 3])[:, 2, 2].round().astype(int).tolist()
        [-1, -2, 0]

    References:
        Panetta, "Optimizing over SO(3)", 2018, section 2.
    """
    return _rotate_hessian(*with_vector(w, "w", (3,), v))


@compiled(layout=layouts.batched(w=1))
def left_jacobian(w: ArrayLike) -> Array:
    """The left Jacobian of SO(3): the J with exp(w + d) ≈ exp(J d) @ exp(w) for a small d.

    With the angle θ = |w| and K = `hat(w)`,

        J = I + ((1 − cos θ)/θ²) K + ((θ − sin θ)/θ³) K².

    Args:
        w: Rotation vectors `(..., 3)`: axis times angle, in radians.

    Returns:
        The matrices `(..., 3, 3)`. An item that is not finite gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(rotjax.left_jacobian([0, 0, jnp.pi / 2])[:2, :2].round(3))
        [[ 0.637 -0.637]
         [ 0.637  0.637]]

    References:
        Solà, Deray and Atchuthan, "A Micro Lie Theory for State Estimation in Robotics",
            arXiv:1812.01537, 2018.
    """
    return _left_jacobian(float_array(w, "w", 3))


@compiled(layout=layouts.batched(w=1))
def right_jacobian(w: ArrayLike) -> Array:
    """The right Jacobian of SO(3): the J with exp(w + d) ≈ exp(w) @ exp(J d) for a small d.

    With the angle θ = |w| and K = `hat(w)`,

        J = I − ((1 − cos θ)/θ²) K + ((θ − sin θ)/θ³) K².

    Args:
        w: Rotation vectors `(..., 3)`: axis times angle, in radians.

    Returns:
        The matrices `(..., 3, 3)`. An item that is not finite gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(rotjax.right_jacobian([0, 0, jnp.pi / 2])[:2, :2].round(3))
        [[ 0.637  0.637]
         [-0.637  0.637]]

    References:
        Solà, Deray and Atchuthan, "A Micro Lie Theory for State Estimation in Robotics",
            arXiv:1812.01537, 2018.
    """
    return _right_jacobian(float_array(w, "w", 3))


@compiled(layout=layouts.batched(w=1))
def left_jacobian_inverse(w: ArrayLike) -> Array:
    """The inverse left Jacobian of SO(3): log(exp(d) @ exp(w)) ≈ w + J⁻¹d for a small d.

    With the angle θ = |w| and K = `hat(w)`,

        J⁻¹ = I − K/2 + ((1 − (θ/2) cot(θ/2))/θ²) K².

    Args:
        w: Rotation vectors `(..., 3)`: axis times angle, in radians.

    Returns:
        The matrices `(..., 3, 3)`, which have poles at whole turns. An item that is not finite
        gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(rotjax.left_jacobian_inverse([0, 0, jnp.pi / 2])[:2, :2].round(4))
        [[ 0.7854  0.7854]
         [-0.7854  0.7854]]

    References:
        Solà, Deray and Atchuthan, "A Micro Lie Theory for State Estimation in Robotics",
            arXiv:1812.01537, 2018.
    """
    return _left_jacobian_inverse(float_array(w, "w", 3))


@compiled(layout=layouts.batched(w=1))
def right_jacobian_inverse(w: ArrayLike) -> Array:
    """The inverse right Jacobian of SO(3): log(exp(w) @ exp(d)) ≈ w + J⁻¹d for a small d.

    With the angle θ = |w| and K = `hat(w)`,

        J⁻¹ = I + K/2 + ((1 − (θ/2) cot(θ/2))/θ²) K².

    Args:
        w: Rotation vectors `(..., 3)`: axis times angle, in radians.

    Returns:
        The matrices `(..., 3, 3)`, which have poles at whole turns. An item that is not finite
        gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(rotjax.right_jacobian_inverse([0, 0, jnp.pi / 2])[:2, :2].round(4))
        [[ 0.7854 -0.7854]
         [ 0.7854  0.7854]]

    References:
        Solà, Deray and Atchuthan, "A Micro Lie Theory for State Estimation in Robotics",
            arXiv:1812.01537, 2018.
    """
    return _right_jacobian_inverse(float_array(w, "w", 3))


def _closed_form(signature: str, formula: Callable[..., Any]) -> Callable[..., Array]:
    """The kernel of a formula in a rotation vector, and perhaps in a vector that it turns."""

    turns_a_vector = signature.startswith("(3),")  # a bad rotation vector gives NaN by itself

    @functools.wraps(formula)
    def with_check(w: Vector, *v: Vector) -> tuple[Any, Array]:
        good = has_finite_square(w)
        return formula(w, *v), good & all_finite(*v) if v else good

    return kernel(signature, checked=turns_a_vector)(with_check)


_exp_jacobian = _closed_form("(3)->(3,3,3)", rodrigues.exp_jacobian)
_exp_hessian = _closed_form("(3)->(3,3,3,3)", rodrigues.exp_hessian)
_rotate_jacobian = _closed_form("(3),(3)->(3,3)", rodrigues.rotate_jacobian)
_rotate_hessian = _closed_form("(3),(3)->(3,3,3)", rodrigues.rotate_hessian)
_left_jacobian = _closed_form("(3)->(3,3)", rodrigues.left_jacobian)
_right_jacobian = _closed_form("(3)->(3,3)", rodrigues.right_jacobian)
_left_jacobian_inverse = _closed_form("(3)->(3,3)", rodrigues.left_jacobian_inverse)
_right_jacobian_inverse = _closed_form("(3)->(3,3)", rodrigues.right_jacobian_inverse)
