"""Closure conversion of a user's cost, so that a solver compiles only when the cost has changed.

`jax.jit` and `jax.closure_convert` know a function by its identity. They would miss a change in
what the cost closes over, and compile again for each new lambda. So every call traces the cost.
"""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import ClosedJaxpr

from ..core.arguments import is_float, is_traced, warn
from ..core.jit_inputs import copied
from ..xla import manual_axes, sharded_like

Cost = Callable[[Any, Any], Array]  # of a point and of data
_MISSES: Counter[int] = Counter()  # of the cache, by the hash of a jaxpr's text


@dataclass(frozen=True)
class _Keyed:
    cost: Cost = field(compare=False)
    text: str
    rest: Hashable  # what the text leaves out. Nested jaxprs and functions compare by identity


def solve(solver: Callable[..., Any], f: Cost, point: Any, arguments: Any, *options: Any) -> Any:
    """`solver(cost, point, data, *options)`, compiled. `cost(x, data)` is `f(x, arguments)`."""
    # JAX would keep the treedef in a cache, and with it any tracer that a function there holds.
    leaves, treedef = jax.tree.flatten(arguments)

    def scalar(x: Any, leaves: list[Any]) -> Array:
        value = f(x, jax.tree.unflatten(treedef, leaves))
        if getattr(value, "shape", None) != () or not is_float(value):
            raise TypeError(f"`f` must return a floating scalar, got {value}")
        return value.astype(jax.tree.leaves(x)[0].dtype)

    if manual_axes():
        # Under `shard_map` the point must vary as its cost does. Otherwise its gradient would be
        # summed over devices, and a loop's carry would change its type.
        value = lax.stop_gradient(scalar(point, leaves))
        point = jax.tree.map(lambda x: sharded_like(x, value), point)
    closed = jax.make_jaxpr(scalar)(point, leaves)
    # Newer JAX keeps the constants in the jaxpr, where a cache would hold on to their tracers.
    jaxpr = ClosedJaxpr(closed.jaxpr, [None] * len(closed.consts)).jaxpr
    data = copied((closed.consts, leaves))

    def cost(x: Any, data: Any) -> Array:
        return jax.core.eval_jaxpr(jaxpr, data[0], *jax.tree.leaves(x), *data[1])[0]

    if is_traced(jnp.arange(1)):  # under `jit`, where the caller's program is cached instead
        return solver(cost, point, data, *options)
    text, params = str(jaxpr), tuple(tuple(eqn.params.values()) for eqn in jaxpr.eqns)
    elided = object() if "[...]" in text else None  # the text omits an array literal's values
    keyed = _Keyed(cost, text, (*closed.in_avals, params, elided))
    return _jitted(solver, keyed)(point, data, *options)


@lru_cache(maxsize=32)
def _jitted(solver: Callable[..., Any], keyed: _Keyed) -> Callable[..., Any]:
    _MISSES[key := hash((solver, keyed.text))] += 1
    if _MISSES[key] == 3:
        warn(
            "This cost is compiled anew at every call, as a loop, a branch, a callback or a custom "
            "derivative in it is traced anew. Wrap that part, or the whole call, in one `jax.jit`."
        )
    return jax.jit(partial(solver, keyed.cost))
