"""Every public array function, with the kind of each argument, for the table-driven tests."""

import inspect
import re

import rotjax

from . import fusing, maps, means, methods, sequences

_NAMES = "quat", "rigid", "symmetry", "graph", "fisher", "igso3", "online", "optim", "io", "plot"
# An earlier release, which `compare.py` runs on this catalog, lacks the later modules.
MODULES = [rotjax, *(getattr(rotjax, name) for name in _NAMES if hasattr(rotjax, name))]
EXPORTS = [getattr(module, name) for module in MODULES for name in module.__all__]
FUNCTIONS = list(filter(inspect.isfunction, EXPORTS))

ENTRIES = [x for part in (maps, means, methods, fusing, sequences) for x in part.ENTRIES]

# What the cheapest tables run by default. The other entries compile or trace slowly.
_SLOW = r"\[|\.\w+_|rigid|symmetry|graph|_hessian|right_|align|smooth|spline"
_SLOW += "|segment|median|robust|modes|region|power_mean|harmonic|fisher|igso3|fuse"
QUICK = " ".join(entry.name for entry in ENTRIES if not re.search(_SLOW, entry.name))

_SOLVERS = "mean|median|modes|region|covariance|smooth|spline|align|graph|4d|rigid.project|fit"
_SOLVERS += "|fuse"
SOLVERS = {entry.name for entry in ENTRIES if re.search(_SOLVERS, entry.name)}

# These solvers share their whole body with another entry, and differ only in how they read their
# samples or report. The tables that take derivatives leave them out.
_TWINS = r"(quat|rigid)\.(?!projected)(\w+_me(di)?an|smooth|interpolate)|harmonic|symmetry\.segment"
DISTINCT = [entry for entry in ENTRIES if not re.search(_TWINS, entry.name)]

# What takes a key, a function or a state, or has no derivative, has tests of its own.
TESTED_APART = {"random", "is_rotation", "check", "riemannian_grad", "riemannian_hessian"}
TESTED_APART |= {"symmetry.group", "symmetry.axial", "graph.plan", "graph.certify"}
TESTED_APART |= {"online.init", "online.update", "online.merge", "online.mean"}
TESTED_APART |= {"chunked_mean", "quat.chunked_mean"}
TESTED_APART |= {
    "graph.components",
    "graph.auto_threshold",
    "grid",
    "fisher.sample",
    "igso3.sample",
}
