"""Trajectories, as people and programs save them."""

import bz2
import gzip
import lzma
import os
import re
import tracemalloc

import numpy as np
import pytest
import reference as ref
from reference import close

from rotjax import io

Q = np.array([[0.125, -0.25, 0.5, 0.82], [0.5, 0.82, -0.125, 0.25]])
TUM = "1305031098.5 1.5 2.5 3.5 0.125 -0.25 0.5 0.82\n"
TUM += "1305031098.75 1.5 2.5 3.5 0.5 0.82 -0.125 0.25\n"
CSV = "time,tx,ty,tz,qx,qy,qz,qw\n" + TUM.replace(" ", ",")
EUROC = (
    "#timestamp,p_x,p_y,p_z,q_RS_w,q_RS_x,q_RS_y,q_RS_z,v_x\n"
    "1403636579000000001,1.5,2.5,3.5,0.82,0.125,-0.25,0.5,9\n1403636579250000001,1.5,2.5,3.5,0.25,0.5,0.82,-0.125,9\n"
)
READABLE = {
    "tum": TUM,
    "comments": "# a walk\n# format: time tx ty tz qx qy qz qw, café\n#1 0 0 0 0 0 0 1\n"
    + TUM.replace("\n", " # ok\n"),
    "euroc": EUROC,
    "units": EUROC.replace("timestamp", "timestamp [ns]").replace(",q_RS_w", ", q_RS_w []"),
    "any order": "qw,frame,qz,qy,qx,Time (ms),z [m],y [m],x [m]\n"
    "0.82,cam,0.5,-0.25,0.125,0,3.5,2.5,1.5\n0.25,cam,-0.125,0.82,0.5,250,3.5,2.5,1.5",
    "ros": re.sub(r"\bt([xyz])", r"pose.position.\1", CSV).replace(",q", ",pose.orientation."),
    "exponents": TUM.replace("1305031098.5", "1.3050310985e+09").replace("0.125", "1.25E-01"),
    "header again": CSV.replace("2\n13", "2\n\ntime,tx,ty,tz,qx,qy,qz,qw\n13"),
    "semicolons": "sep=;\n" + CSV.replace(",", ";").replace(".", ","),
    "decimal commas": TUM.replace(".", ","),
    "quoted": "\n".join(
        '"' + row.replace(",", '","').replace(".", ",") + '"' for row in CSV.split()
    ),
    "title": "Run 3, May,,,,,,\n,,,,,,,\n" + CSV.replace("\n", ",\r\n"),
    "thousands": CSV.replace(",", "\t").replace("1305031098", "1,305,031,098").replace("-", "−"),
}
REFUSED = {
    r"line 2: column 5 holds '#DIV/0!'": CSV.replace("0.125", "#DIV/0!", 1),
    r"line 2: column 1 holds '#N/A'": TUM.replace("1305031098.75", "#N/A"),
    r"line 1: column 1 holds '#REF!'": TUM.replace("1305031098.5", "#REF!"),
    r"line 1: column 2 holds 'x'": TUM.replace("1.5", "x", 1),
    r"line 2: .*decimal mark": TUM.replace("-0.125", "-0,125"),
    r"line 1: the header must name": CSV.replace("qx,qy,qz,qw", "q0,q1,q2,q3"),
    r"line 1: the header must name the time": CSV.replace("qx,qy,qz,qw", "a,b,c,d"),
    r"line 1: with no header, times in nanoseconds": EUROC.partition("\n")[2].replace(",9", ""),
    r"line 4: .*another order": CSV + "time,tx,ty,tz,qw,qx,qy,qz\n",
    r"line 4: expected 8 fields": CSV + "Total,2\n",
    r"line 2: .*cut the time": CSV.replace("1305031098.5", "1.30503E+09"),
    r"line 2: column 2 holds '1_5'": CSV.replace("1.5", "1_5", 1),
    r"line 2: expected 8 fields": TUM.rstrip()[:-5],
    r"line 2: the time is not finite": TUM.replace("1305031098.75", "1e999"),
    r"line 1: the time is not finite": "nan 0 0 0 0 0 0 1",
    r"line 1: most rows hold no rotation where KITTI": "1 2 3 4 5 6 7 8 9 10 11 13",
    r"line 1: with no header, a row must have 8, .*got 7": "1 2 3 0 0 0 1",
    r"no row holds numbers": "time tx ty tz qx qy qz qw",
    r"line 201: no row up to here": "some words\n" * 5000,
    r"line 3: expected 8 fields, got 10000": TUM + "1 " * 10**4,
    r"line 1: it is longer than": "1 " * 10**6,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "poses"


@pytest.fixture
def read(path):
    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return io.read_trajectory(path)

    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", READABLE)
def test_every_form_gives_the_same_rows(read, name):
    _, times, poses = read(READABLE[name])
    close(times, [0, 0.25], 0)
    close(poses, ref.pose(ref.from_quat(Q), np.array([1.5, 2.5, 3.5])), 1e-15)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_ends_of_lines(read, encoding, newline):
    found = read(READABLE["comments"].replace("\n", newline).encode(encoding))
    assert found.origin == 1305031098_500000000
    close(found.poses, read(TUM + "\0" * 500).poses, 0)


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_ambiguous_or_broken_is_refused_with_its_path_and_line(read, path, message):
    with pytest.raises(ValueError, match=f"^{re.escape(str(path))}: {message}"):
        read(REFUSED[message])


def test_binary_files_are_refused(read, rng):
    for content in (rng.bytes(10**5), gzip.compress(rng.bytes(999)), rng.normal(size=99).tobytes()):
        with pytest.raises(ValueError, match="the file is binary"):
            read(content)


@pytest.mark.parametrize(("suffix", "codec"), [(".gz", gzip), (".BZ2", bz2), (".xz", lzma)])
def test_compressed_files_are_read_under_any_name_and_written_by_theirs(read, path, suffix, codec):
    good, packed = read(TUM), codec.compress(TUM.encode("utf-16"))
    close(read(packed).poses, good.poses, 0)
    for broken in packed[:-12], packed[:30] + bytes(8) + packed[38:]:
        with pytest.raises(ValueError, match="the compressed file is damaged or cut"):
            read(broken)
    io.write_trajectory(path, good)
    io.write_trajectory(named := path.with_suffix(suffix), good)
    assert codec.decompress(named.read_bytes()) == path.read_bytes()
    named.write_text(TUM)  # as 0.3.0 wrote it
    close(io.read_trajectory(named).poses, good.poses, 0)


def test_zstandard(read, path):
    io.write_trajectory(named := path.with_suffix(".zst"), good := read(TUM))
    assert named.read_bytes().startswith(b"\x28\xb5\x2f\xfd")
    close(io.read_trajectory(named).poses, good.poses, 1e-15)


def test_map_coordinates_keep_every_digit_and_a_masked_pose_is_nan(path, rng):
    poses = ref.pose(ref.uniform(rng, 9), rng.normal([456789.12, 5428765.43, 0], size=(9, 3)))
    (masked := np.ma.array(poses))[4] = np.ma.masked
    io.write_trajectory(path, io.Trajectory(0, np.arange(9), masked))
    poses[4] = np.nan
    np.testing.assert_array_equal(io.read_trajectory(path).poses[:, :, 3], poses[:, :, 3])


def test_a_row_with_no_rotation_is_nan_and_a_header_may_lack_the_position(read):
    poses = read(CSV + "1305031099,1,2,3,,,,\n1305031100,1,2,3,0,0,0,0\n").poses
    assert np.isnan(poses).reshape(4, 16).sum(1).tolist() == [0, 0, 16, 16]
    close(read("t qx qy qz qw\n0 0 0 0 1e-200").poses, [np.eye(4)], 0)
    with pytest.warns(UserWarning, match="no column is named tx, ty or tz"):
        read(CSV.replace("tx,ty,tz", "a,b,c"))


def test_kitti_counts_its_rows(path, rng):
    poses = ref.poses(rng, 5)
    poses[3, :3, :3] *= -1
    np.savetxt(path, poses[:, :3].reshape(5, 12), "%.6e")
    found, poses[3] = io.read_trajectory(path), np.nan
    assert (found.origin, found.times.tolist()) == (0, [0, 1, 2, 3, 4])
    np.testing.assert_allclose(found.poses, poses, atol=1e-6)


def test_a_long_file_keeps_its_line_numbers_in_linear_memory(read):
    rows = "".join(f"{k}.000000001 0 0 0 0 0 0 1{' # x' * (k % 999 == 0)}\n" for k in range(40_000))
    tracemalloc.start()
    found = read(rows)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (found.origin, found.times.tolist()) == (1, list(range(40_000)))
    assert peak < 4 * found.poses.nbytes
    with pytest.raises(ValueError, match="line 35001: column 2"):
        read(rows.replace("35000.000000001 0", "35000 x"))


@pytest.mark.parametrize("origin", [1403636579763555584, 0, -1500000001])
def test_what_is_written_reads_back_to_the_nanosecond(path, rng, origin):
    counts = np.append(0, rng.integers(-(10**9), 80 * 86400 * 10**9, 200))
    poses = ref.pose(ref.uniform(rng, 201), 1e6 * rng.normal(size=(201, 3)))
    poses[7, 0, 0] = np.nan
    io.write_trajectory(path, io.Trajectory(origin, counts / 1e9, poses))
    rows = [line.split() for line in path.read_text().splitlines()[1:]]
    assert [int(row[0].replace(".", "")) for row in rows] == [origin + x for x in counts.tolist()]
    assert rows[7][1:] == ["nan"] * 7
    found, poses[7] = io.read_trajectory(path), np.nan
    assert found.origin == origin
    close(found.times, counts / 1e9, 0, 2e-16)
    np.testing.assert_allclose(found.poses, poses, atol=2e-15, rtol=0)


def test_a_write_that_fails_leaves_the_old_file_whole(read, path, monkeypatch):
    good = read(TUM)
    with pytest.raises(ValueError, match=r"`poses\[1\]` is no pose"):
        io.write_trajectory(path, good._replace(poses=good.poses * [[[1]], [[-1]]]))
    with pytest.raises(ValueError, match=r"`times\[0\]` is not finite"):
        io.write_trajectory(path, good._replace(times=[np.nan, 0]))
    with pytest.raises(ValueError, match=r"`poses` must have shape \(2, 4, 4\)"):
        io.write_trajectory(path, good._replace(poses=good.poses[:, :3, :3]))

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*poses'"):
        io.write_trajectory(path, good)
    assert path.read_text() == TUM
    assert list(path.parent.iterdir()) == [path]


def test_a_write_keeps_a_link_and_the_permissions(read, path):
    good, link = read(TUM), path.with_name("link")
    path.chmod(0o640)
    link.symlink_to(path)
    io.write_trajectory(link, good)
    assert link.is_symlink()
    assert path.read_text().startswith("# timestamp")
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_real_trajectory(data):
    found, rows = io.read_trajectory(file := data / "tum_fr2_desk.txt"), np.loadtxt(file)
    close(found.origin / 1e9 + found.times, rows[:, 0], 5e-7)
    close(found.poses, ref.pose(ref.from_quat(rows[:, 4:]), rows[:, 1:4]), 1e-15)
