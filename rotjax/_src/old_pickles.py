"""An import hook for the private modules that pickles of 0.1.0 and 0.2.0 name."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# For each public module, the private ones that its classes and functions were defined in.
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
