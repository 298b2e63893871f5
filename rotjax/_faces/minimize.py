"""Newton's method for any cost."""

from collections.abc import Callable

import jax
import jax.extend.core
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from .._solvers import newton
from .._solvers.driver import Limits
from .._solvers.info import MeanInfo, Status, report
from .arguments import ArrayLike, item
from .compiled import compiled
from .forms import MATRICES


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
