import re

import hasty
import jax
import pytest
from catalog import DISTINCT, ENTRIES
from differences import (
    check_every_order_of_modes,
    check_forward_over_reverse,
    in_a_loop_with_a_bad_item,
)
from marks import cases

# Every order of a solver takes up to a minute to compile. Most share their derivative's machinery
# with one of these, so they are checked in one order only.
MODELS = "projected_mean karcher_mean logm[4d]"
SOLVERS = "mean|median|modes|region|covariance|smooth|spline|align|graph|4d|rigid.project"
ONE_ORDER = {entry.name for entry in ENTRIES if re.search(SOLVERS, entry.name)} - set(
    MODELS.split()
)


@pytest.mark.parametrize(
    "entry",
    cases(DISTINCT, "left_jacobian_inverse project[svd] from_6d distance"),
)
def test_every_function_to_second_order(rng, entry):
    f = in_a_loop_with_a_bad_item(entry.call) if entry.name in ONE_ORDER else entry.call
    check_forward_over_reverse(f, entry.arguments(rng, ()), rng, jit=hasty.jit)


@pytest.mark.parametrize("entry", cases([e for e in DISTINCT if e.name not in ONE_ORDER], "exp"))
def test_every_order_of_modes_inside_a_scan_with_a_masked_bad_item(rng, entry):
    check_every_order_of_modes(in_a_loop_with_a_bad_item(entry.call), entry.arguments(rng, ()), rng)
    jax.clear_caches()
