"""Compiling in half the time, for tests of what JAX traces and not of what the compiler makes."""

from functools import cache

import jax

_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


@cache
def _is_known(name):
    try:
        jax.jit(lambda: 0, compiler_options={name: _OPTIONS[name]})()
    except (ValueError, RuntimeError):
        return False
    return True


def _options():
    return {name: value for name, value in _OPTIONS.items() if _is_known(name)}


def jit(f):
    return jax.jit(f, compiler_options=_options())


def flags():
    """The same, as `XLA_FLAGS` for another process."""
    return " ".join(f"--{name}={str(value).lower()}" for name, value in _options().items())
