"""What `help()`, an editor and a type checker show of the public names."""

import doctest
import inspect
import re
import textwrap
import typing
from pathlib import Path

import matplotlib.pyplot as plt
import precision
import pytest
from catalog import EXPORTS, FUNCTIONS
from marks import cases
from mypy import api as mypy

import rotjax


def name_of(x):
    return f"{x.__module__}.{x.__name__}"


def section(f, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?|\n)+)", inspect.getdoc(f), re.M)
    return textwrap.dedent(found[1]) if found else ""


def described(f):
    """The text for each argument."""
    entries = re.findall(r"^(\w+): (.*(?:\n(?: .*)?$)*)", section(f, "Args"), re.M)
    return {name: " ".join(text.split()) for name, text in entries}


def parameters(f):
    return inspect.signature(f).parameters


@pytest.mark.parametrize("f", FUNCTIONS, ids=name_of)
def test_a_docstring_stands_on_its_own(f):
    assert list(described(f)) == list(parameters(f))
    assert section(f, "Returns")
    assert f"{name_of(f)}(" in section(f, "Examples")
    assert not any(re.match(r"(As|The same as) in", text) for text in described(f).values())
    for name, parameter in parameters(f).items():
        if parameter.annotation is parameters(rotjax.exp)["w"].annotation:  # an array
            assert re.search(r"`\(|As many|batch shapes broadcast", described(f)[name]), name


def test_the_common_arguments_have_one_wording():
    """It stands in each docstring, as editors read the source and would not fill in a template."""
    model = described(rotjax.projected_mean)
    means = [f for f in FUNCTIONS if {"weights", "axis", "where"} <= parameters(f).keys()]
    means.remove(rotjax.online.update)  # whose weights must keep one scale from call to call
    means = [f for f in means if "segment_ids" not in parameters(f)]  # which take a single axis
    assert len(means) > 15
    for f in means:
        for name in {"weights", "axis", "where", "return_info", "signed_weights"} & parameters(
            f
        ).keys():
            assert described(f)[name] == model[name], (name_of(f), name)
    for name in ("scalar_first", "axis_name"):
        assert len({described(f).get(name) for f in FUNCTIONS} - {None}) == 1


SEARCHED_FOR = {
    "Fréchet": rotjax.karcher_mean,
    "Markley": rotjax.projected_mean,
    "Weiszfeld": rotjax.geodesic_median,
    "Wahba": rotjax.align_vectors,
    "Kabsch": rotjax.rigid.align_points,
    "Umeyama": rotjax.rigid.align_similarity,
    "Zhou": rotjax.from_6d,
    "Procrustes": rotjax.project,
    "Shepperd": rotjax.to_quat,
}


@pytest.mark.parametrize("word", SEARCHED_FOR)
def test_a_method_has_its_name_and_its_source(word):
    f = SEARCHED_FOR[word]
    assert word in f.__doc__.partition("Args:")[0]
    assert word in section(f, "References")


@pytest.mark.parametrize(
    "name",
    cases([name_of(x) for x in EXPORTS if callable(x) and ">>>" in x.__doc__], "rotjax.exp"),
)
def test_an_example_runs_alone_and_prints_what_it_shows(name):
    (x,) = (x for x in EXPORTS if callable(x) and name_of(x) == name)
    example = doctest.DocTestParser().get_doctest(section(x, "Examples"), {}, name, None, 0)
    with precision.x64(False):
        failed, tried = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert tried > 1
    assert failed == 0


def test_signatures_print_short_and_public_types():
    assert re.fullmatch(r"\(w: ArrayLike\) -> jax\S*\.Array", str(inspect.signature(rotjax.exp)))
    for f in FUNCTIONS:
        assert not re.search(r"numpy\.|rotjax\._|complex", str(inspect.signature(f))), name_of(f)


@pytest.mark.parametrize("x", FUNCTIONS, ids=name_of)
def test_the_source_can_be_found(x):
    assert re.search(rf"^def {x.__name__}\b", inspect.getsource(x), re.M)


def test_string_options_have_literal_types():
    options = [
        parameter
        for f in FUNCTIONS
        for parameter in inspect.signature(f).parameters.values()
        if isinstance(parameter.default, str)
    ]
    assert len(options) > 10
    assert all(x.default in typing.get_args(x.annotation) for x in options)


USAGE = """
def use_{index}(x: Array, unknown: bool) -> None:
    assert_type({call}), {result})
    assert_type({call}, return_info=False), {result})
    assert_type({call}, return_info=True), tuple[{result}, rotjax.MeanInfo])
    assert_type({call}, return_info=unknown), {result} | tuple[{result}, rotjax.MeanInfo])
    {call}, return_info=True, wieghts=x)  # type: ignore[call-arg]
    {name}(None, {rest}return_info=True)  # type: ignore[arg-type]
    assert_type(jax.vmap({name})({arguments}), {result})
"""


@pytest.mark.exhaustive
def test_mypy_knows_each_result_by_return_info_and_still_checks_the_arguments(
    tmp_path, monkeypatch
):
    program = ["from typing import assert_type\nimport jax\nfrom jax import Array\nimport rotjax\n"]
    results = {"align_similarity": "tuple[Array, Array]", "fuse": "rotjax.Fused"}
    for index, f in enumerate(f for f in FUNCTIONS if "return_info" in parameters(f)):
        required = [x for x in parameters(f).values() if x.default is x.empty]
        examples = {int: "3", rotjax.online.State: "rotjax.online.init()"}
        arguments = [examples.get(x.annotation, "x") for x in required]
        program.append(
            USAGE.format(
                index=index,
                name=name_of(f),
                arguments=", ".join(arguments),
                call=f"{name_of(f)}({', '.join(arguments)}",
                rest="".join(f"{x}, " for x in arguments[1:]),
                result=results.get(f.__name__, "Array"),
            )
        )
    assert len(program) > 25
    (tmp_path / "usage.py").write_text("".join(program))
    monkeypatch.chdir(Path(__file__).parents[2])
    report, _, status = mypy.run(["--warn-unused-ignores", str(tmp_path / "usage.py")])
    assert status == 0, report
