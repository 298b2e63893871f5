"""A program written against a release keeps working. `released.txt` holds 0.1.0's signatures."""

import inspect
import pkgutil
import re
import tomllib
from pathlib import Path

import pytest

import rotjax

SIGNATURES = (Path(__file__).parent / "released.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize("line", SIGNATURES, ids=lambda line: line.partition("(")[0])
def test_a_function_only_gains_keywords_with_defaults(line):
    name, _, listed = line.partition("(")
    parameters = inspect.signature(pkgutil.resolve_name(name)).parameters.values()
    released = set(re.findall(r"(?:^|, )(\w+)", listed))
    kept = [x.replace(annotation=x.empty) for x in parameters if x.name in released]
    # None is that tolerance, or a wider one for half precision.
    assert str(inspect.Signature(kept)) == f"({listed}".replace("atol=0.001", "atol=None")
    for added in (x for x in parameters if x.name not in released):
        assert added.kind == added.KEYWORD_ONLY
        assert added.default is not added.empty


def test_statuses_keep_their_numbers_and_reports_their_fields():
    names = ["OK", "NOT_CONVERGED", "NO_SAMPLES", "BAD_SAMPLE", "BAD_WEIGHT"]
    assert [rotjax.Status[name] for name in names] == list(range(5))
    assert rotjax.MeanInfo._fields == ("status", "iterations", "residual", "unique")


def test_the_package_declares_the_versions_that_are_tested():
    root = Path(__file__).parent.parent
    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]
    oldest = re.findall(r"^\w+==.*", (root / ".ci" / "oldest.txt").read_text("utf-8"), re.M)
    assert [x.replace(">=", "==") for x in project["dependencies"] if ">=" in x] == oldest
    assert project["version"] == rotjax.__version__
