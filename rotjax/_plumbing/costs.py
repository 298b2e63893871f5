"""The bodies of the functions that take a user's cost."""

from collections.abc import Callable
from typing import Any

import jax
import jax.extend.core
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from .._kernels import square
from .._kernels.scalar import nan_unless
from .._kernels.vector import normalize
from .._solvers import newton
from .._solvers.driver import Limits
from .._solvers.info import MeanInfo, report
from .arguments import ArrayLike, check_function, item
from .compiled import compiled
from .forms import MATRICES


def on_group(
    derivative: Callable[[newton.Cost, Array], Array], f: Callable[..., Array]
) -> Callable[..., Array]:
    check_function(f)

    @compiled()
    def bound(R: ArrayLike, cost: Partial) -> Array:
        R = item(R, "R", 3, 3)
        return nan_unless(square.is_near_rotation(R), derivative(cost, R))

    def rotation_last(args: tuple[Any, ...], kwargs: dict[str, Any], R: Array) -> Array:
        return f(R, *args, **kwargs)

    def at(R: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        return bound(R, Partial(rotation_last, args, kwargs))

    return at


def minimize(
    f: Callable[[Array], Array], R0: ArrayLike, tol: float | Array | None, max_iter: int | Array
) -> tuple[Array, MeanInfo]:
    check_function(f)
    cost = f if isinstance(f, Partial) else Partial(f if _is_hashable(f) else lambda R: f(R))
    return _minimize(cost, R0, tol=tol, max_iter=max_iter)


def _is_hashable(f: object) -> bool:
    try:
        hash(f)
    except TypeError:
        return False
    return True


@compiled()
def _minimize(
    f: Partial, R0: ArrayLike, *, tol: float | Array | None, max_iter: int | Array
) -> tuple[Array, MeanInfo]:
    q, valid = MATRICES.read(item(R0, "R0", 3, 3))
    start = MATRICES.write(normalize(q))
    # Tracing `f` turns whatever it closes over into data that the derivative rule can see.
    traced, value = jax.make_jaxpr(lambda R: f(R), return_shape=True)(start)
    if getattr(value, "shape", None) != () or not jnp.issubdtype(value.dtype, jnp.floating):
        raise TypeError(f"`f` must return a floating scalar, got {value}")
    program, data = traced.jaxpr, list(traced.consts)

    def cost(R: Array, data: list[Array]) -> Array:
        closed = jax.extend.core.ClosedJaxpr(program, data)
        return jax.extend.core.jaxpr_as_fun(closed)(R)[0].astype(R.dtype)

    return report(newton.minimize(cost, start, data, valid.all(), Limits(tol, max_iter)))
