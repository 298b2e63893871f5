"""Kernels: formulas for one item, which JAX sees as one operation on packed arrays.

The tangent of a kernel is another kernel, and so is its transpose. So a call stays one step under
any transformation, and its formula is traced only when the program is lowered.

A formula returns its result and which items are good. The last step of every derivative sets the
others to 0, so no NaN can leak from them at any order, and the formula needs no guards.

An operand that items share is broadcast inside the kernel, and the transposed kernel sums over it.
"""

import functools
import math
import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .formulas import Formula, Kernel, Rule, Shape, partial_by_mask, tangent_of, transpose_of
from .linear import on_leading_axis
from .products import SMALL
from .sharding import in_mode_of, lowering, on_a_mesh, sharded_like
from .shared_sums import on_accelerator, on_cpu


def kernel(
    signature: str,
    *,
    checked: bool = True,
    packed: Formula | None = None,
    rule: Rule | None = None,
    shortcut: Rule | None = None,
    staged: Callable[..., Array] | None = None,
) -> Callable[[Formula], Callable[..., Array]]:
    """Make a map on packed arrays, with all its derivatives, from a formula on components.

    The arrays have one floating type, and batch shapes of one rank that broadcast. Keywords are
    static, and are passed on to the formula.

    Args:
        signature: The shapes of one item, as for `jnp.vectorize`. A size may be "n", or "n+1".
        checked: Whether a bad item becomes NaN. Either way its derivatives are 0.
        packed: The formula again, on packed arrays. It serves large sizes, and a CPU, which
            compiles it sooner. An accelerator fuses components better.
        rule: From the result, the operands and their tangents, to the result's tangent and which
            items are good. It follows the branch of the result. By default JAX finds the tangent.
        shortcut: A cheaper rule for first derivatives. Higher ones still come from `rule`.
        staged: The same map from several kernels, to be differentiated in its place.
    """
    *operands, result = (re.findall(r"[^,]+", x) for x in re.findall(r"\((.*?)\)", signature))
    rules = rule and (shortcut or rule, rule)

    def decorate(f: Formula) -> Callable[..., Array]:
        @cache
        def build(items: tuple[Shape, ...], **options: Any) -> Kernel:
            sizes = {k: n for names, item in zip(operands, items) for k, n in zip(names, item)}
            shape = tuple(sum(int(sizes.get(k, k)) for k in x.split("+")) for x in result)
            # Options that change the program show in a jaxpr's text and in a profile.
            shown = (str(x) for x in options.values() if isinstance(x, str | int))
            name, bad = "_".join((f.__name__.strip("_"), *shown)), math.nan if checked else None

            def described(g: Formula, **more: Any) -> Kernel:
                formula = jax.jit(partial(g, **options), inline=True)
                return Kernel(name, formula, formula, items, (shape,), bad, g is packed, **more)

            plain = described(f, rules=rules, staged=staged and partial(staged, **options))
            if packed is None:
                return plain
            return described(packed, unpacked=plain if max(*items[0], *shape) <= SMALL else None)

        @functools.wraps(f)
        def call(*arrays: Array, **options: Any) -> Array:
            items = tuple(x.shape[x.ndim - len(names) :] for x, names in zip(arrays, operands))
            return bind(build(items, **options), arrays)[0]

        return call

    return decorate


def bind(kernel: Kernel, arrays: Sequence[Array]) -> Sequence[Array]:
    if on_a_mesh(map(jax.typeof, arrays)):
        # JAX must see a shared argument spread, so that it sums its gradient over the devices.
        zero = _batch_zeros(kernel, arrays)
        arrays = [
            sharded_like(x, _to_items(zero, item)) for x, item in zip(arrays, kernel.operands)
        ]
    return _primitive.bind(*arrays, kernel=kernel)


def _batch_zeros(kernel: Kernel, arrays: Sequence[Array]) -> Array:
    """In the shape and the sharding of the batch."""
    firsts = (x[(..., *[0] * len(item))] for x, item in zip(arrays, kernel.operands))
    return functools.reduce(jnp.add, map(jnp.zeros_like, firsts))


def _to_items(x: Array, item: Shape) -> Array:
    return lax.expand_dims(x, range(x.ndim, x.ndim + len(item)))


def _types(*types: Any, kernel: Kernel) -> Any:
    if not on_a_mesh(types):
        return [jax.core.ShapedArray(x, types[0].dtype) for x in kernel.shapes(kernel.batch(types))]

    def like(*arrays: Array) -> list[Array]:
        zero = _batch_zeros(kernel, arrays)
        return [
            lax.broadcast_in_dim(zero, zero.shape + x, range(zero.ndim)) for x in kernel.results
        ]

    with in_mode_of(types):
        return jax.make_jaxpr(like)(*types).out_avals


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], kernel: Kernel) -> tuple[Any, Any]:
    moving = tuple(not isinstance(x, ad.Zero) for x in tangents)
    if kernel.staged:
        moved, rates = (tuple(compress(x, moving)) for x in (primals, tangents))
        value, rate = jax.jvp(partial_by_mask(kernel.staged, primals, moving), moved, rates)
        return [value], [rate]
    values = bind(kernel, primals)
    operands = *(values if kernel.rules else ()), *primals, *compress(tangents, moving)
    return values, bind(tangent_of(kernel, moving), operands)


def _transpose(cotangents: Sequence[Any], *operands: Any, kernel: Kernel) -> list[Array | None]:
    linear = tuple(map(ad.is_undefined_primal, operands))
    if all(isinstance(x, ad.Zero) for x in cotangents):
        return [None] * len(operands)
    fixed = (x for x, is_linear in zip(operands, linear) if not is_linear)
    types = [x.aval if is_linear else x for x, is_linear in zip(operands, linear)]
    batch = kernel.batch(types)
    shared = tuple(
        tuple(k for k, n in enumerate(batch, -len(batch)) if x.shape[k + len(batch)] != n)
        for x in compress(types, linear)
    )
    with in_mode_of(compress(types, linear)):
        cotangents = list(map(ad.instantiate_zeros, cotangents))
        if any(kernel.summed):
            cotangents = [
                jnp.broadcast_to(x, batch + y) for x, y in zip(cotangents, kernel.results)
            ]
        found = iter(bind(transpose_of(kernel, linear, shared), (*cotangents, *fixed)))
    return [next(found) if is_linear else None for is_linear in linear]


@partial(jax.jit, static_argnames="kernel")
def _compiled(*arrays: Array, kernel: Kernel) -> Sequence[Array]:
    return _primitive.bind(*arrays, kernel=kernel)


def _run(*arrays: Array, kernel: Kernel) -> Sequence[Array]:
    with jax.disable_jit(False):
        return _compiled(*arrays, kernel=kernel)


_primitive = Primitive("rotjax_kernel")
_primitive.multiple_results = True
_primitive.def_impl(_run)
_primitive.def_abstract_eval(_types)
mlir.register_lowering(_primitive, lowering(on_accelerator))
mlir.register_lowering(_primitive, lowering(on_cpu), platform="cpu")
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.fancy_primitive_batchers[_primitive] = on_leading_axis(bind)
