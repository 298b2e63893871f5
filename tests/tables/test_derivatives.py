"""The second derivatives of every function, inside a `scan` that also meets bad items."""

import hasty
import numpy as np
import pytest
from catalog import DISTINCT, SOLVERS
from catalog.kinds import spoilers
from differences import (
    check_every_order_of_modes,
    check_forward_over_reverse,
    in_a_loop_with_a_bad_item,
)
from marks import cases

# These have such a test beside their feature, or the whole rule of another entry.
ELSEWHERE = {"symmetry.mean[axial]", "spline", "karcher_mean[global]", "rigid.align_points"}
TABLED = [entry for entry in DISTINCT if entry.name not in ELSEWHERE]


def needs_every_order(entry):
    """Every map does. The solvers share one rule, which `test_mean_derivatives.py` also meets."""
    takes_sets = any(kind.endswith("s") for kind in entry.kinds)
    return not takes_sets or entry.name not in SOLVERS or entry.name == "projected_mean"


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
    if needs_every_order(entry):
        check_every_order_of_modes(f, arguments, rng)
    else:
        check_forward_over_reverse(f, arguments, rng, jit=hasty.jit)
