"""The Riemannian gradient and Hessian of a user's cost."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import expand_like, nan_unless
from ..core.jit_inputs import copied
from ..xla import resharded, under_mesh_of
from . import retraction
from .costs import check_function, check_point, for_dense_hessian, scalar_value, varying_as_cost


def riemannian_grad(f: Callable[..., Array]) -> Callable[..., Any]:
    """The Riemannian gradient of a cost on rotations or poses, as `jax.grad` is the plain one.

    It is the gradient of `w -> f(R @ exp(w))` at 0: three numbers for each rotation, and not nine.
    For a pose T it is that in the twist of `T @ rigid.exp(twist)`.

    Args:
        f: A scalar function of rotations `(..., 3, 3)`, poses `(..., 4, 4)` or a tree of them, and
            then of any other arrays. As under `jax.grad`, it runs op by op unless it is jitted.

    Returns:
        A function of the same arguments that gives the gradient in the first: `(..., 3)` for
        rotations, `(..., 6)` for poses, and a tree for a tree. It is NaN for an item that is off
        the group.

    Examples:
        >>> import rotjax
        >>> cost = lambda R: rotjax.angle(R) ** 2 / 2
        >>> print(rotjax.riemannian_grad(cost)(rotjax.exp([0.5, 1, 2])).round(4))
        [0.5 1.  2. ]

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, equation 2.8.
    """
    return _on_group(_gradient, f)


def riemannian_hessian(f: Callable[..., Array]) -> Callable[..., Array]:
    """The Riemannian Hessian of a cost on rotations or poses, as `jax.hessian` is the plain one.

    It is the Hessian of `w -> f(R @ exp(w))` at 0. For a pose T it is that in the twist of
    `T @ rigid.exp(twist)`. For a batch of separate costs, use `jax.vmap`.

    Args:
        f: A scalar function of one array of rotations `(..., 3, 3)` or poses `(..., 4, 4)`, whose
            size must be concrete, and then of any other arrays. As under `jax.hessian`, it runs op
            by op unless it is jitted.

    Returns:
        A function of the same arguments that gives the Hessian in the first, `(..., 3, ..., 3)`.
        That is `(3, 3)` for one rotation, and `(6, 6)` for one pose.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> cost = lambda R: rotjax.distance(R, jnp.eye(3), squared=True) / 2
        >>> H = rotjax.riemannian_hessian(cost)(rotjax.exp([0, 0, jnp.pi / 2]))
        >>> print(jnp.diag(H).round(4))
        [0.7854 0.7854 1.    ]

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, equation 2.9.
    """
    return _on_group(_hessian, f)


def _on_group(derivative: Callable[..., Any], f: Callable[..., Array]) -> Callable[..., Any]:
    check_function(f)

    def at(R: Any, *args: Any, **kwargs: Any) -> Any:
        args, kwargs = jax.tree.map(jnp.asarray, copied((args, kwargs)))
        cost, point = partial(scalar_value, lambda x: f(x, *args, **kwargs)), check_point(R, "R")
        return derivative(cost, varying_as_cost(cost, point))

    return at


def _gradient(cost: Callable[[Any], Array], point: Any) -> Any:
    return jax.tree.map(_tangent_part, point, jax.grad(cost)(jax.tree.map(_masked, point)))


def _hessian(cost: Callable[[Array], Array], R: Any) -> Array:
    if not isinstance(R, Array):
        raise TypeError(f"`R` must be one array for a Hessian, got a {type(R).__name__}")
    with under_mesh_of(R):
        x = _masked(for_dense_hessian(R, "R"))
        found = jax.hessian(lambda step: cost(resharded(jax.typeof(R), _perturb(x, step))))
        return _nan_if_invalid(x, found(retraction.origin(x)))


_perturb = jax.jit(retraction.perturb)


@jax.jit
def _masked(x: Array) -> Array:
    """The same values, with no gradient to those that are no rotations or poses."""
    return jnp.where(expand_like(retraction.is_valid(x), x), x, lax.stop_gradient(x))


@jax.jit
def _tangent_part(x: Array, gradient: Array) -> Array:
    return _nan_if_invalid(x, retraction.tangent_part(x, gradient))


@jax.jit
def _nan_if_invalid(x: Array, derivative: Array) -> Array:
    return nan_unless(retraction.is_valid(x), derivative)
