"""Kernels: formulas for one item, which JAX sees as one operation on packed arrays.

The tangent of a kernel is another kernel, and so is its transpose. So a call stays one step under
any transformation, and its formula is traced only when the program is lowered.

A formula returns its result and which items are good. The last step of every derivative sets the
others to 0, so no NaN can leak from them at any order, and the formula needs no guards.
"""

import functools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jax.interpreters import partial_eval as pe

from .calls import apart
from .packing import FLAT, Pack, nested
from .partitions import in_even_parts

Shape = tuple[int, ...]
Mask = tuple[bool, ...]
Formula = Rule = Callable[..., tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class _Kernel:
    name: str
    formula: Formula
    exact: Formula  # what is differentiated: the formula, unless that is a shortcut
    operands: tuple[Shape, ...]  # the shape of an item of each
    results: tuple[Shape, ...]
    bad: float | None  # what a bad item gives, or None to leave that to the formula
    packed: bool
    rules: tuple[Rule, Rule] | None = None  # for the `formula` of its tangent, and the `exact` one
    staged: Callable[..., Array] | None = None

    def __repr__(self) -> str:
        return self.name


def kernel(
    signature: str,
    *,
    checked: bool = True,
    packed: bool = False,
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
        packed: Whether the formula takes and returns packed arrays, and not components.
        rule: From the result, the operands and their tangents, to the result's tangent and which
            items are good. It follows the branch of the result. By default JAX finds the tangent.
        shortcut: A cheaper rule for first derivatives. Higher ones still come from `rule`.
        staged: The same map from several kernels, to be differentiated in its place.
    """
    *operands, result = (re.findall(r"[^,]+", x) for x in re.findall(r"\((.*?)\)", signature))
    rules = rule and (shortcut or rule, rule)

    def decorate(f: Formula) -> Callable[..., Array]:
        @cache
        def build(items: tuple[Shape, ...], **options: Any) -> _Kernel:
            sizes = {k: n for names, item in zip(operands, items) for k, n in zip(names, item)}
            shape = tuple(sum(int(sizes.get(k, k)) for k in x.split("+")) for x in result)
            name, formula = f.__name__.strip("_"), jax.jit(partial(f, **options), inline=True)
            bad, stages = math.nan if checked else None, staged and partial(staged, **options)
            return _Kernel(name, formula, formula, items, (shape,), bad, packed, rules, stages)

        @functools.wraps(f)
        def call(*arrays: Array, **options: Any) -> Array:
            items = tuple(x.shape[x.ndim - len(names) :] for x, names in zip(arrays, operands))
            return _bind(build(items, **options), arrays)[0]

        return call

    return decorate


@cache
def _tangent(of: _Kernel, moving: Mask) -> _Kernel:
    """Its operands are the result if there is a rule, those of `of`, and the rates that move."""

    def by_autodiff(*x: Any) -> tuple[Any, Array]:
        given, rates = x[: len(moving)], x[len(moving) :]
        of_moving = _partial(of.exact, given, moving)
        return jax.jvp(of_moving, tuple(compress(given, moving)), rates, has_aux=True)[1:]

    def by_rule(rule: Rule, result: Any, *x: Any) -> tuple[Any, Array]:
        given, rates = x[: len(moving)], x[len(moving) :]
        zeros = jax.tree.map(jnp.zeros_like, given)
        return _partial(lambda *rates: rule(result, given, rates), zeros, moving)(*rates)

    operands = of.operands + tuple(compress(of.operands, moving))
    if of.rules:
        operands = of.results + operands
        formula, exact = (_pruned(partial(by_rule, rule)) for rule in of.rules)
    else:
        formula = exact = _pruned(by_autodiff)
    return _Kernel(f"{of.name}_jvp", formula, exact, operands, of.results, 0, of.packed)


@cache
def _transposed(of: _Kernel, linear: Mask) -> _Kernel:
    """Its operands are the cotangents, and those of `of` that are not `linear`."""
    count = len(of.results)

    def transposed(formula: Formula, *x: Any) -> tuple[Any, Array]:
        cotangents, fixed = jax.tree.leaves(x[:count]), iter(x[count:])
        like = cotangents[0]
        batch = like.shape[: like.ndim - len(of.results[0]) * of.packed]
        given = [
            _zeros(batch, item, like.dtype, of.packed) if is_linear else next(fixed)
            for item, is_linear in zip(of.operands, linear)
        ]

        def of_linear(*rates: Any) -> list[Array]:
            found = jax.tree.leaves(_partial(formula, given, linear)(*rates)[0])
            return [jnp.broadcast_to(y, like.shape) for y, like in zip(found, cotangents)]

        pull_back = jax.linear_transpose(of_linear, *compress(given, linear))
        return pull_back(cotangents), formula(*given)[1]

    formula, exact = (_pruned(partial(transposed, x)) for x in (of.formula, of.exact))
    operands = of.results + tuple(x for x, is_linear in zip(of.operands, linear) if not is_linear)
    results, bad = tuple(compress(of.operands, linear)), None if of.bad is None else 0
    exact = formula if of.exact is of.formula else exact
    return _Kernel(f"{of.name}_transpose", formula, exact, operands, results, bad, of.packed)


def _partial(f: Callable[..., Any], given: Sequence[Any], free: Mask) -> Callable[..., Any]:
    """`f`, as a function of its `free` arguments alone."""

    def of_free(*some: Any) -> Any:
        new = iter(some)
        return f(*(next(new) if is_free else x for x, is_free in zip(given, free)))

    return of_free


def _zeros(batch: Shape, item: Shape, dtype: Any, packed: bool) -> Any:
    if packed:
        return jnp.zeros(batch + item, dtype)
    return nested([jnp.zeros(batch, dtype)] * math.prod(item), item)


def _pruned(formula: Callable[..., Any]) -> Callable[..., Any]:
    """The formula with no dead code, which each further derivative would multiply."""

    def pruned(*x: Any) -> Any:
        traced, results = jax.make_jaxpr(formula, return_shape=True)(*x)
        live, _ = pe.dce_jaxpr(traced.jaxpr, True, instantiate=True)
        found = jaxpr_as_fun(ClosedJaxpr(live, traced.consts))(*jax.tree.leaves(x))
        return jax.tree.unflatten(jax.tree.structure(results), found)

    return jax.jit(pruned, inline=True)


def _bind(of: _Kernel, arrays: Sequence[Array]) -> Sequence[Array]:
    if _on_a_mesh(map(jax.typeof, arrays)):
        # JAX must see a shared argument spread, so that it sums its gradient over the devices.
        zero = _batch_zeros(of, arrays)
        arrays = [jnp.where(True, x, _to_items(zero, item)) for x, item in zip(arrays, of.operands)]
    return _primitive.bind(*arrays, of=of)


def _on_a_mesh(types: Any) -> bool:
    return any(not x.sharding.mesh.empty for x in types)


def _batch_zeros(of: _Kernel, arrays: Sequence[Array]) -> Array:
    """In the shape and the sharding of the batch."""
    firsts = (x[(..., *[0] * len(item))] for x, item in zip(arrays, of.operands))
    return functools.reduce(jnp.add, map(jnp.zeros_like, firsts))


def _batch_shape(of: _Kernel, arrays: Sequence[Any]) -> Shape:
    batches = (x.shape[: x.ndim - len(item)] for x, item in zip(arrays, of.operands))
    return lax.broadcast_shapes(*batches)


def _to_items(x: Array, item: Shape) -> Array:
    return lax.expand_dims(x, range(x.ndim, x.ndim + len(item)))


def _types(*types: Any, of: _Kernel) -> Any:
    if not _on_a_mesh(types):
        shapes = (_batch_shape(of, types) + item for item in of.results)
        return [jax.core.ShapedArray(shape, types[0].dtype) for shape in shapes]

    def like(*arrays: Array) -> list[Array]:
        zero = _batch_zeros(of, arrays)
        return [lax.broadcast_in_dim(zero, zero.shape + x, range(zero.ndim)) for x in of.results]

    return jax.make_jaxpr(like)(*types).out_avals


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], of: _Kernel) -> tuple[Any, Any]:
    moving = tuple(not isinstance(x, ad.Zero) for x in tangents)
    if of.staged:
        moved, rates = (tuple(compress(x, moving)) for x in (primals, tangents))
        value, rate = jax.jvp(_partial(of.staged, primals, moving), moved, rates)
        return [value], [rate]
    values = _bind(of, primals)
    operands = *(values if of.rules else ()), *primals, *compress(tangents, moving)
    return values, _bind(_tangent(of, moving), operands)


def _transpose(cotangents: Sequence[Any], *operands: Any, of: _Kernel) -> list[Array | None]:
    linear = tuple(map(ad.is_undefined_primal, operands))
    if all(isinstance(x, ad.Zero) for x in cotangents):
        return [None] * len(operands)
    fixed = (x for x, is_linear in zip(operands, linear) if not is_linear)
    found = iter(_bind(_transposed(of, linear), (*map(ad.instantiate_zeros, cotangents), *fixed)))

    def summed(x: Array, shape: Shape) -> Array:
        shared = [k for k, (whole, own) in enumerate(zip(x.shape, shape)) if whole != own]
        return x.sum(shared, keepdims=True) if shared else x

    return [summed(next(found), x.aval.shape) if y else None for x, y in zip(operands, linear)]


def _batch(arrays: Sequence[Array], axes: Sequence[int | None], of: _Kernel) -> tuple[Any, Any]:
    leading = [x[None] if k is None else jnp.moveaxis(x, k, 0) for x, k in zip(arrays, axes)]
    return _bind(of, leading), [0] * len(of.results)


def _evaluate(of: _Kernel, arrays: Sequence[Array]) -> list[Sequence[Array]]:
    """For each result its components, or itself if it is packed."""
    batch = _batch_shape(of, arrays)
    arrays = [jnp.broadcast_to(x, batch + item) for x, item in zip(arrays, of.operands)]
    if not of.packed:
        arrays = [_columns(x, batch, item) for x, item in zip(arrays, of.operands)]
    results, good = of.formula(*arrays)

    def finished(item: Shape, x: Array) -> Array:
        x = jnp.broadcast_to(x, batch + (item if of.packed else (1,)))
        if of.bad is not None:
            is_good = lax.broadcast_in_dim(good, x.shape, range(good.ndim))
            x = lax.select(is_good, x, lax.full_like(x, of.bad))
        return x if of.packed else x.reshape(batch)

    entries = iter(jax.tree.leaves(results))
    counts = (1 if of.packed else math.prod(item) for item in of.results)
    return [[finished(x, next(entries)) for _ in range(n)] for x, n in zip(of.results, counts)]


def _columns(x: Array, batch: Shape, item: Shape) -> Any:
    """Components that keep an axis of 1. XLA would move a reshape of each, and split the loop."""
    size = math.prod(item)
    return nested(lax.split(x.reshape(*batch, size), (1,) * size, len(batch)), item)


def _on_cpu(*arrays: Array, of: _Kernel, sharded: bool) -> Sequence[Array]:
    def packed(entries: Sequence[Array], item: Shape) -> Array:
        """LLVM vectorises a long formula only if its loop has a single axis of few entries."""
        flat = (len(entries),) if 1 < len(entries) <= FLAT else item
        return entries[0] if of.packed else Pack(flat).on_cpu(*entries)[0]

    def whole(*arrays: Array) -> Sequence[Array]:
        return list(map(packed, _evaluate(of, arrays), of.results))

    def body(*arrays: Array) -> Sequence[Array]:
        return whole(*arrays) if of.packed or sharded else in_even_parts(whole, *arrays)

    body.__name__, batch = of.name, _batch_shape(of, arrays)
    return [x.reshape(batch + item) for x, item in zip(apart(body, *arrays), of.results)]


def _on_accelerator(*arrays: Array, of: _Kernel, sharded: bool) -> Sequence[Array]:
    results = zip(_evaluate(of, arrays), of.results)
    return [(x if of.packed else Pack(item).on_accelerator(*x))[0] for x, item in results]


def _lowering(f: Callable[..., Sequence[Array]]) -> Callable[..., Any]:
    """A formula needs no mesh, as its items never meet. XLA shards it as its operands are."""

    def lower(context: Any, *values: Any, of: _Kernel) -> Any:
        given, found = (
            [jax.core.ShapedArray(x.shape, x.dtype) for x in types]
            for types in (context.avals_in, context.avals_out)
        )
        plain, sharded = (
            context.replace(avals_in=given, avals_out=found),
            _on_a_mesh(context.avals_in),
        )
        return mlir.lower_fun(f)(plain, *values, of=of, sharded=sharded)

    return lower


@partial(jax.jit, static_argnames="of")
def _compiled(*arrays: Array, of: _Kernel) -> Sequence[Array]:
    return _primitive.bind(*arrays, of=of)


def _run(*arrays: Array, of: _Kernel) -> Sequence[Array]:
    with jax.disable_jit(False):
        return _compiled(*arrays, of=of)


_primitive = Primitive("rotjax_kernel")
_primitive.multiple_results = True
_primitive.def_impl(_run)
_primitive.def_abstract_eval(_types)
mlir.register_lowering(_primitive, _lowering(_on_accelerator))
mlir.register_lowering(_primitive, _lowering(_on_cpu), platform="cpu")
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch
