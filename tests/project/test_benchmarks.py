"""That the benchmarks run, and not what they measure."""

import re

import hasty
import numpy as np
import pytest
import reference as ref
from scripts import script


@pytest.fixture
def benchmarks(monkeypatch):
    pytest.importorskip("jaxlie")
    monkeypatch.setenv("XLA_FLAGS", hasty.flags(hasty.OPTIONS))
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setenv("TORCHDYNAMO_DISABLE", "1")  # `torch.compile` takes half a minute a job


@pytest.mark.exhaustive
def test_the_speed_benchmarks_run(benchmarks, tmp_path):
    functions = "log", "from_quat", "projected_mean", "logm"
    parts = "peers", "training", "corners", "distributions", "hard_data", "overheads", "sweep"
    options = "--size", 256, "--rounds", 1, "--output", tmp_path, "--functions", *functions
    script("benchmarks/speed.py", "--only", *parts, *options, timeout=900)
    tables = (tmp_path / "speed.md").read_text("utf-8").split("\n## ")[1:]
    assert len(tables) >= len(parts)
    for table in tables:
        assert re.search(r"\| (rotjax )?\d+\.\d", table), table


@pytest.mark.exhaustive
def test_the_accuracy_and_graph_benchmarks_run(benchmarks, tmp_path):
    assert "Hessian of exp" in script("benchmarks/accuracy.py", timeout=600)
    file = tmp_path / "triangle.g2o"
    file.write_text("".join(f"EDGE_SE2 {k} {(k + 1) % 3} 0 0 2\n" for k in range(3)))
    printed = script("benchmarks/graphs.py", file, "--size", 1000, "--rounds", 1, timeout=600)
    assert "| triangle |" in printed


@pytest.mark.exhaustive
def test_the_benchmark_of_view_graphs_runs(benchmarks, rng, tmp_path):
    truth, edges = ref.uniform(rng, 5), np.transpose(np.triu_indices(5, 1))
    R = truth[edges[:, 0]].mT @ truth[edges[:, 1]]
    np.savez(tmp_path / "five.npz", R=R, edges=edges, truth=truth)
    options = "--rounds", 1, "--dtypes", "float32"
    printed = script("benchmarks/view_graphs.py", tmp_path / "five.npz", *options, timeout=600)
    assert printed.count("| 0.00, 0.00 (5) |") == printed.count("| five |") >= 2


@pytest.mark.exhaustive
def test_whole_programs_agree_with_their_peers(benchmarks):
    """The benchmark raises if they do not."""
    options = "--rounds", 1, "--only", "arms", "tracker"
    printed = script("benchmarks/programs.py", *options, timeout=600)
    assert printed.count("×") == 12


@pytest.mark.exhaustive
def test_the_checks_on_compiling_run():
    printed = script("benchmarks/sizes.py", "--jobs", "log", "--count", 5, timeout=120)
    assert "| log | 5 | 4 |" in printed
    printed = script("benchmarks/compiling.py", "--functions", "log", "--size", 2048, timeout=120)
    assert "| log |" in printed


@pytest.mark.exhaustive
def test_the_benchmarks_of_scale_and_of_releases_run(benchmarks, tmp_path):
    options = "--size", 256, "--rounds", 1, "--output", tmp_path
    functions = "karcher_mean", "igso3.sample"
    script(
        "benchmarks/speed.py", "--only", "uneven", *options, "--functions", *functions, timeout=600
    )
    assert "| karcher_mean |" in (tmp_path / "speed.md").read_text("utf-8")
    printed = script("benchmarks/chunks.py", "--gigabytes", 1e-5, "--rounds", 1, timeout=600)
    assert "| median |" in printed
    printed = script("benchmarks/releases.py", "HEAD", "^log$", "--size", 256, timeout=600)
    assert printed.count("×") == 2


@pytest.mark.exhaustive
def test_the_benchmark_of_the_readers_runs():
    printed = script("benchmarks/reading.py", "--thousands", 1, "--rounds", 1, timeout=120)
    assert printed.count("| np.loadtxt |") == 5
