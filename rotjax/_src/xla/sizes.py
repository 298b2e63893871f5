"""The sizes up to which compile time matters more than run time."""

from typing import Any

from jax.export import is_symbolic_dim

_FEW = 2048  # items, up to which the time to compile matters far more than the time to run
SHORT_LOOP = 4095  # the same for one loop. A CPU's library takes over only the sums beyond this


def is_few(items: Any, most: int = _FEW) -> bool:
    """A symbolic number may be any."""
    return not is_symbolic_dim(items) and items <= most
