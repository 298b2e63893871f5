"""Public names, which pickles and exports record, and which outlive every move of the code."""

import sys

from . import old_pickles  # noqa: F401
from .serialization import register_for_export


def publish(name: str) -> None:
    """Make the module `name` the home of what it exports, for `pickle`, `jax.export` and `help`."""
    module = sys.modules[name]
    for x in filter(callable, (getattr(module, each) for each in module.__all__)):
        x.__module__ = name
        register_for_export(x, f"{name}.{x.__name__}")
