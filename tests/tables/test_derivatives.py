import hasty
import jax
import numpy as np
import pytest
from catalog import ENTRIES
from differences import check_forward_over_reverse, check_other_modes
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
def test_every_function_in_the_other_orders_of_modes(rng, entry):
    check_other_modes(entry.call, entry.arguments(rng, ()), rng)
    jax.clear_caches()
