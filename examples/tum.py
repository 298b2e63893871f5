"""Read a trajectory in the TUM RGB-D format: rows of `time tx ty tz qx qy qz qw`."""

import codecs
import sys
from pathlib import Path
from typing import NoReturn

import numpy as np


def read(path: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, xyzw quaternions, and which rows hold a rotation. A bad file ends the program."""

    def fail(problem: str) -> NoReturn:
        sys.exit(f"error: {path!r}: {problem}")

    try:
        content = Path(path).read_bytes()
    except OSError as error:
        fail(error.strerror or "cannot be read")
    # Numbers are ASCII, so bytes of another encoding do no harm in a comment and fail elsewhere.
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = content.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines()

    rows = []
    for number, line in enumerate(lines, start=1):
        fields = line.partition("#")[0].replace(",", " ").split()
        if not fields:
            continue
        if len(fields) != 8:
            fail(f"line {number}: expected `time tx ty tz qx qy qz qw`, got {len(fields)} fields")
        try:
            rows.append([float(field) for field in fields])
        except ValueError:
            fail(f"line {number}: expected 8 numbers")
        if not np.isfinite(rows[-1][0]):
            fail(f"line {number}: the time is not finite")

    table = np.reshape(rows, (-1, 8))
    size = np.abs(table[:, 4:]).max(1)
    usable = np.isfinite(size) & (size > 0)
    if not usable.any():
        fail("no row holds a rotation")
    if not usable.all():
        print(f"leaving out {(~usable).sum()} rows whose quaternion is zero or not finite")
    # Any norm is a rotation, but not any norm fits in float32.
    return table[:, 0], table[:, 4:] / np.where(usable, size, 1)[:, None], usable
