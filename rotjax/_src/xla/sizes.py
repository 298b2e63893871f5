"""The sizes at which a CPU gets another lowering."""

from typing import Any

from jax.export import is_symbolic_dim

_FEW = 2048  # items, up to which the time to compile matters far more than the time to run
SHORT_LOOP = 4095  # the same for one loop. A CPU's library takes over only the sums beyond this

LANES = 16  # floats in a vector register
THREADED = 2**14  # items. Smaller loops stay on one thread, or do not matter


def is_few(items: Any, most: int = _FEW) -> bool:
    """A symbolic number may be any."""
    return not is_symbolic_dim(items) and items <= most
