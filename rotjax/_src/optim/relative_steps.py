"""Optimisers whose steps are relative to the size of their parameters, such as LAMB.

A sum of steps starts at 0, where they would never move. So they see it with 1 added to each entry,
which gives a rotation the norm of its matrix. The mean with what they do for −1 cancels the pull of
weight decay on that offset.
"""

from collections.abc import Callable, Iterable
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Var

_SIZES = "abs", "square", "integer_pow"


def are_relative(init: Callable[[Any], Any], update: Callable[[Any], Any], params: Any) -> bool:
    """Whether `update` takes the size of the parameters. Both are functions of those alone.

    An optimiser whose `init` keeps them measures how far they have come, and needs no offset.
    """
    try:
        start, step = (jax.make_jaxpr(f)(params).jaxpr for f in (init, update))
    except jax.errors.JAXTypeError:  # it cannot be traced, and so is not one of optax's
        return False
    return _follow(step, step.invars)[0] and not any(_follow(start, start.invars)[1])


def with_offsets(update: Callable[[Any], Any], params: Any) -> Any:
    def mean(a: Any, b: Any) -> Any:
        return (a + b) / 2 if jnp.issubdtype(jnp.result_type(a), jnp.inexact) else a

    shifted = (jax.tree.map(lambda x, k=k: x + k, params) for k in (1, -1))
    return jax.tree.map(mean, *map(update, shifted))


def _follow(jaxpr: Any, sources: Iterable[Any]) -> tuple[bool, list[bool]]:
    """Whether the size of the `sources` is taken, and which results are multiples of them."""
    pure, is_sized = set(sources), False

    def are_pure(atoms: Iterable[Any]) -> list[bool]:
        return [isinstance(x, Var) and x in pure for x in atoms]

    for eqn in jaxpr.eqns:
        given, name = are_pure(eqn.invars), eqn.primitive.name
        if not any(given) or (name in ("add", "sub") and not all(given)):
            continue
        is_sized |= name in _SIZES or (name in ("mul", "dot_general") and all(given))
        results = [True] * len(eqn.outvars)
        for called in (x for x in jax.tree.leaves(eqn.params) if hasattr(x, "eqns")):
            inner = getattr(called, "jaxpr", called)  # whose arguments are the last operands
            found, results = _follow(inner, compress(inner.invars[::-1], given[::-1]))
            is_sized |= found
        pure.update(x for x, is_pure in zip(eqn.outvars, results) if is_pure)
    return is_sized, are_pure(jaxpr.outvars)
