"""The bodies of the functions that take a user's cost."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from .._kernels import square
from .._kernels.scalar import lead, nan_unless
from .._solvers import newton
from .._solvers.driver import Limits
from .._solvers.info import MeanInfo, report
from . import programs
from .arguments import ArrayLike, check_function, check_limit, integer
from .compiled import compiled
from .forms import MATRICES
from .programs import Program
from .sharding import like, replicated, under_mesh_of


def gradient(f: Callable[..., Array]) -> Callable[..., Array]:
    return _on_group(_gradient, f)


def hessian(f: Callable[..., Array]) -> Callable[..., Array]:
    return _on_group(_hessian, f)


def minimize(
    f: Callable[[Array], Array], R0: ArrayLike, tol: float | Array | None, max_iter: int | Array
) -> tuple[Array, MeanInfo]:
    check_function(f)
    check_limit(tol, "tol")
    check_limit(max_iter, "max_iter")
    # The arrays of a `Partial` are data even if they are Python's numbers.
    cost = f if isinstance(f, Partial) else Partial(lambda R: f(R))
    program, R, data = _traced(lambda R, cost: cost(R), _checked_start(R0), cost)
    return programs.run(_minimize, program, R, data, jax.device_put(Limits(tol, max_iter)))


def _on_group(derivative: Callable[..., Array], f: Callable[..., Array]) -> Callable[..., Array]:
    check_function(f)

    def at(R: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        return programs.run(
            derivative, *_traced(lambda R, x: f(R, *x[0], **x[1]), _checked(R), (args, kwargs))
        )

    return at


@compiled()
def _checked(R: ArrayLike) -> Array:
    return MATRICES.check(R)


@compiled()
def _checked_start(R0: ArrayLike) -> Array:
    return MATRICES.check(R0, "R0")


def _traced(
    f: Callable[[Array, Any], Array], R: Array, arguments: Any
) -> tuple[Program, Array, Any]:
    def scalar(R: Array, arguments: Any) -> tuple[Array, Array]:
        value = f(R, arguments)
        if getattr(value, "shape", None) != () or not jnp.issubdtype(value.dtype, jnp.floating):
            raise TypeError(f"`f` must return a floating scalar, got {value}")
        own = R.sum()
        return jnp.where(True, value.astype(R.dtype), own), own

    program, data = programs.trace(scalar, R, arguments)
    with_data, without = (x.aval for x in program.jaxpr.outvars)
    if with_data != without:  # under `shard_map` the cost differs by device, and so will R
        R = jnp.where(True, R, lax.stop_gradient(program(R, data)))
        program, data = programs.trace(scalar, R, arguments)
    return program, R, data


def _gradient(program: Program, R: Array, data: Any) -> Array:
    R, valid = _gated(R)
    return nan_unless(valid, newton.gradient(lambda R: program(R, data), R))


def _hessian(program: Program, R: Array, data: Any) -> Array:
    with under_mesh_of(R):
        whole, valid = _gated(_dense(R, "R"))
        return nan_unless(
            valid, newton.hessian(lambda x: program(like(jax.typeof(R), x), data), whole)
        )


def _minimize(program: Program, R: Array, data: Any, limits: Limits) -> tuple[Array, MeanInfo]:
    with under_mesh_of(R):
        q, valid = MATRICES.read(_dense(R, "R0"))
        place = partial(like, jax.typeof(R))
        found, info = report(
            newton.minimize(
                lambda x, data: program(place(x), data),
                MATRICES.write(q),
                data,
                valid.all(),
                limits,
            )
        )
        return place(found), info


def _gated(R: Array) -> tuple[Array, Array]:
    """The same values, with no gradient to those that are no rotations, and which are."""
    valid = square.is_near_rotation(R)
    return jnp.where(lead(valid, R), R, lax.stop_gradient(R)), valid


def _dense(R: Array, name: str) -> Array:
    """A stack for a dense Hessian: of a known size, and whole on every device."""
    integer(R.size // 9, f"the number of rotations in {name}")
    return replicated(R)
