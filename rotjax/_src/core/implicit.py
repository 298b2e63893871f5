"""The one derivative rule for minimisers.

A minimiser x of f(x, data) keeps the gradient at 0. When the data moves, x therefore moves by the
Newton step that cancels the change in the gradient. The rule is written in terms of its own result,
so it holds at every order, and it never sees how x was found.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Leaves = Sequence[Array]


class Stationarity(NamedTuple):
    pull: Callable[[Any, Any], Any]  # (x, data): minus the gradient, in the tangent space at x
    solve: Callable[[Any, Any, Any], Any]  # (x, data, pull): the Hessian's pseudo-inverse, applied
    velocity: Callable[[Any, Any], Any]  # (x, tangent): the matching rate of change of x


def differentiable(problem: Stationarity, minimiser: Any, data: Any) -> Any:
    """`minimiser`, with its derivatives in `data`."""
    (point, point_nesting), (leaves, nesting) = map(jax.tree.flatten, (minimiser, data))

    def velocity(point: Leaves, leaves: Leaves, rates: Sequence[Any]) -> Leaves:
        x, data = jax.tree.unflatten(point_nesting, point), jax.tree.unflatten(nesting, leaves)
        moving = [k for k, rate in enumerate(rates) if rate is not None]

        def pull(*values: Array) -> Any:
            moved = dict(enumerate(leaves)) | dict(zip(moving, values))
            return problem.pull(x, jax.tree.unflatten(nesting, moved.values()))

        _, change = jax.jvp(pull, [leaves[k] for k in moving], [rates[k] for k in moving])
        return jax.tree.leaves(problem.velocity(x, problem.solve(x, data, change)))

    attached = _attach.bind(*lax.stop_gradient(point), *leaves, size=len(point), velocity=velocity)
    return jax.tree.unflatten(point_nesting, attached)


def _jvp(primals: Leaves, tangents: Any, size: int, velocity: Any) -> tuple[Leaves, Leaves]:
    point = _attach.bind(*primals, size=size, velocity=velocity)
    rates = [None if isinstance(x, ad.Zero) else x for x in tangents[size:]]
    if all(rate is None for rate in rates):
        return point, tangents[:size]
    return point, velocity(point, primals[size:], rates)


def _batch(arrays: Leaves, axes: Any, size: int, velocity: Any) -> tuple[Leaves, list[int]]:
    length = next(x.shape[axis] for x, axis in zip(arrays, axes) if axis is not None)
    point = [
        jnp.broadcast_to(x, (length, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(arrays[:size], axes)
    ]

    def mapped(point: Leaves, leaves: Leaves, rates: Sequence[Any]) -> Leaves:
        own = list(axes[size:])
        return jax.vmap(velocity, (0, own, own))(list(point), list(leaves), rates)

    return _attach.bind(*point, *arrays[size:], size=size, velocity=mapped), [0] * size


# With `jax.custom_jvp`, JAX 0.10 would drop the rule from second derivatives inside a `scan`.
_attach = Primitive("rotjax_minimiser")
_attach.multiple_results = True
_attach.def_impl(lambda *arrays, size, velocity: arrays[:size])
_attach.def_abstract_eval(lambda *types, size, velocity: types[:size])
mlir.register_lowering(_attach, lambda _, *values, size, velocity: values[:size])
ad.primitive_jvps[_attach] = _jvp
batching.primitive_batchers[_attach] = _batch
