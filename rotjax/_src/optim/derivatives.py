"""The Riemannian gradient and Hessian of a user's cost."""

from collections.abc import Callable
from typing import Any

from jax import Array

from . import costs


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
