"""Derivatives in closed form. Differentiation axes come last, as `jax.jacfwd` puts them."""

from collections.abc import Callable
from typing import Any

from jax import Array

from ..algebra import rodrigues
from ..core.arguments import ArrayLike
from ..core.compiling import compiled_map
from ..optim import costs
from . import exponential


@compiled_map()
def exp_jacobian(w: ArrayLike) -> Array:
    """∂exp(w)ᵢⱼ/∂wₖ, `(..., 3, 3, 3)`, at rotation vectors `(..., 3)`."""
    return exponential.of_rotation_vector(rodrigues.exp_jacobian, w)


@compiled_map()
def exp_hessian(w: ArrayLike) -> Array:
    """∂²exp(w)ᵢⱼ/∂wₖ∂wₗ, `(..., 3, 3, 3, 3)`, at rotation vectors `(..., 3)`."""
    return exponential.of_rotation_vector(rodrigues.exp_hessian, w)


@compiled_map()
def rotate_jacobian(w: ArrayLike, v: ArrayLike) -> Array:
    """∂rotate(w, v)ᵢ/∂wₖ, `(..., 3, 3)`, for `w` and `v` `(..., 3)`."""
    return exponential.of_turned_vector(rodrigues.rotate_jacobian, w, v)


@compiled_map()
def rotate_hessian(w: ArrayLike, v: ArrayLike) -> Array:
    """∂²rotate(w, v)ᵢ/∂wₖ∂wₗ, `(..., 3, 3, 3)`, for `w` and `v` `(..., 3)`."""
    return exponential.of_turned_vector(rodrigues.rotate_hessian, w, v)


@compiled_map()
def left_jacobian(w: ArrayLike) -> Array:
    """The J `(..., 3, 3)` with exp(w + d) ≈ exp(J d) @ exp(w), at `w` `(..., 3)`."""
    return exponential.of_rotation_vector(rodrigues.left_jacobian, w)


@compiled_map()
def right_jacobian(w: ArrayLike) -> Array:
    """The J `(..., 3, 3)` with exp(w + d) ≈ exp(w) @ exp(J d), at `w` `(..., 3)`."""
    return exponential.of_rotation_vector(rodrigues.right_jacobian, w)


@compiled_map()
def left_jacobian_inverse(w: ArrayLike) -> Array:
    """The inverse `(..., 3, 3)` of `left_jacobian` at `w` `(..., 3)`. Whole turns are poles."""
    return exponential.of_rotation_vector(rodrigues.left_jacobian_inverse, w)


@compiled_map()
def right_jacobian_inverse(w: ArrayLike) -> Array:
    """The inverse `(..., 3, 3)` of `right_jacobian` at `w` `(..., 3)`. Whole turns are poles."""
    return exponential.of_rotation_vector(rodrigues.right_jacobian_inverse, w)


def riemannian_grad(f: Callable[..., Array]) -> Callable[..., Any]:
    """The function of R that gives the gradient of `w -> f(R @ exp(w))` at 0 (Moakher 2.8).

    `f` takes rotations `(..., 3, 3)`, then any other arrays, and returns a scalar. The gradient is
    `(..., 3)`. For poses `(..., 4, 4)` it is `(..., 6)`, in the twist of `T @ rigid.exp(twist)`,
    and for a tree of either it is a tree. `f` must work under `jit`. It is traced at every call,
    as in `optim.minimize`.

    >>> cost = lambda R: rotjax.angle(R) ** 2 / 2
    >>> print(rotjax.riemannian_grad(cost)(rotjax.exp([0.5, 1, 2])).round(4))
    [0.5 1.  2. ]
    """
    return costs.gradient(f)


def riemannian_hessian(f: Callable[..., Array]) -> Callable[..., Array]:
    """The function of R that gives the Hessian of `w -> f(R @ exp(w))` at 0 (Moakher 2.9).

    `f` is as in `riemannian_grad`, but of one array. The Hessian is `(..., 3, ..., 3)`, so `(3, 3)`
    for one rotation and `(6, 6)` for one pose. Its size must be concrete. Use `jax.vmap` for a
    batch of separate costs.
    """
    return costs.hessian(f)
