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
EUROC = "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_x [], q_RS_y [], q_RS_z [], q_RS_w []"  # noqa: E501


def table(header, first="0", second="0.01", rest="1 2 3 0 0 0.6 0.8", delimiter=" "):
    rows = (f"{time} {rest}".replace(" ", delimiter) for time in (first, second))
    return "\n".join([header, *rows, ""])


def csv(header, *times, **options):
    return table(header.replace(" ", ","), *times, delimiter=",", **options)


READ = {
    "sec and nsec": csv("#sec nsec x y z qx qy qz qw", "100 0", "100 10000000"),
    "secs and nanosec": csv(f"a.stamp.secs a.stamp.nanosec {NAMES}", "7 995000000", "8 5000000"),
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
    "numbers in a title": "Sample rate,100,200\nOffsets,1,2,3,4\n" + csv(f"time {NAMES}"),
    "a quoted line break": csv(f"time note {NAMES}", '0 "one\ntwo"', "0.01 three"),
    "a quote in a comment": table('# a 5" wheel') + '# and a 6" one\n',
    "no end of line": table("", rest="1 2 3 0 0 0.6 0.8000")[:-3],
    "two decimals": table("", rest="1 2 3 0 0 0.606 0.808"),
}
GUESSED = {
    "taking east, north, up for": csv(
        "time pos_std_x pos_std_y pos_std_z east north up qx qy qz qw", "0 9 9 9", "0.01 9 9 9"
    ),
    "taking x, y, altitude for": csv("time x y altitude qx qy qz qw"),
    "taking a_pos_x, a_pos_y, a_pos_z for": csv(
        "time a_pos_x a_pos_y a_pos_z qx qy qz qw b_pos_x b_pos_y b_pos_z",
        rest="1 2 3 0 0 0.6 0.8 9 9 9",
    ),
}
W_FIRST = "1 2 3 0.8 0 0 0.6"
UNIX = "1600000000000000000", "1600000000010000000"
# Each refusal must show an option that reads the file rightly.
REFUSED = {
    "must be quaternions of unit length": table("", rest="0 0 0.6 0.8 1 2 3"),
    "times in nanoseconds": table("", *UNIX),
    "put w first, and": table("", *UNIX, rest=W_FIRST),
    "got 11": csv("", *UNIX, rest=W_FIRST + " 0 0 0 "),
    "no row holds a rotation": csv("", *UNIX, rest=W_FIRST + " 0" * 9),
    "this line puts w first": table("# ts px py pz w x y z", rest=W_FIRST),
    "line 1: this line": table("# quaternion order: qw qx qy qz", rest=W_FIRST),
    "must name the time, and": table("time x y z q0 q1 q2 q3", rest=W_FIRST),
    "line 2: this gives the time in ms": table(f"time {NAMES}\n# [ms] [m] [m] [m]", "0", "10"),
    "line 1: this gives the time in us": table("# Timestamps are in microseconds", "0", "10000"),
    "'ticks', which is no known unit": table(f"time [ticks] {NAMES}", "0", "10000000"),
    "'100 ns', which is no known unit": table(f"time [100 ns] {NAMES}", "0", "10000000"),
    "not all are Unix times": table(f"time {NAMES}", "150000000000", "150010000000"),
    "in ms, the rows would be 10,000 s apart": table("", "1500000000000", "1500010000000"),
    "in s, the rows would be": table("", "0", "10000000"),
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


@pytest.mark.filterwarnings("ignore:taking line . for a title", "error:.*(position|cut|named)")
@pytest.mark.parametrize("name", READ)
def test_what_the_data_proves_is_read(read, name):
    assert is_right(read(READ[name]))


@pytest.mark.parametrize("message", GUESSED)
def test_a_guess_is_said(read, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert is_right(read(GUESSED[message]))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_shows_the_columns_that_read_the_file(read, message):
    with pytest.raises(ValueError, match=re.escape(message)) as refusal:
        read(REFUSED[message])
    options = re.findall(r'columns="(.*?)"', str(refusal.value))
    assert any(is_right(read(REFUSED[message], columns=x)) for x in options)


@pytest.mark.parametrize(
    ("message", "content"),
    [
        ("not all are Unix times", table(f"time {NAMES}", "0", UNIX[0])),
        ("line 4: this gives the time in ms", table(f"time {NAMES}") + table(f"time[ms] {NAMES}")),
        ("cut the time to 1.30503e.09", table("", "1.30503e+09", "1.30503e+09")),
        ("cut the time to 1.305031e.09", table("", "1.305031e+09", "1.305031e+09")),
        ("no part of a second", table(f"sec nsec {NAMES}", "7 7000000000", "8 8000000000")),
        ("line 3: '5' is no date", table("", "2024-05-01T12:00:00", "5")),
        ("'2024-13-01T12:00:00' is no date", table("", "2024-13-01T12:00:00", "5")),
        ("only another one advances", "".join(f"{k % 2} 2 3 {k} 0 0 0 1\n" for k in range(9))),
        ("no row holds a rotation", " ".join(map(str, POSE.T.ravel()))),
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
        io.write_trajectory(tmp_path / "poses.txt.gz", trajectory)


def test_only_a_few_of_very_many_comments_are_studied(read, monkeypatch):
    from rotjax._src.io import names

    calls, split = [], names.split
    monkeypatch.setattr(names, "split", lambda text: calls.append(text) or split(text))
    comments = "".join(f"# step {k} of the quick optimiser\n" for k in range(5000))
    assert is_right(read(comments + table(f"# time {NAMES}\n{comments}") + comments))
    assert len(calls) < 500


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
            assert "columns=" in str(refusal) and "qx" not in content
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
