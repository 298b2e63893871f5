"""A user's cost, traced afresh at every call and compiled only when it has changed.

`jax.jit` knows a function by its identity. It would miss a change in what the cost closes over,
and compile again for each new lambda. So the cost is traced to a jaxpr, the arrays that it closes
over become arguments (closure conversion), and the jaxpr's structure is the key of the cache.

JAX has no public way to compare jaxprs. `jax.closure_convert` caches by identity, and so goes
stale. A jaxpr's text, or its lowering's, takes many times as long to make as the call takes to run,
and leaves out custom derivatives.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun


@dataclass(frozen=True)
class TracedCost:
    """A function of a point and of data. It equals any other with the same `key`."""

    jaxpr: Jaxpr = field(compare=False)
    key: Hashable  # None if the jaxpr holds a Python function, which may have changed unseen

    def __call__(self, point: Any, data: tuple[list[Array], list[Array]]) -> Any:
        constants, arguments = data
        function = jaxpr_as_fun(ClosedJaxpr(self.jaxpr, constants))
        return function(*jax.tree.leaves(point), *arguments)[0]


def trace(f: Callable[[Any, Any], Any], point: Any, arguments: Any) -> tuple[TracedCost, Any]:
    """The first result of `f(point, arguments)`, and the arrays that it reads."""
    # JAX would keep the nesting in a cache, and with it any tracer that a function there holds.
    leaves, nesting = jax.tree.flatten(arguments)
    traced = jax.make_jaxpr(lambda at, x: f(at, jax.tree.unflatten(nesting, x)))(point, leaves)
    try:
        hash(key := _structure(traced.jaxpr))
    except TypeError:
        key = None
    # Newer JAX keeps the constants in the jaxpr, where a cache would hold on to them.
    bare = ClosedJaxpr(traced.jaxpr, [None] * len(traced.consts)).jaxpr
    return TracedCost(bare, key), (list(traced.consts), leaves)


def run(body: Callable[..., Any], cost: TracedCost, *arrays: Any) -> Any:
    """`body(cost, *arrays)`, compiled."""
    if cost.key is None:
        return jax.jit(partial(body, cost))(*arrays)
    return _jitted(body)(cost, *arrays)


@cache
def _jitted(body: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(body, static_argnums=0)


def _structure(jaxpr: Jaxpr) -> Hashable:
    """The equations, with variables numbered as they appear, so that their names do not count."""
    numbers: dict[Any, int] = {}

    def of_variable(x: Any) -> Hashable:
        if isinstance(x, Literal):
            return x.aval, np.asarray(x.val).tobytes()
        return x.aval, numbers.setdefault(x, len(numbers))

    def of_equation(equation: Any) -> Hashable:
        kind = equation.primitive.name
        if kind.startswith("custom_") or "callback" in kind:
            raise TypeError(f"{kind} holds a Python function")
        # What JAX has compiled already, it keeps as one object.
        parameters = (
            (key, x if kind in ("jit", "pjit") else _parameter(x))
            for key, x in equation.params.items()
        )
        return (
            equation.primitive,
            *parameters,
            *map(of_variable, (*equation.invars, *equation.outvars)),
        )

    inputs = tuple(map(of_variable, (*jaxpr.constvars, *jaxpr.invars)))
    equations = tuple(map(of_equation, jaxpr.eqns))
    return len(jaxpr.constvars), inputs, equations, tuple(map(of_variable, jaxpr.outvars))


def _parameter(x: Any) -> Any:
    if isinstance(x, ClosedJaxpr):
        return x if x.consts else _structure(x.jaxpr)
    if isinstance(x, Jaxpr):
        return _structure(x)
    return tuple(map(_parameter, x)) if type(x) is tuple else x
