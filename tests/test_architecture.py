"""The layers that docs/architecture.md describes."""

import ast
import inspect
import re
from pathlib import Path

import pytest
from test_docs import FUNCTIONS

PACKAGE = Path(__file__).parent.parent / "rotjax"
LAYERS = ["_faces", "_plumbing", "_solvers", "_kernels", "_hints"]


def sources(layer):
    found = {
        str(file.relative_to(PACKAGE / layer)): file.read_text("utf-8")
        for file in (PACKAGE / layer).rglob("*.py")
    }
    assert len(found) > 1
    return found


@pytest.mark.parametrize("layer", LAYERS)
def test_layers_import_downward_only(layer):
    for name, text in sources(layer).items():
        dots = len(Path(name).parts) + 1
        imported = set(re.findall(rf"^ *from \.{{{dots}}}(\w*)", text, re.M))
        assert imported <= set(LAYERS[LAYERS.index(layer) + 1 :]), name
        assert not re.search(r"jax\._src|default_backend", text), name


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_only_the_hints_know_a_platform(layer):
    for name, text in sources(layer).items():
        assert not re.search("platform_dependent|optimization_barrier|XLA", text), name


def test_the_faces_are_the_public_functions_and_nothing_else():
    defined = {
        (name, node.name)
        for name, text in sources("_faces").items()
        for node in ast.parse(text).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
    }
    assert defined == {
        (Path(inspect.getfile(inspect.unwrap(f))).name, f.__name__) for f in FUNCTIONS
    }
