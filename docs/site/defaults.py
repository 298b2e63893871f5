"""In the reference, a default that names a private constant shows its value instead."""

import inspect
import re
from typing import Any

import griffe


class ShowValues(griffe.Extension):
    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        for parameter in func.parameters:
            if re.fullmatch(r"[\w.]*\b_?[A-Z][A-Z_]+", str(parameter.default)):
                signature = inspect.signature(griffe.dynamic_import(func.path))
                parameter.default = repr(signature.parameters[parameter.name].default)
