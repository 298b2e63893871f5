"""A user's function, traced afresh at every call and compiled only when it has changed.

`jax.jit` knows a function by its identity, and so misses a change in what it closes over.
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
class Program:
    """A function of a point and of data. It equals any other with the same steps."""

    jaxpr: Jaxpr = field(compare=False)
    steps: Hashable  # None if they hold a Python function, which may have changed unseen

    def __call__(self, point: Any, data: tuple[list[Array], list[Array]]) -> Any:
        constants, arguments = data
        function = jaxpr_as_fun(ClosedJaxpr(self.jaxpr, constants))
        return function(*jax.tree.leaves(point), *arguments)[0]


def trace(f: Callable[[Any, Any], Any], point: Any, arguments: Any) -> tuple[Program, Any]:
    """The program of the first result of `f(point, arguments)`, and the arrays that it reads."""
    # JAX would keep the nesting in a cache, and with it any tracer that a function there holds.
    leaves, nesting = jax.tree.flatten(arguments)
    traced = jax.make_jaxpr(lambda at, x: f(at, jax.tree.unflatten(nesting, x)))(point, leaves)
    try:
        hash(steps := _steps(traced.jaxpr))
    except TypeError:
        steps = None
    # Newer JAX keeps the constants in the jaxpr, where a cache would hold on to them.
    bare = ClosedJaxpr(traced.jaxpr, [None] * len(traced.consts)).jaxpr
    return Program(bare, steps), (list(traced.consts), leaves)


def run(body: Callable[..., Any], program: Program, *arrays: Any) -> Any:
    """`body(program, *arrays)`, compiled."""
    if program.steps is None:
        return jax.jit(partial(body, program))(*arrays)
    return _jitted(body)(program, *arrays)


@cache
def _jitted(body: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(body, static_argnums=0)


def _steps(jaxpr: Jaxpr) -> Hashable:
    numbers: dict[Any, int] = {}

    def name(x: Any) -> Hashable:
        if isinstance(x, Literal):
            return x.aval, np.asarray(x.val).tobytes()
        return x.aval, numbers.setdefault(x, len(numbers))

    def step(equation: Any) -> Hashable:
        kind = equation.primitive.name
        if kind.startswith("custom_") or "callback" in kind:
            raise TypeError(f"{kind} holds a Python function")
        # What JAX has compiled already, it keeps as one object.
        settings = (
            (key, x if kind in ("jit", "pjit") else _setting(x))
            for key, x in equation.params.items()
        )
        return equation.primitive, *settings, *map(name, (*equation.invars, *equation.outvars))

    inputs = tuple(map(name, (*jaxpr.constvars, *jaxpr.invars)))
    steps = tuple(map(step, jaxpr.eqns))
    return len(jaxpr.constvars), inputs, steps, tuple(map(name, jaxpr.outvars))


def _setting(x: Any) -> Any:
    if isinstance(x, ClosedJaxpr):
        return x if x.consts else _steps(x.jaxpr)
    if isinstance(x, Jaxpr):
        return _steps(x)
    return tuple(map(_setting, x)) if type(x) is tuple else x
