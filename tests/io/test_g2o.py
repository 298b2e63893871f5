"""Pose graphs in the g2o format, against g2o's definition of the cost, and GTSAM."""

import gzip
import re

import numpy as np
import pytest
import reference as ref
from reference import close
from scipy.linalg import expm

from rotjax import io

PLANAR = """# a triangle
VERTEX_SE2 30 1 2 0.5
VERTEX_SE2 10 2 2 -3
EDGE_SE2 10 030 1 0.25 4  11 1 2 22 3 33
EDGE_SE2 30 20 0 1 0.1  1 0 0 1 0 1  # with no vertex
FIX 10
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "graph.g2o"


@pytest.fixture
def read(path):
    def read(content):
        path.write_text(content)
        return io.read_g2o(path)

    return read


@pytest.fixture
def spatial(rng):
    root = rng.normal(size=(4, 6, 6))
    return io.PoseGraph(
        ids=np.array([5, 2, 2**62]),
        nodes=ref.poses(rng, 3),
        edges=np.array([[0, 1], [1, 2], [2, 0], [0, 1]]),
        measurements=ref.poses(rng, 4),
        information=root @ root.mT,
        fixed=np.array([False, True, False]),
    )


def assert_same(found, expected):
    assert found.ids.tolist() == expected.ids.tolist()
    for x, y in zip(found[1:], expected[1:], strict=True):
        np.testing.assert_allclose(x, y, atol=1e-14)


def test_a_planar_file_keeps_everything_and_is_written_back_planar(read, path):
    found = read(PLANAR)
    assert (found.ids.tolist(), found.edges.tolist()) == ([30, 10, 20], [[1, 0], [0, 2]])
    assert found.planar and found.fixed.tolist() == [False, True, False]
    close(found.nodes[0], ref.pose(ref.about_z(0.5), np.array([1, 2, 0])), 1e-15)
    close(found.measurements[0], ref.pose(ref.about_z(4.0), np.array([1, 0.25, 0])), 1e-15)
    assert np.isnan(found.nodes[2]).all()
    close(found.information[0], np.pad([[33, 2, 3], [2, 11, 1], [3, 1, 22]], (2, 1)), 0)
    with pytest.warns(UserWarning, match="node 20 is NaN and gets no vertex, so g2o drops"):
        io.write_g2o(path, found)
    assert "SE3" not in path.read_text()
    assert "nan" not in path.read_text()
    assert_same(io.read_g2o(path), found)


def test_the_information_of_a_twist_gives_the_cost_that_g2o_defines(spatial, path, rng):
    io.write_g2o(path, spatial)
    assert_same(io.read_g2o(path), spatial)
    theirs = np.zeros((6, 6))
    theirs[np.triu_indices(6)] = path.read_text().splitlines()[3].split()[10:]
    theirs += np.triu(theirs, 1).T
    for twist in 1e-7 * rng.normal(size=(30, 6)):
        mismatch = expm(ref.twist_matrices(twist))
        error = np.append(mismatch[:3, 3], ref.quat(mismatch[:3, :3])[:3])
        close(twist @ spatial.information[0] @ twist, error @ theirs @ error, 0, 1e-5)


def test_ids_of_any_kind_and_mixed_lines_keep_their_order(read, path):
    lines = f"EDGE_SE2 x3 -7 0 0 1\nedge_se3:quat -7 {2**70} 0 0 0 0 0 0 1\nEDGE_SE2 a x3 0 0 2"
    found = read(lines)
    assert found.ids[found.edges].tolist() == [["x3", -7], [-7, 2**70], ["a", "x3"]]
    assert not found.planar
    close(found.information[1], np.diag([0.25, 0.25, 0.25, 1, 1, 1]), 0)
    with pytest.warns(UserWarning, match="node 'x3' is NaN") as caught:
        io.write_g2o(path, found)
    assert caught[0].filename == __file__
    assert_same(io.read_g2o(path), found)
    assert read(f"VERTEX_SE2 {2**64 - 1} 0 0 0").ids.dtype == np.uint64
    with pytest.raises(ValueError, match="line 7: expected 11 fields after the tag, got 5"):
        read(PLANAR + "EDGE_SE2 10 20 0 0 0")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("EDGE_SE3:QUAT 0 1 0 0 0 0 0 0", "expected 30 fields"),
        ("EDGE_SE3:QUAT 0 1 0 0 0 0 0 0 0", "the quaternion is far from unit length"),
        ("EDGE_SE3:QUAT 0 1 0 0 0 0 0 nan 1", "'nan' is no finite number"),
        ("EDGE_SE2 0 1 0.5 0,5 0", "'0,5' is no finite number"),
        ("EDGE_SE2 0.5 1 0 0 0", "'0.5' is no node id"),
        ("EDGE_SE2_XY 0 1 0 0 1 0 1", "expected one of .* got 'EDGE_SE2_XY'"),
        ("PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1", "expected one of .* got 'PARAMS_SE3OFFSET'"),
        ("VERTEX_SE2 00 1 1 1", "node 0 has a vertex already"),
        ("FIX 0 4", "FIX names '4'"),
    ],
)
def test_a_malformed_line_is_refused(read, line, message):
    with pytest.raises(ValueError, match=rf"graph\.g2o: line 2: {message}"):
        read(f"VERTEX_SE2 0 0 0 0\n{line}\n")


def test_what_a_file_cannot_hold_is_not_written(spatial, path):
    path.write_text("old")
    holed = np.where(np.arange(4)[:, None, None] == 2, np.nan, 1)
    faults = {
        r"`measurements\[2\]` is not finite": {"measurements": spatial.measurements * holed},
        r"`information\[2\]` is not finite": {"information": spatial.information * holed},
        "has a negative eigenvalue": {"information": spatial.information - 5 * np.eye(6)},
        "negative eigenvalue; clip": {"information": [np.diag([1, 1, -100] + [1e6] * 3)] * 4},
        "is not symmetric": {"information": np.triu(spatial.information)},
        r"`nodes\[0\]` is not planar": {"planar": True},
        r"`nodes\[0\]` is no pose": {"nodes": 2 * spatial.nodes},
        "no index into": {"edges": spatial.edges - 1},
        "must not repeat": {"ids": [1, 2, "1"]},
        "no node id": {"ids": ["a b", 2, 3]},
        r"`ids\[0\]` is no node id, or would be spelled otherwise": {"ids": ["007", 2, 3]},
    }
    for message, change in faults.items():
        with pytest.raises(ValueError, match=message):
            io.write_g2o(path, spatial._replace(**change))
    assert path.read_text() == "old"


def awkward(rng, planar, dtype):
    """Odd ids, and information that is singular in ways that rounding makes indefinite."""
    ids = np.array(["x3", 0, -7, 2**70, 2, "base/link"], object)
    axes = [2, 3, 4] if planar else range(6)
    g = np.zeros((40, 6), dtype)
    g[:, axes] = rng.normal(size=(40, len(axes))) * (rng.random((40, len(axes))) < 0.5)
    g[:, 2] += 1e-3
    g /= np.linalg.norm(g, axis=1, keepdims=True)
    seen = np.isin(range(6), axes) & (
        g.any(0) if planar else (g != 0) | (rng.random((40, 6)) < 0.5)
    )
    H = 30 * (seen[..., None] * np.eye(6, dtype=dtype) - g[:, :, None] * g[:, None])
    H[0] = 0
    poses = ref.pose(ref.about_z(rng.normal(size=46)), rng.normal(size=(46, 3)) * [1, 1, 0])
    edges = np.array([rng.permutation(6)[:2] for _ in range(40)])
    return io.PoseGraph(ids, poses[:6], edges, poses[6:], H, np.arange(6) == 2, planar)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("planar", [False, True])
def test_names_and_singular_information_are_written_plainly_and_read_back(rng, path, planar):
    io.write_g2o(path, graph := awkward(rng, planar, float))
    found, rows = io.read_g2o(path), [x.split() for x in path.read_text().splitlines()]
    assert_same(found._replace(information=0), graph._replace(information=0))
    close(found.information, graph.information, 1e-11)
    assert not found.information[0].any()
    assert [x[1] for x in rows[:6]] == ["1", "0", "3", "4", "2", "5"]
    i, j = np.triu_indices(size := 3 if planar else 6)
    written = np.zeros((40, size, size))
    written[:, j, i] = [x[-len(i) :] for x in rows[6:46]]
    assert (np.linalg.cholesky(written).diagonal(0, 1, 2) > 0).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize(("dtype", "atol"), [(np.float64, 1e-9), (np.float32, 1e-4)])
def test_gtsam_reads_what_was_meant(rng, path, planar, dtype, atol):
    gtsam = pytest.importorskip("gtsam")
    io.write_g2o(path, graph := awkward(rng, planar, dtype))
    factors, values = gtsam.readG2o(str(path), not planar)
    keys = np.array([1, 0, 3, 4, 2, 5])
    assert [factors.at(k).keys() for k in range(factors.size())] == keys[graph.edges].tolist()
    pose_at = values.atPose2 if planar else values.atPose3
    close([pose_at(key).x() for key in keys], graph.nodes[:, 0, 3], 1e-14)
    axes, rates = ([3, 4, 2], [1] * 3) if planar else (list(range(6)), [2, 2, 2, 1, 1, 1])
    theirs = [factors.at(k).noiseModel().information() for k in range(40)]
    close(theirs / np.outer(rates, rates), graph.information[:, axes][:, :, axes], atol)


def test_map_coordinates_keep_their_digits_and_their_height(read, path):
    found = read("VERTEX_SE2 0 456789.123456789 5428765.43210987 0\n")
    io.write_g2o(path, found)
    assert path.read_text() == "VERTEX_SE2 0 456789.123456789 5428765.43210987 0.0\n"
    found.nodes[0, 2, 3] = 0.5
    with pytest.raises(ValueError, match="is not planar"):
        io.write_g2o(path, found)


def test_a_compressed_graph(spatial, path):
    io.write_g2o(packed := path.with_suffix(".gz"), spatial)
    assert gzip.decompress(packed.read_bytes()).startswith(b"VERTEX_SE3:QUAT 5 ")
    assert_same(io.read_g2o(packed), spatial)


def test_decimal_commas(read):
    assert_same(read(PLANAR.replace(".", ",") + "# version 1.0\n"), read(PLANAR))


def test_other_lines_are_refused_with_the_option_that_reads_the_rest(read, path):
    expected, scan = read(PLANAR), "ROBOTLASER1" + " 1.25" * 5000
    others = f"PARAMS_SE3OFFSET 0 0\nVERTEX_XY 7 1 2\nFIX 7\nedge_se2_xy 10 7 1 2\n{scan}\n"
    tags = ["PARAMS_SE3OFFSET", "VERTEX_XY", "EDGE_SE2_XY", "ROBOTLASER1"]
    with pytest.raises(ValueError, match=re.escape(f"use ignore={tags}")):
        read(others + PLANAR)
    assert_same(io.read_g2o(path, ignore=tags), expected)
    read(PLANAR)
    assert not io.read_g2o(path, ignore="fix").fixed.any()
    with pytest.raises(TypeError, match="`ignore` must be tags"):
        io.read_g2o(path, ignore=True)


def test_a_file_that_is_cut_inside_its_last_number(read):
    whole = "VERTEX_SE2 0 0 0 0.500000\nVERTEX_SE2 1 0 0 0.123456"
    assert len(read(whole).ids) == len(read(whole[:-3] + "\n").ids) == 2
    with pytest.raises(ValueError, match="line 2: the file seems to have been cut"):
        read(whole[:-3])


@pytest.mark.exhaustive
def test_gtsam_sees_the_same_graph_in_what_is_written_again(data, path, tmp_path):
    gtsam = pytest.importorskip("gtsam")
    (planar := tmp_path / "planar.g2o").write_text(
        "VERTEX_SE2 3 1 2 0.5\nVERTEX_SE2 1 2 2 -3\nEDGE_SE2 1 3 1 0.25 4 11 1 2 22 3 33\nFIX 1\n"
    )
    for file in (planar, data / "graphs" / "parking-garage.g2o"):
        io.write_g2o(path, found := io.read_g2o(file))
        before, after = (gtsam.readG2o(str(x), not found.planar) for x in (file, path))
        assert after[0].size() == before[0].size() == len(found.edges)
        assert after[0].equals(before[0], 1e-9)
        assert after[1].equals(before[1], 1e-9)
