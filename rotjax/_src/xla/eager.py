"""Calls outside every transformation, for which JAX compiles a program of their own."""

from typing import Any

import jax
import jax.extend.core
from jax.sharding import NamedSharding

_HOME: Any = jax.extend.core if hasattr(jax.extend.core, "get_opaque_trace_state") else jax.core

with jax.core.eval_context():  # in case rotjax is imported inside a jitted function
    _NO_TRACE = _HOME.get_opaque_trace_state()

# The older of the CPU's two code generators compiles in 30% less time, and for so few items its
# code is about as fast. Later versions of JAX have only the newer one.
QUICK_COMPILING = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


def is_eager() -> bool:
    """Whether a jitted function would run at once, with no mesh and no check for NaN."""
    if jax.config.jax_debug_nans or jax.config.jax_debug_infs:  # type: ignore[attr-defined]
        return False
    return _HOME.get_opaque_trace_state() == _NO_TRACE and jax.sharding.get_abstract_mesh().empty


def is_guarded() -> bool:
    """Whether a transfer guard objects to numbers that reach the device implicitly."""
    guard = jax.config.jax_transfer_guard_host_to_device  # type: ignore[attr-defined]
    return guard not in (None, "allow")


def shares_host_memory() -> bool:
    """Whether NumPy can read a result with no transfer."""
    return jax.default_backend() == "cpu"


def is_on_one_device(x: jax.Array) -> bool:
    if isinstance(x, jax.core.Tracer):
        return False
    return not isinstance(x.sharding, NamedSharding) and x.sharding.num_devices == 1
