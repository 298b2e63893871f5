"""That the benchmarks run, fill their tables and notice a wrong peer. No time is judged."""

import importlib
import json
import os
import re
import subprocess
import sys
from functools import partial

import hasty
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from scripts import ROOT, script

TINY = "--size", "256", "--rounds", "1"


@pytest.fixture
def harness(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    module = importlib.import_module("benchmarks.harness")
    monkeypatch.setattr(module.settings, "rounds", 1, raising=False)
    return module


@pytest.mark.parametrize(
    "wrong", [lambda x: 1.001 * x, lambda x: x[:1], lambda x: np.where(x > 1, x, np.nan)]
)
def test_a_peer_that_differs_is_a_fault(harness, wrong):
    x = np.arange(1.0, 5.0, dtype="float32")
    peers = {"right": np.copy, "wrong": wrong}
    peers = {name: partial(harness.eager, f, x) for name, f in peers.items()}
    row = harness.compare(harness.eager(np.copy, x), peers)
    assert row["Fault"] == "rotjax differs from wrong"
    assert row["Ratio"] == min(row["Peers (ms)"].values()) / row["ms"]


def test_a_peer_that_fails_is_named_and_left_out(harness, capsys):
    row = harness.compare(harness.eager(np.ones, 3), {"broken": partial(harness.eager, jnp.add)})
    assert row.keys() == {"ms"}
    assert capsys.readouterr().out.startswith("Left out broken")


@pytest.fixture
def run(monkeypatch, tmp_path):
    """It returns the saved rows by their jobs' names. The command fails if a peer disagrees."""
    monkeypatch.setenv("XLA_FLAGS", hasty.flags(hasty.OPTIONS))
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setenv("TORCHDYNAMO_DISABLE", "1")  # `torch.compile` takes half a minute a job

    def run(*words):
        path = tmp_path / "results.json"
        run.printed = script("-m", "benchmarks", *words, *TINY, "--save", path, timeout=600)
        run.saved = json.loads(path.read_text())
        assert f"- device: {run.saved['device']}\n" in run.printed
        assert not any(" for " in peer for peer in run.saved["left_out"]), run.saved["left_out"]
        rows = {row["Job"]: row for suite in run.saved["suites"].values() for row in suite}
        for name, row in rows.items():
            (line,) = (x for x in run.printed.splitlines() if x.startswith(f"| {name} |"))
            assert not 0 < row.get("ms", 0) < 999 or f"| {row['ms']:.3g} |" in line
        return rows

    return run


@pytest.mark.exhaustive
def test_single_calls_agree_with_every_peer(run):
    pytest.importorskip("jaxlie")
    rows = run("calls", "plain|(log|distance, gradient|karcher_mean, 4×64), float32")
    on_torch = set() if "roma" in run.saved["left_out"] else {"RoMa", "RoMa compiled"}
    log, gradient = rows["log, float32"], rows["distance, gradient, float32"]
    assert log["Peers (ms)"].keys() >= {"jaxlie", "jax.scipy", "SciPy jitted", *on_torch}
    assert gradient["Peers (ms)"].keys() == {"plain JAX", "jaxlie", "jax.scipy", *on_torch}
    assert max(log["Difference"], gradient["Difference"]) < 1e-4
    assert {"Copies", "Compile (s)", "Compile ratio"} < log.keys()
    assert {"Reads", "Difference"} < rows["karcher_mean, 4×64, float32"].keys()
    assert sum("GB/s" in row for row in rows.values()) == 4


@pytest.mark.exhaustive
def test_averages_and_programs_need_no_other_library(run, monkeypatch, tmp_path):
    for name in ("jaxlie", "roma", "torch", "matplotlib", "mpmath"):
        (tmp_path / f"{name}.py").write_text("raise ImportError('it is not installed')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    averages = "projected.*(mask|leading|poses.*shared|quat.*gradient)|karcher.*ragged"
    rows = run("averages", "programs", f"{averages}|median quaternions|tracker, matrices")
    assert len(rows) == 7
    assert all(row["Difference"] < 1e-4 for row in rows.values())
    assert run.saved["left_out"] == {"jaxlie": "it is not installed"}
    mean = np.exp(np.mean([np.log(row["Ratio"]) for row in run.saved["suites"]["averages"]]))
    assert re.search(rf"\| Geometric mean of 6 [| ]+{mean:.3g} \|", run.printed)


@pytest.mark.exhaustive
def test_the_other_jobs_agree_with_their_peers(run):
    pytest.importorskip("jaxlie")
    jobs = "rigid.compose|to_euler|smooth|fisher.log_normalizer|igso3.log_prob|arms, quaternions"
    rows = run("extras", "programs", jobs)
    assert [row["Difference"] < 1e-4 for row in rows.values()] == [True] * 6
    assert rows["arms, quaternions"]["Peers (ms)"].keys() == {"plain JAX", "jaxlie"}


@pytest.mark.exhaustive
def test_fusing_agrees_with_a_gauss_newton_loop(run):
    assert [row["Difference"] < 1e-5 for row in run("fusing", "one").values()] == [True] * 2


@pytest.mark.exhaustive
def test_graphs_from_files(run, rng, tmp_path):
    files = tmp_path / "triangle.g2o", tmp_path / "five.npz"
    files[0].write_text("".join(f"EDGE_SE2 {k} {(k + 1) % 3} 0 0 2\n" for k in range(3)))
    truth, edges = ref.uniform(rng, 5), np.transpose(np.triu_indices(5, 1))
    np.savez(files[1], R=truth[edges[:, 0]].mT @ truth[edges[:, 1]], edges=edges, truth=truth)
    triangle, five = run("graphs", "certified|5°, float32", "--files", *files).values()
    assert triangle["Bound over cost"] < 1e-6
    assert "gtsam" in run.saved["left_out"] or triangle["Difference"] < 1e-3
    colmap = [] if "pycolmap" in run.saved["left_out"] else [five["COLMAP's errors"]]
    for errors in (five["Errors (degrees)"], *colmap):
        assert errors == pytest.approx({"mean": 0, "median": 0, "cameras": 5}, abs=1e-3)


@pytest.mark.exhaustive
def test_scale_files_and_accuracy(run):
    jobs = "uneven, karcher_mean, 4×48|(memory, projected_mean|file, projected)|rotjax, float32"
    rows = run("scale", "reading", "accuracy", f"{jobs}|TUM|EuRoC|KITTI|g2o")
    assert len(rows["uneven, karcher_mean, 4×48"]["Batches (ms)"]) == 3
    assert 0 <= rows["memory, projected_mean"]["Memory over input"] < 2
    assert rows["file, projected, 131072"]["Passes"] == 1
    assert sum("np.loadtxt" in row.get("Peers (ms)", "") for row in rows.values()) == 5
    _, *errors = rows["rotjax, float32"].values()
    assert [0.4 < eps < 8 for eps in errors] == [True] * 6


@pytest.mark.exhaustive
def test_first_calls_and_an_earlier_commit(run):
    rows = run("sizes", "functions", "log", "--against", "HEAD")
    assert rows.pop("log")["Programs"] == 4
    assert list(rows) == ["log, value", "log, gradient"]
    assert all(row["Peers (ms)"].keys() == {"HEAD"} for row in rows.values())


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("words", "message"),
    [("means", "is no suite"), ("graphs lost --files lost.g2o", "lost, certified, float64: File")],
)
def test_a_mistake_ends_in_an_error(words, message):
    command = [sys.executable, "-m", "benchmarks", *words.split()]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert done.returncode != 0
    assert message in done.stderr.splitlines()[-1]
