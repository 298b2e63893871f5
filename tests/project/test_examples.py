"""The examples, run as a user would run them."""

import re
import runpy
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import precision
import pytest
import reference as ref
from marks import cases
from reference import close
from scripts import ROOT, script

from rotjax import io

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
        return capsys.readouterr().out

    yield run
    plt.close("all")


def drawn(name):
    """The axes of the picture that was saved last, without its colour bars."""
    figure = plt.gcf()
    assert plt.imread(name).shape[1] == 110 * figure.get_figwidth()
    return [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]


def numbers(pattern, text):
    return [float(x) for x in re.findall(pattern.replace("#", r"([\d.e+-]+)"), text)]


def test_the_simulated_batch(run):
    printed = run("average_rotations")
    # 0.3 rad on each axis, over √64, has a mean length of 3.4 degrees.
    close(numbers("all sets: on average # degrees", printed), [3.5, 3.5], 0.2)
    assert len(numbers("# million rotations a second", printed)) == 2
    assert printed.startswith(f"on {jax.devices()[0].device_kind}")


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
    printed = run("smooth_sequence", "--save", "smooth.txt", "--method", "median")
    measured, karcher, median = numbers("on average # degrees", printed)
    assert measured > 2 * karcher > 4 * median
    *components, errors = drawn("smooth_sequence.png")
    close([line.get_ydata().mean() for line in errors.lines], [measured, karcher, median], 0.01)
    saved = io.read_trajectory("smooth.txt")
    close(components[0].lines[2].get_xdata(), saved.times, 1e-9)
    curve = np.stack([ax.lines[2].get_ydata() for ax in components], 1)
    close(ref.from_quat(curve), saved.poses[:, :3, :3], 1e-6)
    assert np.abs(np.diff(curve, axis=0)).max() < 0.1


@pytest.mark.exhaustive
def test_smoothing_does_not_reach_across_a_gap_in_time(run):
    rows = [f"{t}.000000001 {t} 2 3 0 0 {t // 100} 1" for t in (*range(5), *range(100, 105))]
    Path("poses.txt").write_text("\n".join(["t x y z qx qy qz qw", *rows, "105 0 0 0 0 0 0 0"]))
    printed = run("smooth_sequence", "poses.txt", "--save", "smooth.txt")
    assert numbers("on average # degrees", printed) == [0, 0]
    for x, y in zip(*map(io.read_trajectory, ("poses.txt", "smooth.txt"))):
        np.testing.assert_allclose(x, y, atol=1e-6, rtol=0)


@pytest.mark.exhaustive
def test_the_pose_network_learns_and_knows_its_errors(run):
    printed = run("pose_estimation", "--steps", 400)
    assert numbers("likelihood #", printed)[0] == 0
    one, fused = numbers("and has #;", printed)
    assert fused < 10 < one / 3
    close(numbers("an error of # degrees", printed), [one, fused], 0, 0.15)
    close(numbers("hold #%", printed), 90, 5)
    errors, coverage, *maps = drawn("pose_estimation.png")
    close([line.get_ydata().mean() for line in errors.lines[:2]], [one, fused], 0.06)
    for line in coverage.lines[:2]:
        close(line.get_ydata(), line.get_xdata(), 0.08)
    for dots, ring in (ax.collections for ax in maps):
        assert np.linalg.norm(dots.get_offsets() - ring.get_offsets(), axis=1).min() < 0.3


@pytest.mark.exhaustive
def test_the_symmetric_object_is_found(run):
    printed = run("symmetric_object")
    plain, *modes, mean = numbers("# degrees from the truth", printed)
    assert plain > 10 > 3 > max(modes) > mean
    assert mean < max(numbers("# degrees\n", printed))
    sphere, folded = drawn("symmetric_object.png")
    assert [len(dots.get_offsets()) for dots in sphere.collections[1:]] == [300] * 3
    tips = np.array([line.get_data_3d() for line in sphere.lines[:4]])[..., 1]
    close(np.sort(tips @ tips[0] / (tips[0] @ tips[0])), [-1, 0, 0, 1], 0.05)  # a square
    assert [len(folded.collections[0].get_offsets())] == numbers("of # inliers", printed)
    assert folded.patches[0].get_path().contains_point(folded.lines[0].get_xydata()[0])


@pytest.mark.exhaustive
def test_the_fused_marker_is_nearest_and_its_error_bars_hold(run):
    printed = run("fuse_cameras")
    plain, inliers, fused = numbers(": on average # mm", printed)
    assert plain > 2 * inliers > 4 * fused
    close(numbers("truth in #%", printed), [95], 3)
    ellipses, errors = drawn("fuse_cameras.png")
    assert [len(ellipses.patches) - 1] == numbers("keeps # of", printed)
    close([line.get_xdata().mean() for line in errors.lines], [plain, inliers, fused], 0.06)


@pytest.mark.exhaustive
def test_a_simulated_graph_is_certified(run):
    printed = run("average_graph")
    assert numbers("more than #", printed)[0] < 1e-9 * numbers("cost: #", printed)[0]
    histogram, edges = drawn("average_graph.png")
    residuals = np.radians(edges.collections[0].get_array())
    assert sum(bar.get_height() for bar in histogram.patches) == len(residuals) == 2947
    assert set(np.diff(edges.collections[0].get_offsets()).ravel()) == {1, 2, 50}
    close((8 * np.sin(residuals / 2) ** 2).sum(), numbers("cost: #", printed)[0], 0, 1e-8)


@pytest.mark.exhaustive
def test_a_graph_with_any_ids_and_a_part_of_its_own(run):
    turns = {(-7, 2**70): 0.5, (2**70, "x3"): 0.5, (-7, "x3"): 1.3, (8, 9): 2}
    lines = [f"EDGE_SE2 {i} {j} 0 0 {angle}" for (i, j), angle in turns.items()]
    lines[0] = f"EDGE_SE3:QUAT -07 {2**70} 1 2 3 0 0 {np.sin(0.25)} {np.cos(0.25)}" + " 1" * 21
    Path("graph.g2o").write_text("\n".join(["# by hand", "VERTEX_SE2 5 0 0 0", "FIX 5", *lines]))
    printed = run("average_graph", "graph.g2o")
    assert "cannot reach 3 nodes" in printed
    close(numbers("cost: #", printed), [24 * np.sin(0.05) ** 2], 1e-10)


@pytest.mark.exhaustive
def test_a_graph_is_solved_with_its_information_and_saved_with_its_fixed_nodes(run):
    vertices = [f"VERTEX_SE2 {k} {k} 5 {angle}" for k, angle in enumerate([0.2, 0, 1.2])]
    edges = ["EDGE_SE2 0 1 1 0 0.4 1 0 0 1 0 30", "EDGE_SE2 1 2 1 0 0.2 1 0 0 1 0 10"]
    Path("graph.g2o").write_text("\n".join([*vertices, *edges, "FIX 0 2"]))
    printed = run("average_graph", "graph.g2o", "--information", "--save", "solved.g2o")
    assert "OK after" in printed
    assert "no rotations cost less" in printed
    given, found = map(io.read_g2o, ("graph.g2o", "solved.g2o"))
    middle = np.angle(30 * np.exp(0.6j) + 10 * np.exp(1j))
    close(found.nodes, ref.pose(ref.about_z([0.2, middle, 1.2]), given.nodes[:, :3, 3]), 1e-12)
    for x, y in zip(found[2:], given[2:]):
        close(x, y, 1e-15)
    assert "the threshold was" in run("average_graph", "graph.g2o", "--threshold", "auto")


@pytest.mark.parametrize(
    ("line", "message"),
    [("EDGE3 0 1 0 0 0 0 0 0", "line 2: expected one of"), ("", "no line holds an edge")],
)
def test_a_malformed_graph_is_refused(run, line, message):
    Path("graph.g2o").write_text(f"VERTEX_SE2 0 0 0 0\n{line}\n")
    with pytest.raises(SystemExit, match=rf"^error: .*{message}.*\Z"):
        run("average_graph", "graph.g2o")


@pytest.mark.parametrize("name", ["average_graph", "smooth_sequence"])
def test_the_input_is_never_overwritten(run, name):
    Path("in.png").write_text("kept")
    Path("soft").symlink_to("in.png")
    Path("hard").hardlink_to("in.png")
    for option, other in (
        ("--save", "./in.png"),
        ("--save", "soft"),
        ("--save", "hard"),
        ("--output", "in"),
    ):
        with pytest.raises(SystemExit, match=f"{option} would overwrite the input"):
            run(name, "in.png", option, other)
    assert Path("in.png").read_text() == "kept"


@pytest.mark.exhaustive
def test_the_paper_figures_are_drawn(run):
    run("paper_figures", "--output", "figures.png")
    axes = drawn("figures.png")
    for ax in (ax for ax in axes if "Σ" in ax.get_ylabel()):  # each mean is its curve's minimum
        for curve, mean in zip(ax.lines[:8:2], ax.lines[1:8:2], strict=True):
            close(mean.get_ydata()[0], curve.get_ydata().min(), 1e-3)
    titled = {ax.get_title(): ax for ax in axes}
    close(titled["Moakher, Figure 4.3"].lines[0].get_ydata()[0], 2 / 3, 1e-3)
    angle, chord = titled["Huynh, Figure 1"].lines[3].get_data()
    close(chord, 8**0.5 * np.sin(angle / 2), 1e-5)
    assert len(axes) == 11


@pytest.mark.exhaustive
def test_two_processes_agree_with_one():
    printed = script("examples/two_processes.py", timeout=180)
    assert "200,000 rotations in 2 processes" in printed
    assert numbers("one process: # rad", printed)[0] < 1e-6


@pytest.mark.exhaustive
def test_the_mean_of_a_skeletons_fits_is_nearer_the_truth_than_one_fit(run):
    printed = run("fit_skeleton", "--frames", 65)
    assert "64 of 65 frames were fitted" in printed
    single, fused = (np.array(numbers(x, printed)) for x in ("off by # degrees", "mean by #"))
    # 1 cm at a lever of 12 cm is 5 degrees, and 64 frames divide the error by 8.
    assert len(single) == 7
    assert (single < 10).all()
    close(fused.mean() / single.mean(), 1 / 8, 0.05)
