"""The median of the translations of poses."""

import jax
import numpy as np
import pytest
import reference as ref
from differences import check_forward_over_reverse, in_a_loop_with_a_bad_item
from reference import close, eps

from rotjax import Status, rigid

pytestmark = pytest.mark.exhaustive


def median(t, weights):
    T = ref.pose(np.broadcast_to(np.eye(3), (*t.shape, 3)), t).astype(t.dtype)
    ids = np.zeros(t.shape[-2], int)
    found, info = rigid.segment_mean(T, ids, 1, weights, method="median", return_info=True)
    assert (info.status == Status.OK).all()
    return np.asarray(found, float)[:, 0, :3, 3], np.asarray(info.unique)[:, 0]


def test_no_step_lowers_the_cost_of_hard_sets_in_any_unit(rng, dtype):
    """The cost is convex, so it is enough that the others pull less than the samples there hold."""
    t = rng.normal(size=(6, 50, 9, 3))
    t[1], t[2], t[3] = t[1, ..., :1] * [1, 2, 0], t[2] * [1, 1e-3, 1e-3], t[3].round()
    t[4, :, 2::3] *= 1e12
    t[5] = t[5][:, np.arange(9) % 3]
    units = 2.0 ** rng.choice([-60, 0, 40], (300, 1, 1))
    t = (t.reshape(300, 9, 3) * units).astype(dtype)
    weights = rng.choice([1, 1.5], (300, 9)) * (np.arange(9) < rng.integers(1, 10, (300, 1)))
    offsets = (t - median(t, weights.astype(dtype))[0][:, None]) / units
    lengths = np.linalg.norm(offsets, axis=-1)
    here = lengths < 256 * eps(dtype)
    pulls = np.where(here, 0, weights / np.maximum(lengths, 1e-300))
    excess = np.linalg.norm((pulls[..., None] * offsets).sum(1), axis=-1) - (here * weights).sum(1)
    assert (excess < 256 * eps(dtype) * (1 + pulls.sum(1))).all()


def test_a_far_pose_is_ignored_and_a_tie_is_not_unique():
    t = np.broadcast_to(np.array([0, 0.01, 0.02, 0.03, 10])[:, None] * [1, 0, 0], (2, 5, 3))
    found, unique = median(t, np.array([[1.0, 1, 1, 1, 1], [1, 1, 0, 0, 0]]))
    close(found[:, 0], [0.02, 0.005], 1e-15)
    assert unique.tolist() == [True, False]


def test_derivatives_between_the_samples_and_on_one(rng):
    T, weights = ref.pose(ref.cloud(rng, 10), rng.normal(size=(10, 3))), rng.uniform(1, 2, 10)
    weights[0] = 9

    def mean(T, weights):
        return rigid.segment_mean(T, [0] * 4 + [1] * 6, 2, weights, method="median")

    check_forward_over_reverse(in_a_loop_with_a_bad_item(mean), (T, weights), rng)


def test_samples_across_a_named_axis(rng):
    T = ref.pose(ref.cloud(rng, 12), rng.normal(size=(12, 3)))

    def part(T):
        return rigid.segment_mean(T, [0, 0, 0, 0], 1, method="median", axis_name="i")

    found = jax.vmap(part, axis_name="i")(T.reshape(3, 4, 4, 4))
    close(found[1], rigid.segment_mean(T, [0] * 12, 1, method="median"), 1e-12)
    ref.assert_is_mean(found[1, 0, :3, :3], T[:, :3, :3], np.ones(12), "median")


def test_a_window_drops_a_spike_in_position():
    t = np.arange(9.0)[:, None] * [1, 0, 0]
    t[4, 1] = 1e6
    found = rigid.smooth(ref.pose(np.tile(np.eye(3), (9, 1, 1)), t), np.ones(5), method="median")
    assert np.abs(found[2:-2, :3, 3] - t[2:-2] * [1, 0, 0]).max() <= 1
