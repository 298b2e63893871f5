"""The product of packed matrices, whose tangent and transposes are products again."""

import operator
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir

SMALL = 4  # up to this size, a sum of outer products beats the library


def product(a: Array, b: Array) -> Array:
    """`a @ b` at full precision, for the formula of a kernel: the batch shapes must be equal."""
    return _primitive.bind(a, b)


def _lowered(a: Array, b: Array) -> Array:
    if max(*a.shape[-2:], b.shape[-1]) > SMALL:
        return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)
    terms = (a[..., :, k : k + 1] * b[..., k : k + 1, :] for k in range(a.shape[-1]))
    return reduce(operator.add, terms)


_primitive = Primitive("rotjax_product")
_primitive.def_abstract_eval(lambda a, b: a.update(shape=a.shape[:-1] + b.shape[-1:]))
mlir.register_lowering(_primitive, mlir.lower_fun(_lowered, multiple_results=False))
ad.defbilinear(_primitive, lambda g, _, b: product(g, b.mT), lambda g, a, _: product(a.mT, g))
