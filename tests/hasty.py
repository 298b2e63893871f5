"""Compiling in a third of the time, into slower code with no fused multiply-add."""

import jax

from rotjax._src.xla import QUICK_COMPILING

# XLA splits a program to compile it on many cores, which costs a fifth more when all are busy.
UNSPLIT = {"xla_cpu_parallel_codegen_split_count": 1}
# This keeps the loops that XLA would make, and leaves their machine code as it comes.
UNOPTIMIZED = {"xla_backend_optimization_level": 0, **QUICK_COMPILING}
# These passes only make a loop run faster, and take a quarter of the time to compile a solver.
_PASSES = (
    "while-loop-invariant-code-motion",
    "simplify-while-loops",
    "small-while-loop-hoisting",
    "while-loop-trip-count-annotator",
    "cpu-parallel-task-assigner",
)
OPTIONS = UNOPTIMIZED | {"xla_disable_hlo_passes": ",".join(_PASSES)}


def flags(options):
    return " ".join(f"--{name}={str(x).lower()}" for name, x in (UNSPLIT | options).items())


def jit(f):
    return jax.jit(f, compiler_options=OPTIONS)
