"""Optimisation over rotations: any optax optimiser, and Newton's method."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.extend.core
import jax.numpy as jnp
import optax
from jax import Array
from jax.tree_util import Partial

from ._faces.arguments import ArrayLike, item
from ._faces.compiled import compiled
from ._faces.forms import MATRICES
from ._kernels import square
from ._kernels.scalar import nan_unless
from ._solvers import newton
from ._solvers.driver import Limits
from ._solvers.info import MeanInfo, Status, report

__all__ = ["riemannian", "minimize"]


class _RiemannianState(NamedTuple):
    inner: Any
    travelled: Any  # the sum of all steps, which the inner optimiser sees as its parameters


def riemannian(optimizer: optax.GradientTransformation) -> optax.GradientTransformationExtraArgs:
    """Run an optax optimiser on parameters whose leaves are all rotations `(..., 3, 3)`.

    The optimiser works on tangent vectors `(..., 3)`, and its step w becomes the update that takes
    R to `R @ exp(w)`. So `optax.apply_updates` stays on the group, and rounding does not build up.
    `update` needs `params`. For a model with other leaves too, use `optax.partition`.

    Put clipping and scaling inside, not after: a scaled update leaves the group. Weight decay
    pulls back toward the initial rotation.

    >>> import optax
    >>> optimizer, R = rotjax.optim.riemannian(optax.sgd(0.5)), jnp.eye(3)
    >>> grads = jax.grad(lambda R: rotjax.distance(R, rotjax.exp([0, 0, 1]), squared=True))(R)
    >>> updates, state = optimizer.update(grads, optimizer.init(R), R)
    >>> print(rotjax.angle(optax.apply_updates(R, updates)).round(4))
    1.0
    """
    inner = optax.with_extra_args_support(optimizer)

    def init(params: Any) -> _RiemannianState:
        def origin(path: Any, leaf: ArrayLike) -> Array:
            return jnp.zeros_like(item(leaf, f"params{jax.tree_util.keystr(path)}", 3, 3)[..., 0])

        travelled = jax.tree.map_with_path(origin, params)
        return _RiemannianState(inner.init(travelled), travelled)

    def update(
        grads: Any, state: _RiemannianState, params: Any = None, **extra: Any
    ) -> tuple[Any, _RiemannianState]:
        if params is None:
            raise ValueError("`params` must be passed to the update of `riemannian`, got None")
        # Line searches evaluate the cost themselves, in the inner optimiser's coordinates.
        if "grad" in extra:
            extra["grad"] = jax.tree.map(_tangent_part, params, extra["grad"])
        if "value_fn" in extra:
            extra["value_fn"] = _in_tangent_space(extra["value_fn"], params, state.travelled)
        tangents = jax.tree.map(_tangent_part, params, grads)
        steps, inner_state = inner.update(tangents, state.inner, state.travelled, **extra)
        travelled = optax.apply_updates(state.travelled, steps)
        return jax.tree.map(_update, params, steps), _RiemannianState(inner_state, travelled)

    return optax.GradientTransformationExtraArgs(init, update)


def _in_tangent_space(
    value_fn: Callable[..., Array], params: Any, here: Any
) -> Callable[..., Array]:
    @functools.wraps(value_fn)  # optax reads the signature to route keyword arguments
    def value(there: Any, *args: Any, **kwargs: Any) -> Array:
        moved = jax.tree.map(lambda R, a, b: newton.perturb(R, b - a), params, here, there)
        return value_fn(moved, *args, **kwargs)

    return value


@compiled
def _tangent_part(R: ArrayLike, grads: ArrayLike) -> Array:
    R = item(R, "params", 3, 3)
    return newton.tangent_part(R, item(grads, "grads", 3, 3).astype(R.dtype))


@compiled
def _update(R: ArrayLike, step: Array) -> Array:
    R = item(R, "params", 3, 3)
    moved = square.reorthogonalize(newton.perturb(R, step.astype(R.dtype)))
    return nan_unless(square.is_near_rotation(R), moved - R)


def minimize(
    f: Callable[[Array], Array],
    R0: ArrayLike,
    *,
    tol: float | Array | None = None,
    max_iter: int | Array = 100,
) -> tuple[Array, MeanInfo]:
    """Find a local minimum of a smooth cost by Newton's method, re-centred at every step.

    Negative curvature is flipped, saddles are left and each step is shortened until the cost falls.
    The Hessian is dense, so a step costs K³ for K rotations. The result is differentiable in
    whatever `f` closes over.

    Args:
        f: A scalar function of an array shaped as `R0`. Each new function is compiled anew; to
            change only its data, pass a `jax.tree_util.Partial`.
        R0: The start: one rotation `(3, 3)`, or a stack `(..., 3, 3)` that is optimised jointly.
            For separate problems use `jax.vmap`.
        tol: Stop when Newton's step is this short, in radians. By default, when it is rounding.
        max_iter: The most steps.

    Returns:
        The minimiser, and a `MeanInfo` of scalars whose `unique` is false. A start that is no
        rotation, or a cost that is not finite there, gives NaN and `BAD_SAMPLE`.

    >>> target = rotjax.exp([0, 0, 2])
    >>> R, info = rotjax.optim.minimize(lambda R: jnp.sum((R - target) ** 2), jnp.eye(3))
    >>> print(rotjax.angle(R).round(4), rotjax.Status(int(info.status)).name)
    2.0 OK
    """
    if not callable(f):
        raise TypeError(f"`f` must be a function, got {f!r}")
    cost = f if isinstance(f, Partial) else Partial(f if _is_hashable(f) else lambda R: f(R))
    return _minimize(cost, R0, tol=tol, max_iter=max_iter)


def _is_hashable(f: object) -> bool:
    try:
        hash(f)
    except TypeError:
        return False
    return True


@compiled
def _minimize(
    f: Partial, R0: ArrayLike, *, tol: float | Array | None, max_iter: int | Array
) -> tuple[Array, MeanInfo]:
    q, valid = MATRICES.read(item(R0, "R0", 3, 3))
    start = MATRICES.write(q)
    # Tracing `f` turns whatever it closes over into data that the derivative rule can see.
    traced, value = jax.make_jaxpr(lambda R: f(R), return_shape=True)(start)
    if getattr(value, "shape", None) != () or not jnp.issubdtype(value.dtype, jnp.floating):
        raise TypeError(f"`f` must return a floating scalar, got {value}")
    program, data = traced.jaxpr, list(traced.consts)

    def cost(R: Array, data: list[Array]) -> Array:
        closed = jax.extend.core.ClosedJaxpr(program, data)
        return jax.extend.core.jaxpr_as_fun(closed)(R)[0].astype(R.dtype)

    estimate, finite = newton.minimize(cost, start, data, valid.all(), Limits(tol, max_iter))
    return report(estimate, jnp.where(finite, Status.OK, Status.BAD_SAMPLE))
