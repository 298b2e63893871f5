"""The Riemannian gradient and Hessian of a user's cost."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import expand_like, nan_unless
from ..xla import resharded, under_mesh_of
from . import retraction, traced_cost
from .costs import check_function, check_point, for_dense_hessian
from .traced_cost import Cost


def riemannian_grad(f: Callable[..., Array]) -> Callable[..., Any]:
    """The Riemannian gradient of a cost on rotations or poses, as `jax.grad` is the plain one.

    It is the gradient of `w -> f(R @ exp(w))` at 0: three numbers for each rotation, and not nine.
    For a pose T it is that in the twist of `T @ rigid.exp(twist)`.

    Args:
        f: A scalar function of rotations `(..., 3, 3)`, poses `(..., 4, 4)` or a tree of them, and
            then of any other arrays. It must work under `jit`, and is traced at every call.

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
            size must be concrete, and then of any other arrays. It must work under `jit`, and is
            traced at every call.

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
        point, rest = check_point(R, "R"), (args, kwargs)
        return traced_cost.solve(derivative, lambda x, y: f(x, *y[0], **y[1]), point, rest)

    return at


def gradient(cost: Cost, point: Any, data: Any) -> Any:
    return jax.tree.map(retraction.tangent_part, point, jax.grad(cost)(point, data))


def _gradient(cost: Cost, point: Any, data: Any) -> Any:
    found = gradient(cost, jax.tree.map(_masked, point), data)
    return jax.tree.map(lambda x, g: nan_unless(retraction.is_valid(x), g), point, found)


def _hessian(cost: Cost, R: Any, data: Any) -> Array:
    if not isinstance(R, Array):
        raise TypeError(f"`R` must be one array for a Hessian, got a {type(R).__name__}")
    with under_mesh_of(R):
        x = _masked(for_dense_hessian(R, "R"))

        def pulled_back(step: Array) -> Array:
            return cost(resharded(jax.typeof(R), retraction.perturb(x, step)), data)

        return nan_unless(retraction.is_valid(x), jax.hessian(pulled_back)(retraction.origin(x)))


def _masked(x: Array) -> Array:
    """The same values, with no gradient to those that are no rotations or poses."""
    return jnp.where(expand_like(retraction.is_valid(x), x), x, lax.stop_gradient(x))
