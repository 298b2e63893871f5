"""Make the CPU run what an accelerator would: its lowerings, with rough quotients and roots."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive, primitives
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import mlir

from rotjax._src.xla import kernels, linear, sharding, shared_sums, storage


def imitate():
    """For the rest of the process."""
    lax.platform_dependent = lambda *x, default, **named: named.get("cuda", default)(*x)
    mlir.register_lowering(linear._primitive, mlir.lower_fun(linear._on_accelerator), "cpu")
    mlir.register_lowering(kernels._primitive, sharding.lowering(shared_sums.on_accelerator), "cpu")
    # This compiler may drop a barrier, which that of a GPU keeps.
    lax.optimization_barrier = _barrier

    divide, root = _exact(stablehlo.divide), _exact(stablehlo.sqrt)
    rough = {
        primitives.div_p: lambda x, y: _blurred(divide(x, y), 2),
        primitives.sqrt_p: lambda x, **_: _blurred(root(x), 1),
    }
    for primitive, f in rough.items():
        mlir.register_lowering(primitive, mlir.lower_fun(f, multiple_results=False), "cpu")


def _barrier(values):
    arrays, nesting = jax.tree.flatten(values)
    return jax.tree.unflatten(nesting, storage._Store(True, jointly=True).on_cpu(*arrays))


def _exact(operation):
    primitive = Primitive(f"exact_{operation.__name__}")
    primitive.def_abstract_eval(lambda x, *_: x)
    mlir.register_lowering(primitive, lambda _, *x: [operation(*x)])
    return lambda *x: primitive.bind(*jnp.broadcast_arrays(*x))


def _blurred(x, ulps):
    """A float32 off by up to `ulps`, PTX's bound for `div.full` and `sqrt.approx`."""
    if x.dtype != jnp.float32:
        return x
    bits = lax.bitcast_convert_type(x, jnp.int32)
    noise = (((bits * 1640531527 + 2**29) >> 16) & 0x7FFF) * (2 * ulps + 1) >> 15
    moved = lax.bitcast_convert_type(bits + (noise - ulps).astype(jnp.int32), x.dtype)
    return jax.lax.select((jnp.abs(x) > 1e-37) & (jnp.abs(x) < 3e38), moved, x)
