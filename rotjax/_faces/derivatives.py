"""Derivatives in closed form. Differentiation axes come last, as `jax.jacfwd` puts them."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from .._kernels import rodrigues, square
from .._kernels.layout import pack, unpack
from .._kernels.scalar import all_finite, nan_unless
from .._solvers import newton
from .arguments import ArrayLike, item
from .compiled import compiled
from .elementwise import with_vector


@compiled
def exp_jacobian(w: ArrayLike) -> Array:
    """∂exp(w)ᵢⱼ/∂wₖ, `(..., 3, 3, 3)`, at rotation vectors `(..., 3)`."""
    w = item(w, "w", 3)
    by_column = rodrigues.rotate_jacobian(w[..., None, :], jnp.eye(3, dtype=w.dtype))
    return jnp.swapaxes(by_column, -3, -2)


@compiled
def exp_hessian(w: ArrayLike) -> Array:
    """∂²exp(w)ᵢⱼ/∂wₖ∂wₗ, `(..., 3, 3, 3, 3)`, at rotation vectors `(..., 3)`."""
    w = item(w, "w", 3)
    by_column = rodrigues.rotate_hessian(w[..., None, :], jnp.eye(3, dtype=w.dtype))
    return jnp.swapaxes(by_column, -4, -3)


@compiled
def rotate_jacobian(w: ArrayLike, v: ArrayLike) -> Array:
    """∂rotate(w, v)ᵢ/∂wₖ, `(..., 3, 3)`, for `w` and `v` `(..., 3)`."""
    return _on_finite(rodrigues.rotate_jacobian, w, v)


@compiled
def rotate_hessian(w: ArrayLike, v: ArrayLike) -> Array:
    """∂²rotate(w, v)ᵢ/∂wₖ∂wₗ, `(..., 3, 3, 3)`, for `w` and `v` `(..., 3)`."""
    return _on_finite(rodrigues.rotate_hessian, w, v)


def _on_finite(kernel: Callable[[Array, Array], Array], w: ArrayLike, v: ArrayLike) -> Array:
    w, v = with_vector(w, "w", (3,), v)
    return kernel(w, nan_unless(all_finite(unpack(v)), v))


@compiled
def left_jacobian(w: ArrayLike) -> Array:
    """The J `(..., 3, 3)` with exp(w + d) ≈ exp(J d) @ exp(w), at `w` `(..., 3)`."""
    return pack(rodrigues.left_jacobian(unpack(item(w, "w", 3))))


@compiled
def right_jacobian(w: ArrayLike) -> Array:
    """The J `(..., 3, 3)` with exp(w + d) ≈ exp(w) @ exp(J d), at `w` `(..., 3)`."""
    return pack(rodrigues.left_jacobian(unpack(-item(w, "w", 3))))


@compiled
def left_jacobian_inverse(w: ArrayLike) -> Array:
    """The inverse `(..., 3, 3)` of `left_jacobian` at `w` `(..., 3)`. Whole turns are poles."""
    return pack(rodrigues.left_jacobian_inverse(unpack(item(w, "w", 3))))


@compiled
def right_jacobian_inverse(w: ArrayLike) -> Array:
    """The inverse `(..., 3, 3)` of `right_jacobian` at `w` `(..., 3)`. Whole turns are poles."""
    return pack(rodrigues.left_jacobian_inverse(unpack(-item(w, "w", 3))))


def riemannian_grad(f: Callable[..., Array]) -> Callable[..., Array]:
    """The function of R that gives the gradient of `w -> f(R @ exp(w))` at 0 (Moakher 2.8).

    `f` takes rotations `(..., 3, 3)`, then any other arrays, and returns a scalar. The gradient is
    `(..., 3)`. The new function is compiled, so `f` must work under `jit`.

    >>> cost = lambda R: rotjax.angle(R) ** 2 / 2
    >>> print(rotjax.riemannian_grad(cost)(rotjax.exp([0.5, 1, 2])).round(4))
    [0.5 1.  2. ]
    """
    return _on_group(newton.gradient, f)


def riemannian_hessian(f: Callable[..., Array]) -> Callable[..., Array]:
    """The function of R that gives the Hessian of `w -> f(R @ exp(w))` at 0 (Moakher 2.9).

    `f` is as in `riemannian_grad`. The Hessian is `(..., 3, ..., 3)`, so `(3, 3)` for one
    rotation. Use `jax.vmap` for a batch of separate costs.
    """
    return _on_group(newton.hessian, f)


def _on_group(
    derivative: Callable[[newton.Cost, Array], Array], f: Callable[..., Array]
) -> Callable[..., Array]:
    if not callable(f):
        raise TypeError(f"`f` must be a function, got {f!r}")

    @compiled
    def bound(R: ArrayLike, cost: Partial) -> Array:
        R = item(R, "R", 3, 3)
        return nan_unless(square.is_near_rotation(R), derivative(cost, R))

    def rotation_last(args: tuple[Any, ...], kwargs: dict[str, Any], R: Array) -> Array:
        return f(R, *args, **kwargs)

    def at(R: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        return bound(R, Partial(rotation_last, args, kwargs))

    return at
