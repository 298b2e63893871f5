"""Large batches in tiles, against the same sets in a batch that needs none."""

from functools import partial

import hasty
import jax
import numpy as np
import pytest
import reference as ref
from reference import close

import rotjax
from rotjax import Status

pytestmark = [pytest.mark.exhaustive, pytest.mark.cpu_compiler]


@pytest.mark.parametrize(("sets", "size"), [(8300, 64), (16_385, 3)])
def test_values_statuses_and_gradients(rng, sets, size):
    """The samples lie along the first axis, and the last tile overlaps the one before."""
    R, weights = ref.cloud(rng, size, 61), rng.uniform(0.1, 1, (size, 61))
    R[0, 5], weights[1, 7] = np.nan, -1
    copies, init = np.arange(sets) % 61, ref.exp([0.1, 0.2, 0.3])

    def loss(R, weights):
        where = np.arange(size) != 2
        found, info = rotjax.karcher_mean(
            R, weights, axis=0, where=where, init=init, return_info=True
        )
        return jax.numpy.nansum(found**3), (found, info.status)

    run = hasty.jit(jax.grad(loss, (0, 1), has_aux=True))
    found, expected = run(R[:, copies], weights[:, copies]), run(R, weights)
    assert (expected[1][1][5], expected[1][1][7]) == (Status.BAD_SAMPLE, Status.BAD_WEIGHT)
    jax.tree.map(lambda x, y: close(x, y[:, copies], 1e-11), found[0], expected[0])
    np.testing.assert_allclose(found[1][0], expected[1][0][copies], atol=1e-12)
    assert (found[1][1] == expected[1][1][copies]).all()


def test_a_large_batch_needs_little_room():
    R = jax.ShapeDtypeStruct((4, 2**14, 64, 3, 3), "float32")
    memory = (
        hasty.jit(partial(rotjax.karcher_mean, init=np.eye(3))).lower(R).compile().memory_analysis()
    )
    assert memory.temp_size_in_bytes < memory.argument_size_in_bytes / 4


def test_an_error_names_the_shapes_of_the_whole_batch():
    R, weights = (jax.ShapeDtypeStruct(x, "float32") for x in ((2**15, 64, 3, 3), (2**15, 63)))
    with pytest.raises(ValueError, match="32768, 63"):
        jax.eval_shape(rotjax.karcher_mean, R, weights)
