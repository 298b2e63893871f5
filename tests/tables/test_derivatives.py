"""The second derivatives of every function, inside a `scan` that also meets bad items."""

import hasty
import numpy as np
import pytest
from catalog import DISTINCT, SOLVERS, spoilers
from differences import (
    check_every_order_of_modes,
    check_forward_over_reverse,
    in_a_loop_with_a_bad_item,
)
from marks import cases

# All four orders of the two modes take three times as long to compile as one. Every derivative
# rule is met by one of these functions, or in `test_mean_derivatives.py`.
EVERY_ORDER = {
    *("exp", "log", "left_jacobian_inverse", "to_quat", "to_euler"),
    *("project", "distance", "distance[chordal]", "slerp", "rigid.compose"),
    *("quat.log", "rigid.exp", "rigid.log", "logm[4d]", "interpolate"),
    "projected_mean",
}
# These have such a test beside their feature, or the whole rule of another entry.
ELSEWHERE = {"fisher.entropy", "igso3.score", "symmetry.mean[axial]", "spline"}
ELSEWHERE |= {"karcher_mean[global]", "rigid.align_points"}
TABLED = [entry for entry in DISTINCT if entry.name not in ELSEWHERE]
assert {entry.name for entry in TABLED} >= EVERY_ORDER


def spoiled(entry, arguments):
    """For each way to ruin an argument, the arguments with that one ruined."""
    for position, kind in enumerate(entry.kinds):
        for spoil in spoilers(kind.removesuffix("s"), entry):
            given = [np.array(x) for x in arguments]
            index = 0 if kind.endswith("s") else ...
            given[position][index] = spoil(np.array(given[position][index]))
            yield given


@pytest.mark.parametrize("entry", cases(TABLED, "exp quat.normalize"))
def test_every_function_to_second_order(rng, entry):
    arguments = entry.arguments(rng, ())
    bad = list(spoiled(entry, arguments)) if entry.name in SOLVERS and not entry.local else None
    f = in_a_loop_with_a_bad_item(entry.call, bad)
    if entry.name in EVERY_ORDER:
        check_every_order_of_modes(f, arguments, rng)
    else:
        check_forward_over_reverse(f, arguments, rng, jit=hasty.jit)
