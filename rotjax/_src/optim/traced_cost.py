"""A user's cost as a jaxpr, so that a solver is compiled again only when the cost has changed.

`jax.jit` knows a function by its identity. It would miss a change in what the cost closes over,
and compile again for each new lambda. So every call traces the cost, and the arrays that it closes
over become arguments. As in JAX's persistent cache, the key is then the lowered program.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..core.arguments import is_traced, warn
from ..core.jit_inputs import copied
from ..xla import is_eager

Cost = Callable[[Any, Any], Array]  # of a point and of data
_COMPILED: Counter[int] = Counter()  # how often each jaxpr has missed the cache, by its hash


@dataclass(frozen=True)
class _KeyedCost:
    cost: Cost = field(compare=False)
    program: str

    def __call__(self, point: Any, data: Any) -> Array:
        return self.cost(point, data)


def solve(solver: Callable[..., Any], f: Cost, point: Any, arguments: Any, *options: Any) -> Any:
    """`solver(cost, point, data, *options)`, compiled. `cost(x, data)` is `f(x, arguments)`."""
    # JAX would keep the treedef in a cache, and with it any tracer that a function there holds.
    leaves, treedef = jax.tree.flatten(arguments)
    closed = jax.make_jaxpr(lambda x, leaves: f(x, treedef.unflatten(leaves)))(point, leaves)
    jaxpr, data = closed.jaxpr, copied((closed.consts, leaves))

    def cost(x: Any, data: Any) -> Array:
        return jax.core.eval_jaxpr(jaxpr, data[0], *jax.tree.leaves(x), *data[1])[0]

    # The key lacks the derivatives in the data, so a transformation cannot use it.
    if is_eager():
        program = jax.jit(jax.value_and_grad(cost), keep_unused=True).lower(point, data).as_text()
        if not re.search(r"callback|jax\.const", program):  # which are kept outside the text
            return _jitted(solver)(_KeyedCost(cost, program), point, data, *options)
    if not is_traced(jnp.arange(1)):  # under `jit` it is, and the caller's program is cached
        _COMPILED[key := hash(str(jaxpr))] += 1
        if _COMPILED[key] == 3:
            warn("This cost is compiled anew at every call. Put `jax.jit` round the whole step.")
    return jax.jit(partial(solver, cost))(point, data, *options)


@cache
def _jitted(solver: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(solver, static_argnums=0)
