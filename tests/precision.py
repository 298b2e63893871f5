"""JAX's 32-bit and 64-bit modes. Its own context manager has moved between versions."""

from contextlib import contextmanager

import jax


@contextmanager
def x64(enabled):
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", enabled)
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", before)
