"""The order of the folders and the example of a mean, as docs/architecture.md gives them."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import jax
import numpy as np
import pytest
import reference as ref
from reference import close

import rotjax
from rotjax._src.core.representations import MATRICES
from rotjax._src.means import karcher

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "rotjax" / "_src"
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
LEVELS = {name: int(level) for level, name in re.findall(r"^\| (\d) \| `(\w+)/`", PAGE, re.M)}
COMPILER = re.compile(
    r"xla(?!bel)|mlir|hlo|cuda|platform_dependent|optimization_barrier|default_backend|"
    r"\bauto_axes|\breshard\b|abstract_mesh|PartitionSpec|\.sharding\b|register_lowering",
    re.I,
)


def imported_folders(text, package):
    """Every folder that a file imports from, however it spells that."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for parts in (name.split(".") for name in names if name.partition(".")[0] == "rotjax"):
            yield parts[2] if parts[1:2] == ["_src"] else "the public modules"


def faults(text, folder):
    allowed = {folder} | {name for name, level in LEVELS.items() if level < LEVELS[folder]}
    found = set(imported_folders(text, f"rotjax._src.{folder}")) - allowed
    found |= set(re.findall(r"jax\._src", text))
    if folder != "xla":
        code = re.sub(r'(?s)""".*?"""', "", ast.unparse(ast.parse(text)))  # comments may name it
        found |= set(COMPILER.findall(re.sub(r"from \.\.xla[\w.]* import", "", code)))
    return found


def test_a_folder_imports_only_from_lower_levels_and_only_xla_uses_a_compilers_api():
    files = list(SOURCE.glob("*/**/*.py"))
    assert {file.parent.name for file in files} == LEVELS.keys()
    found = {str(file): faults(file.read_text("utf-8"), file.parent.name) for file in files}
    assert {file: x for file, x in found.items() if x} == {}


@pytest.mark.parametrize(
    "text",
    [
        "from ..rigid import poses",
        "from .. import symmetry",
        "def f():\n    from ..optim.newton import minimize",
        "import rotjax._src.quat.maps",
        "from ... import exp",
        "from ..xla.sharding import partitioned_by_xla",
        "y = lax.optimization_barrier(x)",
        "from jax.sharding import auto_axes",
        "from jax._src import core",
    ],
)
def test_each_kind_of_fault_is_noticed(text):
    assert faults(text, "graph")


@pytest.mark.exhaustive
def test_the_mean_on_the_page_is_a_karcher_mean_with_its_derivatives(rng):
    code = re.search(r"## Adding a mean.*?```py\n(.*?)```", PAGE, re.S)[1]
    exec(code, names := vars(karcher) | {"MATRICES": MATRICES})
    mean, R, weights = names["mean"], ref.cloud(rng, 2, 7), rng.uniform(0.5, 1, 7)
    close(mean(R), ref.karcher_mean(R), 1e-13)
    rates = (jax.jacrev(f, 1)(R, weights) for f in (mean, rotjax.karcher_mean))
    close(*rates, 1e-12)
    R[0, 0] = np.nan
    assert list(mean(R, return_info=True)[1].status) == [rotjax.Status.BAD_SAMPLE, rotjax.Status.OK]
