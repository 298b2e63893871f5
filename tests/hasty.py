"""Compiling in under half the time, into slower code with no fused multiply-add."""

import jax

from rotjax._src.xla import QUICK_COMPILING

_OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion",  # a fifth of a solver's time
    **QUICK_COMPILING,
}
# XLA splits a program to compile it on many cores, which costs a fifth more when all are busy.
UNSPLIT = "--xla_cpu_parallel_codegen_split_count=1"
FLAGS = " ".join([UNSPLIT, *(f"--{name}={str(x).lower()}" for name, x in _OPTIONS.items())])


def jit(f):
    return jax.jit(f, compiler_options=_OPTIONS)
