"""Derivative rules that no transformation loses.

When JAX 0.10 splits a `scan` for reverse mode it inlines each `jax.custom_jvp`, and second
derivatives then differentiate the function in place of its rule. A primitive is never inlined.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")
Leaves = Sequence[Array]
Names = tuple[Hashable, ...]
# From the values, the operands and their tangents, None for one that does not move, to tangents.
Rule = Callable[[Leaves, Leaves, Sequence[Array | None]], Leaves]


class custom_jvp(Generic[T]):
    """`jax.custom_jvp`, whose function also carries the rule, in case it is inlined."""

    def __init__(self, f: Callable[..., T], nondiff_argnums: tuple[int, ...] = ()) -> None:
        @functools.wraps(f)
        def carrying_rule(*args: Any) -> T:
            static = [args[k] for k in nondiff_argnums]
            dynamic = tuple(x for k, x in enumerate(args) if k not in nondiff_argnums)
            operands, nesting = jax.tree.flatten(dynamic)

            def rule(_: Leaves, operands: Leaves, rates: Sequence[Array | None]) -> Leaves:
                rates = [_no_tangent(x) if v is None else v for x, v in zip(operands, rates)]
                trees = (jax.tree.unflatten(nesting, x) for x in (operands, rates))
                return jax.tree.leaves(self._rule(*static, *trees)[1])

            args = tuple(
                x if k in nondiff_argnums else lax.stop_gradient(x) for k, x in enumerate(args)
            )
            values, result_nesting = jax.tree.flatten(f(*args))
            return jax.tree.unflatten(result_nesting, with_jvp(rule, values, operands))

        self._function = jax.custom_jvp(carrying_rule, nondiff_argnums)

    def defjvp(self, rule: Callable[..., Any]) -> Callable[..., Any]:
        self._rule = rule
        return self._function.defjvp(rule)

    def __call__(self, *args: Any, **kwargs: Any) -> T:
        return self._function(*args, **kwargs)


def _no_tangent(x: Array) -> Any:
    is_float = jnp.issubdtype(x.dtype, jnp.floating)
    return jnp.zeros_like(x) if is_float else np.zeros(x.shape, jax.dtypes.float0)


def with_jvp(rule: Rule, values: Leaves, operands: Leaves, summed: Names = ()) -> Leaves:
    """`values`, with the tangents that `rule` gives, whatever computed them.

    The rule is given values that carry it again, so it holds at every order. If it is `summed`
    over a named axis, all members of that get the same tangents.
    """
    return _primitive.bind(*values, *operands, size=len(values), rule=rule, summed=summed)


def jvp_by_mask(f: Callable[[Leaves], T], operands: Leaves, rates: Sequence[Array | None]) -> T:
    """The tangent of `f(operands)`. Those whose rate is None stay fixed, and may be integers."""
    moving = {k: rate for k, rate in enumerate(rates) if rate is not None}

    def of_moving(moved: dict[int, Array]) -> T:
        return f([moved.get(k, x) for k, x in enumerate(operands)])

    return jax.jvp(of_moving, ({k: operands[k] for k in moving},), (moving,))[1]


def _jvp(
    primals: Leaves, tangents: Any, size: int, rule: Rule, summed: Names
) -> tuple[Leaves, Leaves]:
    values = _primitive.bind(*primals, size=size, rule=rule, summed=summed)
    rates = [None if isinstance(x, ad.Zero) else x for x in tangents[size:]]
    if all(rate is None for rate in rates):
        return values, tangents[:size]
    return values, rule(values, primals[size:], rates)


def _batch(
    axis: Any, arrays: Leaves, dims: Any, size: int, rule: Rule, summed: Names
) -> tuple[Leaves, list[Any]]:
    """The rule is mapped under the axis's name, as a user's cost may sum over it."""
    vmap = partial(
        jax.vmap, axis_name=axis.name, axis_size=axis.size, spmd_axis_name=axis.spmd_name
    )
    deciding = dims[:size] if axis.name in summed else dims
    out = None if all(dim is None for dim in deciding) else 0
    values = vmap(lambda *x: x[:size], tuple(dims), out)(*arrays)

    def mapped(values: Leaves, operands: Leaves, rates: Sequence[Any]) -> Leaves:
        own = list(dims[size:])
        return vmap(rule, (out, own, own), out)(list(values), list(operands), rates)

    values = _primitive.bind(*values, *arrays[size:], size=size, rule=mapped, summed=summed)
    return values, [out] * size


_primitive = Primitive("rotjax_jvp_rule")
_primitive.multiple_results = True
_primitive.def_impl(lambda *arrays, size, **_: arrays[:size])
_primitive.def_abstract_eval(lambda *types, size, **_: types[:size])
mlir.register_lowering(_primitive, lambda context, *arrays, size, **_: arrays[:size])
ad.primitive_jvps[_primitive] = _jvp
batching.fancy_primitive_batchers[_primitive] = _batch
