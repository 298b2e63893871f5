"""Public classes under their public names in `jax.export`, so that a stored export loads again."""

import contextlib
import json
from typing import Any

from jax import export


def register_for_export(x: Any, name: str) -> None:
    with contextlib.suppress(ValueError):  # a module that is reloaded has registered already
        if hasattr(x, "_fields"):
            export.register_namedtuple_serialization(x, serialized_name=name)
        elif hasattr(x, "__dataclass_fields__"):
            export.register_pytree_node_serialization(
                x,
                serialized_name=name,
                serialize_auxdata=lambda static: json.dumps(static).encode(),
                deserialize_auxdata=lambda text: tuple(json.loads(text)),
            )
