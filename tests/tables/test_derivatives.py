import hasty
import jax
import numpy as np
import pytest
from catalog import ENTRIES
from differences import (
    check_every_order_of_modes,
    check_forward_over_reverse,
    in_a_loop_with_a_bad_item,
)
from marks import cases


def flat(arrays):
    return np.concatenate([np.ravel(x) for x in jax.tree.leaves(arrays)])


@pytest.mark.parametrize(
    "entry",
    cases(ENTRIES, "left_jacobian_inverse project[svd] from_6d distance"),
)
def test_every_function_to_second_order(rng, entry):
    check_forward_over_reverse(entry.call, entry.arguments(rng, ()), rng, jit=hasty.jit)


@pytest.mark.parametrize("entry", cases(ENTRIES, "exp"))
def test_every_order_of_modes_inside_a_scan_with_a_masked_bad_item(rng, entry):
    check_every_order_of_modes(in_a_loop_with_a_bad_item(entry.call), entry.arguments(rng, ()), rng)
    jax.clear_caches()
