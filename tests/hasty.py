"""Compiling in under half the time, into slower code with no fused multiply-add."""

import jax

from rotjax._src.xla import QUICK_COMPILING

_OPTIONS = {"xla_backend_optimization_level": 0, **QUICK_COMPILING}
FLAGS = " ".join(f"--{name}={str(value).lower()}" for name, value in _OPTIONS.items())


def jit(f):
    return jax.jit(f, compiler_options=_OPTIONS)
