"""A derivative rule that is attached to values, whatever computed them.

This is `jax.custom_jvp` as a primitive. Inside a `scan`, JAX 0.10 inlines a `custom_jvp` when it
splits the program for reverse mode, and second derivatives then lose the rule. A primitive stays.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Leaves = Sequence[Array]
Rule = Callable[[Leaves, Leaves, Sequence[Array | None]], Leaves]


def with_jvp(rule: Rule, values: Leaves, operands: Leaves) -> Leaves:
    """`values`, whose tangents are `rule(values, operands, tangents of the operands)`.

    The tangent of an operand that does not move is None. The rule is given values that carry the
    rule again, so it holds at every order.
    """
    return _primitive.bind(*lax.stop_gradient(values), *operands, size=len(values), rule=rule)


def _jvp(primals: Leaves, tangents: Any, size: int, rule: Rule) -> tuple[Leaves, Leaves]:
    values = _primitive.bind(*primals, size=size, rule=rule)
    rates = [None if isinstance(x, ad.Zero) else x for x in tangents[size:]]
    if all(rate is None for rate in rates):
        return values, tangents[:size]
    return values, rule(values, primals[size:], rates)


def _batch(arrays: Leaves, axes: Any, size: int, rule: Rule) -> tuple[Leaves, list[int]]:
    length = next(x.shape[axis] for x, axis in zip(arrays, axes) if axis is not None)
    values = [
        jnp.broadcast_to(x, (length, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(arrays[:size], axes)
    ]

    def mapped(values: Leaves, operands: Leaves, rates: Sequence[Any]) -> Leaves:
        own = list(axes[size:])
        return jax.vmap(rule, (0, own, own))(list(values), list(operands), rates)

    return _primitive.bind(*values, *arrays[size:], size=size, rule=mapped), [0] * size


_primitive = Primitive("rotjax_jvp_rule")
_primitive.multiple_results = True
_primitive.def_impl(lambda *arrays, size, rule: arrays[:size])
_primitive.def_abstract_eval(lambda *types, size, rule: types[:size])
mlir.register_lowering(_primitive, lambda _, *arrays, size, rule: arrays[:size])
ad.primitive_jvps[_primitive] = _jvp
batching.primitive_batchers[_primitive] = _batch
