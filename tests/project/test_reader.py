"""The examples' reader, on files as people save them."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from reference import close

Q = np.array([[0.125, -0.25, 0.5, 1], [0.5, 1, -0.125, 0.25]])
TUM = "1305031098.5 1.5 2.5 3.5 0.125 -0.25 0.5 1\n1305031098.75 1.5 2.5 3.5 0.5 1 -0.125 0.25\n"
CSV = "time,tx,ty,tz,qx,qy,qz,qw\n" + TUM.replace(" ", ",")
EUROC = (
    "#timestamp,p_x,p_y,p_z,q_RS_w,q_RS_x,q_RS_y,q_RS_z,v_x\n"
    "1403636579000000001,1,2,3,1,0.125,-0.25,0.5,9\n1403636579250000001,1,2,3,0.25,0.5,1,-0.125,9\n"
)
READABLE = {
    "tum": TUM,
    "comments": "# a walk\n# format: time tx ty tz qx qy qz qw, café\n#1 0 0 0 0 0 0 1\n"
    + TUM.replace("\n", " # ok\n"),
    "euroc": EUROC,
    "units": EUROC.replace("timestamp", "timestamp [ns]").replace(",q_RS_w", ", q_RS_w []"),
    "any order": "qw,frame,qz,qy,qx,Time (ms)\n1,cam,0.5,-0.25,0.125,0\n0.25,cam,-0.125,1,0.5,250",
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
    r"line 1: the header does not say": CSV.replace("qx,qy,qz,qw", "a,b,c,d"),
    r"line 1: times in nanoseconds": EUROC.partition("\n")[2].replace(",9", ""),
    r"line 4: .*another order": CSV + "time,tx,ty,tz,qw,qx,qy,qz\n",
    r"line 4: expected 8 fields": CSV + "Total,2\n",
    r"line 2: .*cut the time": CSV.replace("1305031098.5", "1.30503E+09"),
}


@pytest.fixture
def read(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")

    def read(content):
        (path := tmp_path / "poses").write_bytes(content.encode())
        return importlib.import_module("tum").read(str(path))

    return read


@pytest.mark.parametrize("name", READABLE)
def test_every_form_gives_the_same_rows(read, name):
    times, q, usable = read(READABLE[name])
    close(times, [0, 0.25], 0)
    close(q, Q, 0)
    assert usable.all()


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_ambiguous_or_broken_is_refused_with_its_line(read, message):
    with pytest.raises(SystemExit, match=message):
        read(REFUSED[message])


def test_a_row_with_an_empty_quaternion_is_reported(read, capsys):
    assert read(CSV + "1305031099,1,2,3,,,,")[2].tolist() == [True, True, False]
    assert "leaving out 1 rows" in capsys.readouterr().out
