"""The examples and benchmarks, run as a user would run them."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import hasty
import matplotlib.pyplot as plt
import numpy as np
import precision
import pytest
import reference as ref
from marks import cases
from reference import close

ROOT = Path(__file__).parents[2]
ROWS = "# time tx ty tz qx qy qz qw, café\n" + "".join(
    f"{t} 0 0 0 0 0 {(-1) ** t * np.sin(t / 20)} {(-1) ** t * np.cos(t / 20)}\n" for t in range(11)
)


@pytest.fixture
def run(monkeypatch, tmp_path, capsys):
    """Run an example in this process, in 32-bit mode, and return what it printed."""
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        with precision.x64(False), np.printoptions():  # which an example may set
            runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        plt.close("all")
        return capsys.readouterr().out

    return run


def numbers(pattern, text):
    return [float(x) for x in re.findall(pattern.replace("#", r"([\d.e+-]+)"), text)]


def test_the_simulated_batch(run):
    printed = run("average_rotations")
    # 0.3 rad on each axis, over √64, has a mean length of 3.4 degrees.
    close(numbers("all sets: on average # degrees", printed), [3.5, 3.5], 0.2)
    assert len(numbers("# million rotations a second", printed)) == 2


@pytest.mark.exhaustive
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_trajectory_in_any_encoding_with_a_dropout(run, encoding):
    Path("poses.txt").write_text(ROWS + "\n11 0 0 0 nan 0 0 0\n", encoding, newline="\r\n")
    printed = run("average_rotations", "poses.txt")
    assert "leaving out 1 rows" in printed
    assert printed.count(f"{np.sin(0.25):.4f}  {np.cos(0.25):.4f}]  spread") == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        ("", "no row"),
        ("1 0 0 0 0 0 0 0", "no row"),
        (ROWS + "11 0 0", "line 13.*3 fields"),
        ("time tx ty tz qx qy qz qw", "no row"),
        ("nan 0 0 0 0 0 0 1", "time is not finite"),
    ],
)
def test_a_bad_file_gets_a_one_line_error(run, content, message):
    if content is not None:
        Path("poses.txt").write_text(content, "utf-8")
    with pytest.raises(SystemExit, match=rf"^error: .*{message}.*\Z"):
        run("average_rotations", "poses.txt")


@pytest.mark.parametrize("name", cases(["tum_fr1_xyz.txt", "tum_fr2_desk.txt"], ""))
def test_the_real_trajectories(data, run, name):
    printed = run("average_rotations", data / name)
    R = ref.from_quat(np.loadtxt(data / name)[:, 4:])
    shown = re.search(r"projected mean \[(.*?)\]", printed)[1].split()
    close(np.array(shown, float), ref.quat(ref.projected_mean(R)), 1e-4)
    assert "nan" not in printed


@pytest.mark.exhaustive
def test_smoothing_lowers_the_error(run):
    measured, karcher, median = numbers("on average # degrees", run("smooth_sequence"))
    assert measured > 2 * karcher > 4 * median
    assert plt.imread("smooth_sequence.png").std() > 0


@pytest.mark.exhaustive
def test_smoothing_does_not_reach_across_a_gap_in_time(run):
    rows = [f"{t} 0 0 0 0 0 {t // 100} 1" for t in (*range(5), *range(100, 105))]
    Path("poses.txt").write_text("\n".join(rows))
    assert numbers("on average # degrees", run("smooth_sequence", "poses.txt")) == [0, 0]


@pytest.mark.exhaustive
def test_the_pose_network_learns_and_knows_its_errors(run):
    printed = run("pose_estimation", "--steps", 400)
    assert numbers("likelihood #", printed)[0] == 0
    one, fused = numbers("and has #;", printed)
    assert fused < 10 < one / 3
    close(numbers("an error of # degrees", printed), [one, fused], 0, 0.15)
    close(numbers("hold #%", printed), 90, 5)
    assert plt.imread("pose_estimation.png").std() > 0


@pytest.mark.exhaustive
def test_the_symmetric_object_is_found(run):
    printed = run("symmetric_object")
    plain, *modes, mean = numbers("# degrees from the truth", printed)
    assert plain > 10 > 3 > max(modes) > mean
    assert mean < max(numbers("# degrees\n", printed))
    assert plt.imread("symmetric_object.png").std() > 0


@pytest.mark.exhaustive
def test_a_simulated_graph_is_certified(run):
    printed = run("average_graph")
    assert numbers("more than #", printed)[0] < 1e-9 * numbers("cost: #", printed)[0]
    assert plt.imread("average_graph.png").std() > 0


@pytest.mark.exhaustive
def test_a_graph_with_any_ids_and_a_part_of_its_own(run):
    turns = {(-7, 2**70): 0.5, (2**70, "x3"): 0.5, (-7, "x3"): 1.3, (8, 9): 2}
    lines = [f"EDGE_SE2 {i} {j} 0 0 {angle}" for (i, j), angle in turns.items()]
    lines[0] = f"EDGE_SE3:QUAT -07 {2**70} 1 2 3 0 0 {np.sin(0.25)} {np.cos(0.25)}" + " 1" * 21
    Path("graph.g2o").write_text("\n".join(["# by hand", "VERTEX_SE2 5 0 0 0", "FIX 5", *lines]))
    printed = run("average_graph", "graph.g2o")
    assert "cannot reach 3 nodes" in printed
    close(numbers("cost: #", printed), [24 * np.sin(0.05) ** 2], 1e-10)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("EDGE_SE3:QUAT 0 1 0 0 0 0 0 0", "line 2: expected 30 fields"),
        ("EDGE_SE3:QUAT 0 1 0 0 0 0 0 0 0", "line 2: .*norm 0"),
        ("EDGE_SE3:QUAT 0 1 0 0 0 0 0 nan 1", "line 2: 'nan' is no finite number"),
        ("EDGE_SE2 0.5 1 0 0 0", "line 2: '0.5' is no node id"),
        ("EDGE3 0 1 0 0 0 0 0 0", "line 2: expected one of"),
        ("", "no line holds an edge"),
    ],
)
def test_a_malformed_graph_is_refused(run, line, message):
    Path("graph.g2o").write_text(f"VERTEX_SE2 0 0 0 0\n{line}\n")
    with pytest.raises(SystemExit, match=rf"^error: .*{message}.*\Z"):
        run("average_graph", "graph.g2o")


@pytest.mark.exhaustive
def test_the_paper_figures_are_drawn(run):
    run("paper_figures", "--output", "figures.png")
    assert plt.imread("figures.png").std() > 0


def script(*arguments, timeout):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=timeout)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.exhaustive
def test_two_processes_agree_with_one():
    printed = script("examples/two_processes.py", timeout=180)
    assert "200,000 rotations in 2 processes" in printed
    assert numbers("one process: # rad", printed)[0] < 1e-6


@pytest.fixture
def benchmarks(monkeypatch):
    """That they run is tested, and not what they measure."""
    pytest.importorskip("jaxlie")
    monkeypatch.setenv("XLA_FLAGS", hasty.FLAGS)
    monkeypatch.setenv("TORCHDYNAMO_DISABLE", "1")  # `torch.compile` takes half a minute a job


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "part", ["peers", "training", "corners", "distributions", "hard_data", "overheads", "sweep"]
)
def test_the_speed_benchmarks_run(benchmarks, tmp_path, part):
    functions = "log", "from_quat", "projected_mean", "logm"
    options = "--size", 256, "--rounds", 1, "--output", tmp_path, "--functions", *functions
    script("benchmarks/speed.py", "--only", part, *options, timeout=900)
    assert re.search(r"\| \d+\.\d", (tmp_path / "speed.md").read_text("utf-8"))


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
def test_the_checks_on_compiling_run():
    printed = script("benchmarks/sizes.py", "--jobs", "log", "--count", 5, timeout=120)
    assert "| log | 5 | 4 |" in printed
    printed = script("benchmarks/compiling.py", "--functions", "log", "--size", 2048, timeout=120)
    assert "| log |" in printed
