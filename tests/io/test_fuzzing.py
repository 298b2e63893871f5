"""Damaged files: a reader gives a result or a ValueError that names the file, and nothing else."""

import numpy as np
import pytest

from rotjax import io

SEEDS = {
    "tum": "# time in s\n1.5 1 2 3 0 0 0.6 0.8\n2.5 1 2 3 0 0 0.8 0.6\n3.5 1 2 3 0 0 0 1\n",
    "csv": 'A walk\nsec,nsec,note,x,y,qw [],qx,qy,qz\n1,0,"a\nb",1,2,1,0,0,0\n1,5,c,1,2,0,1,0,0\n',
    "dates": "time[s];qx;qy;qz;qw\n2024-05-01 12:00:00,5;0;0;0,6;0,8\n2024-05-01 12:00:01;0;0;0;1",
    "kitti": ",0,1,2,3,4,5,6,7,8,9,10,11\n0,1,0,0,5,0,1,0,6,0,0,1,7\n1,1,0,0,5,0,1,0,6,0,0,1,7\n",
    "g2o": "VERTEX_SE2 1 0 0,5 1\nEDGE_SE2 1 a 0 0 1 1 0 0 1 0 1\nFIX 1\n"
    "EDGE_SE3:QUAT 1 2 0 0 0 0 0 0 1\nVERTEX_SE3:QUAT 2 0 0 0 0 0 0 1",
}
PIECES = [
    *"\n\r\t ,;|\"'#%-+.eE019[]()<>_\\/:\0\x0b\x1b\x85²٣½İ\u2028",
    *("nan", "inf", "sNaN", "1e9999", "1e-9999", "9" * 500, "#N/A", "//", '""', "[ms]", "<0>"),
    *("time", "qw", "r11", "0000-00-00T00:00:00", "9999-12-31T23:59:59-23:59", "FIX", "1e308"),
]


def damaged(rng, text):
    for _ in range(rng.integers(1, 5)):
        start, other = rng.integers(len(text) + 1, size=2)
        piece = [PIECES[rng.integers(len(PIECES))], "", text[other : other + 30]][rng.integers(3)]
        text = text[:start] + piece + text[start + rng.choice([0, 0, 1, 3, 20, 200]) :]
    return text.encode(rng.choice(["utf-8"] * 9 + ["utf-16"]))


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", SEEDS)
def test_a_damaged_file_is_read_or_refused(tmp_path, rng, name):
    path, refused = tmp_path / name, 0
    for _ in range(ROUNDS := 400):
        path.write_bytes(content := damaged(rng, SEEDS[name]))
        try:
            poses = io.read_g2o(path).nodes if name == "g2o" else io.read_trajectory(path).poses
        except ValueError as refusal:
            assert str(refusal).startswith(str(path)), content
            refused += 1
            continue
        R = poses[~np.isnan(poses[:, 0, 0]), :3, :3]
        assert (np.abs(R @ R.mT - np.eye(3)) < 0.2).all(), content
    assert 0 < refused < ROUNDS
