"""The functions of `rotjax.optim`."""

from collections.abc import Callable
from typing import Any

import optax
from jax import Array

from ..core.status import MeanInfo
from . import costs, newton, optimizers


def riemannian(optimizer: optax.GradientTransformation) -> optax.GradientTransformationExtraArgs:
    """Run an optax optimiser on parameters whose leaves are rotations or poses.

    For rotations `(..., 3, 3)` the optimiser works on vectors `(..., 3)`, and its step w becomes
    the update that takes R to `R @ exp(w)`. For poses `(..., 4, 4)` it works on twists, and
    T goes to `T @ rigid.exp(twist)`. So `optax.apply_updates` stays on the group, and rounding does
    not build up. `update` needs `params`. For a model with other leaves too, use `optax.partition`.

    Put clipping and scaling inside, not after: a scaled update leaves the group. As its parameters
    the optimiser sees the sum of its steps. Weight decay takes that sum to 0, which leads back to
    the initial rotation only if all steps were about one axis. To stay near it, add the distance
    to the loss.

    `grad`, `value_fn`, `obj_fn` and `grad_fn` are given in rotations, as optax's recipes have them.

    >>> import optax
    >>> optimizer, R = rotjax.optim.riemannian(optax.sgd(0.5)), jnp.eye(3)
    >>> grads = jax.grad(lambda R: rotjax.distance(R, rotjax.exp([0, 0, 1]), squared=True))(R)
    >>> updates, state = optimizer.update(grads, optimizer.init(R), R)
    >>> print(rotjax.angle(optax.apply_updates(R, updates)).round(4))
    1.0
    """
    return optimizers.riemannian(optimizer)


def minimize(
    f: Callable[[Any], Array],
    R0: Any,
    *,
    tol: float | Array | None = None,
    max_iter: int | Array = newton.MAX_ITER,
) -> tuple[Any, MeanInfo]:
    """Find a local minimum of a smooth cost by Newton's method, re-centred at every step.

    Negative curvature is flipped, saddles are left and each step is shortened until the cost falls.
    The Hessian is dense, so a step costs K³ for K rotations. The result is differentiable in
    whatever `f` closes over.

    Args:
        f: A scalar function of what is shaped as `R0`. It is traced at every call, so it is never
            stale. It is compiled anew if its steps or its Python numbers change, but not its
            arrays. With a callback or a custom derivative outside a `jit`, that is every time.
        R0: The start: rotations `(..., 3, 3)`, poses `(..., 4, 4)` or a tree of them, which are
            optimised jointly. A list of rotations of one shape counts as one array. The sizes must
            be concrete. For separate problems use `jax.vmap`.
        tol: Stop when Newton's step is this short, in radians. By default, when it is rounding. A
            translation counts in the unit of length over which the cost curves as over a radian.
        max_iter: The most steps.

    Returns:
        The minimiser, and a `MeanInfo` of scalars whose `unique` is false. A start that is off
        the group, or a cost that is not finite there, gives NaN and `BAD_SAMPLE`.

    >>> target = rotjax.exp([0, 0, 2])
    >>> R, info = rotjax.optim.minimize(lambda R: jnp.sum((R - target) ** 2), jnp.eye(3))
    >>> print(rotjax.angle(R).round(4), rotjax.Status(int(info.status)).name)
    2.0 OK
    """
    return costs.minimize(f, R0, tol, max_iter)
