"""What the site adds to the Markdown: a reference from the docstrings, links, and formulas."""

import html
import importlib
import inspect
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files


def on_files(files: Files, config: Any) -> Files:
    for path in re.findall(r"reference/[\w.]+", str(config.nav)):
        files.append(File.generated(config, path, content=_reference(Path(path).stem)))
    return files


def _reference(name: str) -> str:
    module = importlib.import_module(name)
    parts = [f"# {name}", inspect.getdoc(module) or ""]
    # The comments in a long `__all__` name its sections.
    listing = inspect.getsource(module).partition("__all__ = [")[2].partition("]")[0]
    level = 3 if "#" in listing else 2
    for section, member in re.findall(r'# (.*)|"(\w+)"', listing):
        if section and section != "modules":
            parts.append(f"## {section.capitalize()}")
        elif member and callable(getattr(module, member)):
            parts.append(f"::: {name}.{member}\n    options: {{heading_level: {level}}}")
    return "\n\n".join(parts)


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """On the API page, link each function in a table's first column to its docstring."""
    if page.file.src_uri != "api.md":
        return markdown
    module, lines = "rotjax", []
    for line in markdown.split("\n"):
        if heading := re.fullmatch(r"## `(.*)`", line):
            module = heading[1]
        if line.startswith("| `"):
            first, rest = line.split(" | ", 1)
            line = re.sub(r"`(\w+)[^`]*`", rf"[\g<0>][{module}.\1]", first) + f" | {rest}"
        lines.append(line)
    return "\n".join(lines)


def on_page_content(content: str, **_: Any) -> str:
    """Browsers show MathML by themselves, so reading the site needs no script from a network."""

    def as_mathml(found: re.Match[str]) -> str:
        return convert(html.unescape(found[1]), display="block")

    def one_to_a_line(found: re.Match[str]) -> str:
        return re.sub(r"(?<=\.)\n(?=\w)", "<br>", found[0])

    content = re.sub(
        r'<details class="references".*?</details>', one_to_a_line, content, flags=re.S
    )
    return re.sub(r'<div class="arithmatex">\\\[(.*?)\\\]</div>', as_mathml, content, flags=re.S)
