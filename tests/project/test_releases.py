"""What a release stored still loads.

`releases/record.py`, run at each release, made the files in `releases/`.
"""

import inspect
import pickle
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest
import reference as ref
from catalog import EXPORTS
from marks import cases
from numpy.testing import assert_allclose
from reference import close
from releases import record

import rotjax

RELEASES = Path(__file__).parent / "releases"
VERSIONS = sorted(x.stem for x in RELEASES.glob("*.pickle"))


def test_statuses_keep_their_numbers_and_reports_their_fields():
    names = ["OK", "NOT_CONVERGED", "NO_SAMPLES", "BAD_SAMPLE", "BAD_WEIGHT"]
    assert [rotjax.Status[name] for name in names] == list(range(5))
    assert rotjax.MeanInfo._fields == ("status", "iterations", "residual", "unique")


@pytest.fixture(scope="module")
def today():
    return record.pytrees()


@pytest.fixture(params=VERSIONS)
def stored(request):
    return pickle.loads((RELEASES / f"{request.param}.pickle").read_bytes())


def test_stored_pytrees_keep_their_structure_and_their_values(stored, today):
    trees = stored["pytrees"]
    expected = {name: today[name] for name in trees}
    assert jax.tree.structure(trees) == jax.tree.structure(expected)
    # Checkpoints that are no pickles, such as Orbax's, find each array by its path.
    paths = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(expected)]
    assert paths == stored["paths"]
    for name in trees.keys() - {"lbfgs"}:  # whose line search kept a tangent vector in 0.1.0
        jax.tree.map(lambda x, y: assert_allclose(x, y, atol=1e-13), trees[name], today[name])
    assert stored["status"] is rotjax.Status.BAD_SAMPLE


@pytest.mark.parametrize("name", cases(record.OPTIMIZERS, "adam"))
def test_training_goes_on_from_a_stored_state(stored, name):
    close(record.train(name, 2, *stored["pytrees"][name])[0], record.train(name, 4)[0], 1e-12)


def test_a_running_mean_goes_on_from_a_stored_state():
    state = pickle.loads((RELEASES / "0.4.0.pickle").read_bytes())["pytrees"]["running"]
    before, after = ref.exp(record.VECTORS), ref.exp(-record.VECTORS[:2])
    found = rotjax.online.mean(rotjax.online.update(state, after))
    close(found, ref.projected_mean(np.concatenate([before, after])), 1e-14)


def test_stored_functions_are_todays(stored):
    assert len(stored["functions"]) > 70
    assert stored["functions"].items() <= record.functions().items()


def test_a_pickle_loads_before_rotjax_is_imported():
    script = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)['pytrees']['adam'][1]))"
    data = (RELEASES / "0.1.0.pickle").read_bytes()
    done = subprocess.run(
        [sys.executable, "-c", script], input=data, capture_output=True, timeout=120
    )
    assert b"rotjax.optim.RiemannianState" in done.stdout, done.stderr


def test_a_new_pickle_names_nothing_private(today):
    assert b"rotjax._" not in pickle.dumps((today, record.functions(), rotjax.Status.OK))


def test_the_package_declares_the_versions_that_are_tested():
    root = Path(__file__).parents[2]
    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]
    oldest = re.findall(r"^\w+==.*", (root / ".ci" / "oldest.txt").read_text("utf-8"), re.M)
    assert [x.replace(">=", "==") for x in project["dependencies"] if ">=" in x] == oldest
    assert project["version"] == rotjax.__version__


def test_an_export_with_any_public_class_is_stored_and_loaded(today):
    names = "info", "region", "plan", "axial", "trajectory", "graph", "running", "fused"
    held = {name: today[name] for name in names}
    held["state"] = rotjax.optim.RiemannianState((), today["adam"][1].travelled)
    assert {type(x) for x in held.values()} == {
        x for x in EXPORTS if inspect.isclass(x) and x is not rotjax.Status
    }
    stored = jax.export.export(jax.jit(lambda x: x))(held).serialize()
    found = jax.export.deserialize(stored).call(held)
    assert jax.tree.structure(found) == jax.tree.structure(held)
    jax.tree.map(assert_allclose, found, held)
