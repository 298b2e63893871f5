"""Work that few items need, and that the others skip."""

from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from .formulas import Kernel, Shape
from .kernels import bind
from .packing import pack, unpack

T = TypeVar("T")


def if_any(needed: Array, f: Callable[[], T], otherwise: T) -> T:
    """`f()`, which must equal `otherwise` in the items that are not `needed`."""
    return lax.cond(_any(needed), f, lambda: otherwise)


@custom_vmap
def _any(x: Array) -> Array:
    """Also across a `vmap`, where a batched predicate would make `cond` run both branches."""
    return x.any()


_any.def_vmap(lambda size, batched, x: (_any(x), False))


def where_needed(
    f: Callable[..., T], needed: Array, arguments: Any, otherwise: T, *static: Hashable
) -> T:
    """`f(*static, *arguments)` for the few items that are `needed`, and `otherwise` for the rest.

    The arguments begin with axes that broadcast to those of `needed`, and each result has its
    shape. As a kernel, `f` skips the other items in every derivative too, and under `vmap`.
    """
    (arrays, nesting), (usual, results) = map(jax.tree.flatten, (arguments, otherwise))
    items = *(x.shape[needed.ndim :] for x in arrays), (len(usual),)
    kernel, widest = _kernel(f, static, nesting, items, tuple(x.dtype for x in arrays))
    (found,) = bind(kernel, [x.astype(widest) for x in (needed, *arrays)])
    chosen = [jnp.where(needed, x.astype(y.dtype), y) for x, y in zip(unpack(found), usual)]
    return jax.tree.unflatten(results, chosen)


@cache
def _kernel(
    f: Callable[..., Any], static: Any, nesting: Any, items: tuple[Shape, ...], types: Any
) -> tuple[Kernel, Any]:
    """The operands of a kernel have one type, so each is widened on the way in, and back."""
    widest = max((x for x in types if jnp.issubdtype(x, jnp.floating)), key=lambda x: x.itemsize)

    @partial(jax.jit, inline=True)
    def formula(_: Array, *arrays: Array) -> tuple[Array, bool]:
        arguments = jax.tree.unflatten(nesting, map(lax.convert_element_type, arrays, types))
        return pack([x.astype(widest) for x in jax.tree.leaves(f(*static, *arguments))]), True

    operands = (), *items[:-1]
    return Kernel(f.__name__, formula, formula, operands, items[-1:], None, True, needed=0), widest
