"""One trajectory in many layouts, each of which must give the same poses or say why not."""

import re
import warnings
from datetime import UTC, datetime

import numpy as np
import pytest
import reference as ref
from reference import close

from rotjax import io

POSE = ref.pose(ref.from_quat(np.array([0, 0, 0.6, 0.8])), np.array([1, 2, 3]))
BY_ROWS = " ".join(f"{x:.6f}" for x in POSE.ravel())
NAMES = "tx ty tz qx qy qz qw"
UNIX = "1600000000000000000", "1600000000010000000"
EUROC = "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_x [], q_RS_y [], q_RS_z [], q_RS_w []"  # noqa: E501


def table(header, first="0", second="0.01", rest="1 2 3 0 0 0.6 0.8", delimiter=" "):
    rows = (f"{time} {rest}".replace(" ", delimiter) for time in (first, second))
    return "\n".join([header, *rows, ""])


def csv(header, *times, **options):
    return table(header.replace(" ", ","), *times, delimiter=",", **options)


READ = {
    "sec and nsec": csv("#sec nsec x y z qx qy qz qw", "100 0", "100 10000000"),
    "secs and nanosec": csv(f"a.stamp.secs a.stamp.nanosec {NAMES}", "7 995000000", "8 5000000"),
    "t_sec and t_nsec": csv(f"t_sec t_nsec {NAMES}", "7 995000000", "8 5000000"),
    "sec and time": csv(f"sec time {NAMES}", "5 0", "5 0.01"),
    "msec": table(f"time [msec] {NAMES}", "0", "10"),
    "a unit among words": table(f"time (microseconds since start) {NAMES}", "0", "10000"),
    "no unit in brackets": table(f"time (UTC) {NAMES}"),
    "EuRoC since boot": table(EUROC, "150000000000", "150010000000", delimiter=","),
    "EuRoC in seconds": table(EUROC, "1403636579.5", "1403636579.51", delimiter=","),
    "ROS since boot": csv(f"%time {NAMES}", "1500000000000", "1500010000000"),
    "pandas": csv("0 1 2 3 4 5 6 7"),
    "pandas with its index": csv(" 0 1 2 3 4 5 6 7", "0 0", "1 0.01"),
    "ts": table(f"# ts {NAMES}"),
    "a comment that agrees": table("# order: qx qy qz qw\n# time in s"),
    "a comment on something else": table("# exposure time in ms: 10"),
    "a velocity": csv(
        "time trans_vel_x trans_vel_y trans_vel_z x y z qx qy qz qw", "0 9 9 9", "0.01 9 9 9"
    ),
    "deviations of both": csv(
        f"time q_std_x q_std_y q_std_z q_std_w {NAMES}", "0 9 9 9 9", "0.01 9 9 9 9"
    ),
    "a time and 12": table("", rest=BY_ROWS.rsplit(" ", 4)[0]),
    "a time and 16": table("", rest=BY_ROWS),
    "dates": csv(f"time {NAMES}", "2024-05-01T12:00:00.25Z", "2024-05-01T14:00:00.26+02:00"),
    "dates with a space": table("", "2024-05-01 12:00:59.995", "2024-05-01 12:01:00.005"),
    "much text": csv(f"time a b c d e f g h i {NAMES}", rest="ok " * 9 + "1 2 3 0 0 0.6 0.8"),
    "slashes": table(f"// a walk\n// time {NAMES}") + "// 1 2 3\n",
    "a date for a title": table("2024-05-01 12:00:00"),
    "numbers in a title": "Sample rate,100,200\nOffsets,1,2,3,4\n" + csv(f"time {NAMES}"),
    "a quoted line break": csv(f"time note {NAMES}", '0 "one\ntwo"', "0.01 three"),
    "a quote in a comment": table('# a 5" wheel') + '# and a 6" one\n',
    "no end of line": table("", rest="1 2 3 0 0 0.6 0.8000")[:-3],
    "two decimals": table("", rest="1 2 3 0 0 0.606 0.808"),
    "east, north and up": csv(
        "time pos_std_x pos_std_y pos_std_z east north up qx qy qz qw", "0 9 9 9", "0.01 9 9 9"
    ),
    "an altitude": csv("time x y altitude qx qy qz qw"),
    "a time with a suffix": csv(f"#timestamp_kf {NAMES}", *UNIX),
    "a suffix and a unit": csv(f"time_cam_ms {NAMES}", "5000", "5010"),
    "a time with a prefix": csv(f"gps_time exposure_time {NAMES}", "7 3", "7.01 4"),
    "a stamp of a message": csv(f"header.stamp time_offset {NAMES}", "7 3", "7.01 4"),
    "a time and 16 by columns": table("", rest=" ".join(map(str, POSE.T.ravel()))),
    "a line break in the header": table('time,"x\n[m]",y,z,qx,qy,qz,qw', delimiter=","),
    "quotes in a note": csv(f"time note {NAMES}", '0 "a"b', "0.01 c"),
}
W_FIRST = "1 2 3 0.8 0 0 0.6"
# Each refusal must show an option that reads the file rightly.
REFUSED = {
    "must be quaternions of unit length": table("", rest="0 0 0.6 0.8 1 2 3"),
    "times in nanoseconds": table("", *UNIX),
    "may come with w first": table("", *UNIX, rest=W_FIRST),
    "got 11": csv("", *UNIX, rest=W_FIRST + " 0 0 0 "),
    "most rows hold no rotation": csv("", *UNIX, rest=W_FIRST + " 0" * 9),
    "this line puts w first": table("# ts px py pz w x y z", rest=W_FIRST),
    "line 1: this line": table("# quaternion order: qw qx qy qz", rest=W_FIRST),
    "must name the time, and": table("time x y z q0 q1 q2 q3", rest=W_FIRST),
    "gives the time in ms": table(f"time {NAMES}\n# [ms] [m] [m] [m]", "0", "10"),
    "gives the time in us": table("# Timestamps are in microseconds", "0", "10000"),
    "'ticks', which is no known unit": table(f"time [ticks] {NAMES}", "0", "10000000"),
    "'100 ns', which is no known unit": table(f"time [100 ns] {NAMES}", "0", "10000000"),
    "not all are Unix times": table(f"time {NAMES}", "150000000000", "150010000000"),
    "whole numbers with no unit": table("", "1500000000000", "1500010000000"),
    "in steps of 10,000,000": table("", "0", "10000000"),
    "in steps of 10;": csv("time x y z qx qy qz qw", "5000", "5010"),
    "in steps of 10; give": table("", "5.000e+03", "5.010e+03"),
    "in steps of 10,000;": csv(f"t_cam {NAMES}", "1600000000", "1600010000"),
    "got 9": table("", "1 5000", "2 5010", W_FIRST),
    "time in ms, and no": table("time_ms x y z q0 q1 q2 q3", "0.5", "10.5", W_FIRST),
    "which are tx, ty and tz": csv("time north east down qx qy qz qw"),
    "does not say which are tx": csv(
        "time a_pos_x a_pos_y a_pos_z qx qy qz qw b_pos_x b_pos_y b_pos_z",
        rest="1 2 3 0 0 0.6 0.8 9 9 9",
    ),
    "line 1: the header does not": csv(
        "sec nsec north east down qx qy qz qw", "7 995000000", "8 5000000"
    ),
    "does not advance": csv(f"time_left clock {NAMES}", "9 0", "8 0.01"),
    "line 1: the header must": table("a b c d e f g h", rest=W_FIRST),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "poses").write_bytes(content.encode())
        return io.read_trajectory(path, **options)

    return read


def is_right(found, times=(0, 0.01), poses=(POSE, POSE), atol=1e-15):
    pairs = (found.times, times), (found.poses, poses)
    return all(x.shape == np.shape(y) and np.allclose(x, y, 0, atol) for x, y in pairs)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", READ)
def test_what_the_data_proves_is_read(read, name):
    assert is_right(read(READ[name]))


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_shows_the_columns_that_read_the_file(read, message):
    with pytest.raises(ValueError, match=re.escape(message)) as refusal:
        read(REFUSED[message])
    options = re.findall(r'columns="(.*?)"', str(refusal.value))
    assert any([is_right(read(REFUSED[message], columns=x)) for x in options])  # noqa: C419, all read


@pytest.mark.parametrize(
    "content",
    [
        "10.0 1 2 3 0 0 0 0\n10.1 1.5 2 3 0 0 0 0\n",
        table("", *UNIX, rest="1 0 0 0 0 0 0"),
        table("", rest="1 2 3 nan nan nan nan"),
        table("", rest="1 2 3"),
        csv(f"time {NAMES}", "5000", "5010", rest="1 2 3 0 0 0 0"),
        csv("time x y z", rest="1 2 3"),
        table("", rest=" ".join(map(str, POSE[:3].T.ravel()))),
        table("", rest=BY_ROWS + " 7 7"),
    ],
)
def test_no_columns_are_advised_for_positions_alone_or_for_a_matrix(read, content):
    with pytest.raises(ValueError, match="the file has no rotations") as refusal:
        read(content)
    assert 'columns="' not in str(refusal.value)


@pytest.mark.parametrize("size", [1e-3, 1, 1e6])
def test_sixteen_numbers_are_read_by_rows_or_by_columns(read, rng, size):
    turned = ref.pose(ref.about_z(np.arctan2(0.6, 0.8)), np.array([1, 2, 3]))
    assert is_right(read("0.8 0.6 0 0 -0.6 0.8 0 0 0 0 1 0 1 2 3 1"), [0], [turned])
    poses = ref.pose(ref.uniform(rng, 5), size * np.arange(5)[:, None] * rng.normal(size=3))
    for flat in poses.reshape(5, 16), poses.mT.reshape(5, 16):
        content = "".join(" ".join(map(str, row)) + "\n" for row in flat)
        assert is_right(read(content), range(5), poses, 0)


def test_advice_keeps_the_order_that_a_header_gives(read):
    with pytest.raises(ValueError, match=r'try columns="time tx ty tz qw qx qy qz"$'):
        read(csv("clock x y z qw qx qy qz", rest=W_FIRST))


def test_a_suffixed_time_with_w_first(read):
    found = read("#timestamp_kf,x,y,z,qw,qx,qy,qz\n1600000000000000000,1,2,3,0.8,0,0,0.6")
    assert found.origin == 16 * 10**17 and is_right(found, [0], [POSE])


@pytest.mark.parametrize(
    ("header", "first"),
    [("time [s]", 5000), ("sec", 5000), ("# time in s\ntime", 5000), ("time", 16 * 10**8)],
)
def test_whole_seconds_are_read_if_something_shows_their_unit(read, header, first):
    assert is_right(read(table(f"{header} {NAMES}", first, first + 10)), [0, 10])


def test_with_no_header_a_quaternion_far_from_unit_length_is_nan(read):
    found = read(table("") + "1 0 0 0 0 0 0.6 0.08\n")
    assert np.isnan(found.poses).all((1, 2)).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("message", "content"),
    [
        ("not all are Unix times", table(f"time {NAMES}", "0", UNIX[0])),
        ("line 4: .*another order or unit", table(f"time {NAMES}") + table(f"time[ms] {NAMES}")),
        ("cut the time to 1.30503e.09", table("", "1.30503e+09", "1.30503e+09")),
        ("cut the time to 1.305031e.09", table("", "1.305031e+09", "1.305031e+09")),
        ("line 1: .*got 1;", table("0.8")),
        ("no part of a second", table(f"sec nsec {NAMES}", "7 7000000000", "8 8000000000")),
        ("line 3: '5' is no date", table("", "2024-05-01T12:00:00", "5")),
        ("'2024-13-01T12:00:00' is no date", table("", "2024-13-01T12:00:00", "5")),
        ("only another one advances", "".join(f"{k % 2} 2 3 {k} 0 0 0 1\n" for k in range(9))),
        ("line 4: a quote does not end", csv(f"time {NAMES}") + '1,"2\n3,4\n'),
        ("line 3: .*cut inside", f"{NAMES} time\n1 2 3 0 0 0 1 100\n1 2 3 0 0 0 1 1"),
    ],
)
def test_other_refusals(read, message, content):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_rows_with_no_time_are_numbered(read):
    assert is_right(read(f"{BY_ROWS}\n" * 2), [0, 1])
    with pytest.raises(ValueError, match=f'columns="{NAMES}"'):
        read("1 2 3 0 0 0.6 0.8")
    assert is_right(read("a b c d e f g\n1 2 3 0 0 0.6 0.8", columns=NAMES), [0], [POSE])
    by_columns = "r11 r21 r31 _ r12 r22 r32 _ r13 r23 r33 _ x y z _"
    assert is_right(read(" ".join(map(str, POSE.T.ravel())), columns=by_columns), [0], [POSE])


def test_columns_replace_a_wrong_header_and_are_checked(read):
    content = table(f"time[s] {NAMES}", "0", "10", W_FIRST)
    assert is_right(read(content, columns="time[ms] tx ty tz qw qx qy qz"))
    for error, message, columns in [
        (TypeError, "must be one string", ["time", "qx"]),
        (ValueError, "must name qx, qy, qz and qw", "time tx ty tz qx qy qz qz"),
        (ValueError, "'tme' and no `time`", f"tme {NAMES}"),
        (ValueError, "must be in ns, us", f"time[ticks] {NAMES}"),
        (ValueError, "line 2: expected 9 fields, got 8", f"time {NAMES} _"),
    ]:
        with pytest.raises(error, match=message):
            read(content, columns=columns)


def test_a_date_keeps_its_nanoseconds(read):
    found = read(table("", "2024-05-01T12:00:00.000000001", "2024-05-01T12:00:00.010000001Z"))
    assert found.origin == int(datetime(2024, 5, 1, 12, tzinfo=UTC).timestamp()) * 10**9 + 1


def test_a_pose_that_is_cut_short_is_nan(read):
    with pytest.warns(UserWarning, match="line 2: .*cut inside its last number, '0.'"):
        found = read("1 0 0 0 0 0 0.600000 0.800000\n2 0 0 0 0 0 0.600000 0.")
    assert np.isnan(found.poses).all((1, 2)).tolist() == [False, True]


@pytest.mark.parametrize(
    "trajectory",
    [
        io.Trajectory(0, np.array([0, 1.0]), np.full((2, 4, 4), np.nan)),
        io.Trajectory(5000 * 10**9, np.array([0, 10.0]), np.array([POSE] * 2)),
        io.Trajectory(0, np.zeros(0), np.zeros((0, 4, 4))),
        io.Trajectory(16 * 10**20, np.array([0, 0.5]), np.array([POSE] * 2)),
        io.Trajectory(0, np.array([0, 1e18]), np.array([POSE] * 2)),
    ],
)
def test_whatever_is_written_reads_back(tmp_path, trajectory):
    io.write_trajectory(tmp_path / "poses", trajectory)
    for found, expected in zip(io.read_trajectory(tmp_path / "poses"), trajectory):
        np.testing.assert_allclose(np.array(found, float), np.array(expected, float), atol=1e-15)
    with pytest.raises(ValueError, match="must not name an archive"):
        io.write_trajectory(tmp_path / "poses.zip", trajectory)


def test_a_header_is_found_among_very_many_comments(read):
    comments = "".join(f"# step {k} of the quick optimiser\n" for k in range(1000))
    content = table(f"# time x y z qw qx qy qz\n{comments}", rest=W_FIRST)
    assert is_right(read(comments + content + comments))


def some_layout(rng, times, poses):
    """A file, and the `columns` that say what it holds."""
    unit = rng.choice(["s", "ms", "us", "ns"])
    start = rng.choice([0, 150, 1600000000]) * 10**9
    per_unit = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}[unit]
    stamps = [f"{(start + x) // per_unit}" + f".{x % 10**9:09}" * (unit == "s") for x in times]
    q, numbers = ref.quat(poses[:, :3, :3]), np.vectorize(rng.choice(["{:.9f}", "{:.9e}"]).format)
    groups = [
        {f"time[{unit}]": stamps},
        dict(zip(["tx", "ty", "tz"], numbers(poses[:, :3, 3].T))),
        {f"q{x}": numbers(q[:, "xyzw".index(x)]) for x in rng.choice(["xyzw", "wxyz"])},
        *[{"_": rng.choice([["ok"] * len(q), numbers(rng.normal(size=len(q)))])}] * rng.integers(2),
    ]
    order = rng.permutation(len(groups)) if rng.random() < 0.6 else range(len(groups))
    columns = {name: cells for k in order for name, cells in groups[k].items()}
    names = " ".join(columns)
    header = rng.choice(["", "", "# ", "// ", "% ", "none", "none"])
    # With neither a header nor Unix times, nothing shows a unit, and nothing at all an order of w.
    if header == "none" and ("qw qx" in names or (unit != "s" and start < 10**18)):
        header = ""
    delimiter, end = rng.choice([" ", ",", ";", "\t", ", "]), rng.choice(["\n", "\r\n"])
    rows = [delimiter.join(row) for row in zip(*columns.values())]
    if delimiter == ";" and rng.random() < 0.5:
        rows = [row.replace(".", ",") for row in rows]
    if header != "none":
        rows.insert(0, header + delimiter.join(names.replace("_", "other").split()))
    return end.join(rows) + end, names


def test_any_layout_gives_the_same_poses_or_a_refusal_and_so_does_any_cut(read, rng):
    refused = cut_short = 0
    for _ in range(300):
        times = (10**6 * np.cumsum([0, *rng.integers(1, 50, 7)])).tolist()
        poses, seconds = ref.poses(rng, 8), np.array(times) / 1e9
        content, columns = some_layout(rng, times, poses)
        assert is_right(read(content, columns=columns), seconds, poses, 1e-8), content
        try:
            assert is_right(read(content), seconds, poses, 1e-8), content
        except ValueError as refusal:
            options = re.findall(r'columns="(.*?)"', str(refusal))
            assert options and "qx" not in content
            for option in options:
                assert len(read(content, columns=option).times) == 8
            refused += 1
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = read(content[: -rng.integers(1, 16)], columns=columns)
            except ValueError as refusal:
                assert re.search("line [89]", str(refusal))
                continue
        cut_short += bool(caught)
        known = np.isfinite(found.poses).all((1, 2))
        close(found.times, seconds, 1e-15)
        close(found.poses[known], poses[known], 1e-8)
        assert known[:-1].all() and (known[-1] or caught), content
    assert 10 < refused < 100 and cut_short > 50
