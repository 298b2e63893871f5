"""JAX's modes for types."""

from contextlib import ExitStack, contextmanager

import jax


@contextmanager
def x64(enabled):
    """JAX's own context manager has moved between versions."""
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", enabled)
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", before)


def strict():
    """No promotion of types or ranks."""
    modes = ExitStack()
    modes.enter_context(jax.numpy_dtype_promotion("strict"))
    modes.enter_context(jax.numpy_rank_promotion("raise"))
    return modes
