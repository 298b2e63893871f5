"""Every cell of the table in docs/migrating.md, beside the peers that are installed."""

import re
from pathlib import Path

import numpy as np
import pytest
import reference as ref
from reference import close
from scipy.spatial import transform

import rotjax

PAGE = (Path(__file__).parents[2] / "docs" / "migrating.md").read_text("utf-8")
ROWS = [
    [cell.strip() for cell in row.split("|")] for row in re.findall(r"^\| (`.*)\|$", PAGE, re.M)
]
ROTATIONS = ("R", "a", "b")


def arrays(rng):
    found = dict(zip("wuv", rng.normal(size=(3, 5, 3)))) | dict(
        zip(ROTATIONS, ref.cloud(rng, 3, 5))
    )
    M = found["R"] + 0.1 * rng.normal(size=(5, 3, 3))
    return found | {
        "q": ref.quat(found["R"]) * [[1], [-1], [1], [1], [-1]],
        "x": rng.normal(size=3),
        "M": M,
        "T": ref.pose(found["R"], found["v"]),
        "H": ref.pose(M, found["v"]),
        "twist": rng.normal(size=(5, 6)),
        "weights": rng.random(5),
        "times": np.array([0, 0.2, 0.5, 0.7, 1]),
        "t": rng.random(4),
    }


def for_scipy(given):
    rotations = {name: transform.Rotation.from_matrix(given[name]) for name in ROTATIONS}
    return (
        vars(transform)
        | given
        | rotations
        | {"T": transform.RigidTransform.from_matrix(given["T"])}
    )


def for_jaxlie(given):
    jaxlie = pytest.importorskip("jaxlie")
    rotations = {name: jaxlie.SO3.from_matrix(given[name]) for name in ROTATIONS}
    return vars(jaxlie) | given | rotations | {"T": jaxlie.SE3.from_matrix(given["T"])}


def for_roma(given):
    torch, roma = pytest.importorskip("torch"), pytest.importorskip("roma")
    return vars(roma) | {name: torch.tensor(x) for name, x in given.items()}


def value(cell, names):
    found = eval(cell.strip("±` "), names | {"np": np, "s": 0.375})
    for method in ("as_matrix", "to_homogeneous"):
        found = getattr(found, method)() if hasattr(found, method) else found
    return np.asarray(found)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("column", "peer"), list(enumerate([for_scipy, for_jaxlie, for_roma], 1)))
def test_each_row_gives_the_same_result(column, peer):
    given = arrays(np.random.default_rng(0))
    names, rows = peer(given), [row for row in ROWS if row[column]]
    assert len(rows) > 10
    for row in rows:
        ours, theirs = value(row[0], vars(rotjax) | given), value(row[column], names)
        if row[column].startswith("±"):
            theirs = theirs * np.sign((ours * theirs).sum(-1, keepdims=True))
        np.testing.assert_allclose(
            ours, theirs, atol=1e-8, rtol=0, err_msg=row[column], strict=True
        )


def test_scipy_refuses_the_reflection_that_project_takes():
    reflection = np.diag([2.0, 1, -0.5])
    with pytest.raises(ValueError, match="determinant"):
        transform.Rotation.from_matrix(reflection)
    close(rotjax.project(reflection), np.eye(3), 1e-15)
