"""The manual runs, and says what the code does."""

import inspect
import re
from pathlib import Path

import numpy as np
import precision
import pytest
from catalog import MODULES
from marks import cases

import rotjax

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def code_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", cases(list(filter(code_blocks, PAGES)), "README.md"))
def test_every_code_block_runs(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names = {}
    with precision.x64(False):
        for block in code_blocks(page):
            if "import pycolmap" in block:
                pytest.importorskip("pycolmap")
            exec(compile(block, page.name, "exec"), names)


@pytest.mark.exhaustive
def test_the_recipe_for_colmap_poses_its_images():
    pycolmap = pytest.importorskip("pycolmap")
    small_graph, *_, recipe = code_blocks(ROOT / "docs" / "graph-recipes.md")
    names = {}
    with precision.x64(False):
        exec(small_graph + recipe, names)

        reconstruction, pose_graph = pycolmap.Reconstruction(), pycolmap.PoseGraph()
        reconstruction.add_camera_with_trivial_rig(
            pycolmap.Camera(camera_id=1, model="SIMPLE_PINHOLE", width=2, height=2, params=[1] * 3)
        )
        for k in range(1, 31):
            reconstruction.add_image_with_trivial_frame(pycolmap.Image(image_id=k, camera_id=1))
        for (i, j), turn in zip((names["edges"] + 1).tolist(), names["R"].astype(float)):
            relative = pycolmap.Rigid3d(pycolmap.Rotation3d(turn.T), np.zeros(3))
            pose_graph.add_edge(i, j, pycolmap.PoseGraphEdge(relative))

        names["average_rotations"](pose_graph, reconstruction)
        last = reconstruction.images[30].cam_from_world().rotation.matrix()
        assert rotjax.distance(names["truth"][0] @ last.T, names["truth"][29]) < 0.1


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_the_api_page_lists_every_public_name_under_its_module(module):
    top, *parts = re.split(
        r"^## `(rotjax\.\w+)`", (ROOT / "docs" / "api.md").read_text("utf-8"), flags=re.M
    )
    sections = {"rotjax": top} | dict(zip(parts[::2], parts[1::2]))
    text = sections[module.__name__]
    listed = set(re.findall(r"`(\w+)[`(]", text)) | {
        name.removeprefix("rotjax.") for name in sections
    }
    assert set(module.__all__) <= listed
    for name, arguments in re.findall(r"(?:^\| |, |ⁿ, )`(\w+)\((.*?)\)`(?=.* \| )", text, re.M):
        parameters = inspect.signature(getattr(module, name)).parameters
        assert set(re.findall(r"(?:^|, )(\w+)", arguments)) <= set(parameters), name


def test_links_resolve():
    for page in PAGES:
        for link in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]+)', page.read_text("utf-8")):
            assert (page.parent / link).exists(), link


def test_the_site_has_a_reference_for_every_module():
    listed = re.findall(r"reference/([\w.]+)\.md", (ROOT / "mkdocs.yml").read_text("utf-8"))
    assert sorted(listed) == sorted(module.__name__ for module in MODULES)
