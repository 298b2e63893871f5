"""Public names, which pickles and exports record, and which outlive every move of the code."""

import contextlib
import importlib
import json
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from jax import export

# Pickles of 0.1.0 and 0.2.0 name the private module that defined a class or a function. For each
# public module, these are the private ones that its contents were in.
_OLD_MODULES = {
    "rotjax": "_solvers.info _solvers.confidence _faces.alignment _faces.conversions "
    "_faces.derivatives _faces.distances _faces.interpolation _faces.maps _faces.means "
    "_faces.sequences _faces.statistics _faces.validity",
    "rotjax.graph": "_solvers.graph.multilevel _faces.graph",
    "rotjax.optim": "_plumbing.optimizers _faces.riemannian _faces.minimize _faces.optim",
    "rotjax.plot": "_faces.pictures _faces.plot",
    "rotjax.quat": "_faces.quaternions _faces.quat",
    "rotjax.rigid": "_faces.poses _faces.rigid",
    "rotjax.symmetry": "_plumbing.symmetry _faces.symmetry",
}
_OLD_NAMES = {"RiemannianState": "_RiemannianState"}
_HOMES = {f"rotjax.{old}": home for home, olds in _OLD_MODULES.items() for old in olds.split()}


def publish(name: str) -> None:
    """Make the module `name` the home of what it exports, for `pickle`, `jax.export` and `help`."""
    module = sys.modules[name]
    for x in filter(callable, (getattr(module, each) for each in module.__all__)):
        _move(x, name)
        with contextlib.suppress(ValueError):  # a module that is reloaded has registered already
            _register_for_export(x, f"{name}.{x.__name__}")


class _PublicName(str):
    """A module's public name, which as a key of `sys.modules` finds the private module.

    `inspect` looks for the source of a class in the module that it finds so.
    """

    private: str

    def __eq__(self, other: object) -> bool:
        return other in (str(self), self.private)

    def __hash__(self) -> int:
        return hash(self.private)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)


def _move(x: Any, name: str) -> None:
    if not isinstance(x, type):
        x.__module__ = name
    elif x.__module__ != name:
        home, line = _PublicName(name), vars(x).get("__firstlineno__")
        home.private, x.__module__ = x.__module__, home
        if line is not None:  # which Python 3.13 drops when the module changes
            x.__firstlineno__ = line  # type: ignore[attr-defined]


def _register_for_export(x: Any, name: str) -> None:
    if hasattr(x, "_fields"):
        export.register_namedtuple_serialization(x, serialized_name=name)
    elif hasattr(x, "__dataclass_fields__"):
        export.register_pytree_node_serialization(
            x,
            serialized_name=name,
            serialize_auxdata=lambda static: json.dumps(static).encode(),
            deserialize_auxdata=lambda text: tuple(json.loads(text)),
        )


class _OldModules(MetaPathFinder, Loader):
    """Makes an old module when a pickle asks for it, so that nothing is imported before then."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        is_package = any(old.startswith(f"{name}.") for old in _HOMES)
        is_old = name.startswith("rotjax.") and (is_package or name in _HOMES)
        return ModuleSpec(name, self, is_package=is_package) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in _HOMES:
            home = importlib.import_module(_HOMES[module.__name__])
            vars(module).update({_OLD_NAMES.get(x, x): getattr(home, x) for x in home.__all__})


sys.meta_path.append(_OldModules())
