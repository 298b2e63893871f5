"""What describes a kernel, and how those of its tangent and its transpose follow from it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import compress, zip_longest
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.interpreters import partial_eval as pe

from .packing import nested

Shape = tuple[int, ...]
Mask = tuple[bool, ...]
Formula = Callable[..., tuple[Any, Any]]
Rule = Callable[..., tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class Kernel:
    name: str
    formula: Formula
    exact: Formula  # what is differentiated: the formula, unless that is a shortcut
    operands: tuple[Shape, ...]  # the shape of an item of each
    results: tuple[Shape, ...]
    bad: float | None  # what a bad item gives, or None to leave that to the formula
    packed: bool
    rules: tuple[Rule, Rule] | None = None  # for the `formula` of its tangent, and the `exact` one
    staged: Callable[..., Array] | None = None
    unpacked: "Kernel | None" = None  # the same on components, for an accelerator
    needed: int | None = None  # the operand that says which items to compute; the others give 0
    # For each result, the batch axes that it is summed over, counted from the last.
    summed: tuple[Shape, ...] = ()

    def __repr__(self) -> str:
        return self.name

    def batch(self, arrays: Sequence[Any]) -> Shape:
        batches = (x.shape[: x.ndim - len(item)] for x, item in zip(arrays, self.operands))
        return lax.broadcast_shapes(*batches)

    def shapes(self, batch: Shape) -> list[Shape]:
        """Of the results. A summed axis keeps a length of 1."""
        return [
            tuple(1 if k in axes else n for k, n in enumerate(batch, -len(batch))) + item
            for item, axes in zip_longest(self.results, self.summed, fillvalue=())
        ]


@cache
def tangent_of(kernel: Kernel, moving: Mask) -> Kernel:
    """Its operands are the result if there is a rule, those of `kernel`, and their tangents."""

    def by_autodiff(*x: Any) -> tuple[Any, Array]:
        given, rates = x[: len(moving)], x[len(moving) :]
        of_moving = partial_by_mask(without_dead_code(kernel.exact), given, moving)
        return jax.jvp(of_moving, tuple(compress(given, moving)), rates, has_aux=True)[1:]

    def by_rule(rule: Rule, result: Any, *x: Any) -> tuple[Any, Array]:
        given, rates = x[: len(moving)], x[len(moving) :]
        zeros = jax.tree.map(jnp.zeros_like, given)
        return partial_by_mask(lambda *rates: rule(result, given, rates), zeros, moving)(*rates)

    operands = kernel.operands + tuple(compress(kernel.operands, moving))
    formula: Formula = by_autodiff
    exact = formula
    if kernel.rules:
        operands = kernel.results + operands
        formula, exact = (partial(by_rule, rule) for rule in kernel.rules)
    name, twin = f"{kernel.name}_jvp", kernel.unpacked and tangent_of(kernel.unpacked, moving)
    return replace(
        kernel,
        name=name,
        formula=formula,
        exact=exact,
        operands=operands,
        bad=0,
        rules=None,
        staged=None,
        unpacked=twin,
    )


@cache
def transpose_of(kernel: Kernel, linear: Mask, summed: tuple[Shape, ...]) -> Kernel:
    """Its operands are the cotangents, and those of `kernel` that are not `linear`."""
    count = len(kernel.results)

    def transposed(formula: Formula, *x: Any) -> tuple[Any, Array]:
        cotangents, fixed = jax.tree.leaves(x[:count]), iter(x[count:])
        like = cotangents[0]
        batch = like.shape[: like.ndim - len(kernel.results[0]) * kernel.packed]
        given = [
            _zeros(batch, item, like.dtype, kernel.packed) if is_linear else next(fixed)
            for item, is_linear in zip(kernel.operands, linear)
        ]

        def of_linear(*rates: Any) -> list[Array]:
            f = partial_by_mask(without_dead_code(formula, 0), given, linear)
            found = jax.tree.leaves(f(*rates))
            return [jnp.broadcast_to(y, like.shape) for y, like in zip(found, cotangents)]

        pull_back = jax.linear_transpose(of_linear, *compress(given, linear))
        return pull_back(cotangents), without_dead_code(formula, 1)(*given)

    formula, exact = (partial(transposed, x) for x in (kernel.formula, kernel.exact))
    operands = kernel.results + tuple(compress(kernel.operands, (not x for x in linear)))
    results, bad = tuple(compress(kernel.operands, linear)), None if kernel.bad is None else 0
    exact = formula if kernel.exact is kernel.formula else exact
    name = f"{kernel.name}_transpose"
    twin = kernel.unpacked and transpose_of(kernel.unpacked, linear, summed)
    needed = None if kernel.needed is None else count + linear[: kernel.needed].count(False)
    plain = Kernel(name, formula, exact, operands, results, bad, kernel.packed)
    return replace(plain, unpacked=twin, needed=needed, summed=summed)


def partial_by_mask(f: Callable[..., Any], given: Sequence[Any], free: Mask) -> Callable[..., Any]:
    """`f`, as a function of its `free` arguments alone."""

    def of_free(*some: Any) -> Any:
        new = iter(some)
        return f(*(next(new) if is_free else x for x, is_free in zip(given, free)))

    return of_free


def _zeros(batch: Shape, item: Shape, dtype: Any, packed: bool) -> Any:
    if packed:
        return jnp.zeros(batch + item, dtype)
    return nested([jnp.zeros(batch, dtype)] * math.prod(item), item)


def without_dead_code(f: Callable[..., Any], part: int | None = None) -> Callable[..., Any]:
    """The results of `f`, or one `part` of them, with no dead code and no unread operand."""

    def live(*x: Any) -> Any:
        traced, results = jax.make_jaxpr(f, return_shape=True)(*x)
        used = [part in (k, None) for k, y in enumerate(results) for _ in jax.tree.leaves(y)]
        jaxpr, _ = pe.dce_jaxpr(traced.jaxpr, used, instantiate=True)
        found = jax.core.eval_jaxpr(jaxpr, traced.consts, *jax.tree.leaves(x))
        kept = results if part is None else results[part]
        return jax.tree.unflatten(jax.tree.structure(kept), found)

    return live
