"""The manual runs, and says what the code does."""

import inspect
import re
from pathlib import Path

import precision
import pytest
from catalog import MODULES
from marks import cases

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
