"""Outliers and clusters."""

from functools import partial

import jax
import numpy as np
import pytest
import reference as ref
from reference import close

import rotjax
from rotjax import Status
from rotjax._src.core.iteration import Progress
from rotjax._src.core.restarts import Attempt, search_with_kicks


def mixture(rng, sets, sizes, total, noise=5):
    """Clusters of the given sizes, a radian or more apart, among uniform outliers; and centres."""
    centres = ref.uniform(rng, sets, 1) @ ref.about_z(1.2 * np.arange(len(sizes)))
    R = ref.from_quat(rng.normal(size=(sets, total, 4)))
    scatter = ref.exp(np.radians(noise) * rng.normal(size=(sets, sum(sizes), 3)))
    R[:, : sum(sizes)] = np.repeat(centres, sizes, 1) @ scatter
    return R[:, rng.permutation(total)].astype(np.float32), centres


def degrees(a, b):
    return np.degrees(ref.angle_between(a, b))


@pytest.mark.exhaustive
@pytest.mark.optimized
@pytest.mark.parametrize("threshold", [None, 0.35])
def test_ten_inliers_among_a_thousand(rng, threshold):
    R, centres = mixture(rng, 400, [10], 1000)
    errors = degrees(rotjax.robust_mean(R, threshold=threshold), centres[:, 0])
    assert (errors > 10).mean() <= 0.01
    assert np.median(errors) < 3.5


def test_the_larger_of_two_rivals_wins_in_any_order(rng):
    R, centres = mixture(rng, 400, [550, 450], 1000)
    found = rotjax.robust_mean(R)
    errors = degrees(found, centres[:, 0])
    # Even the mean of the 550 alone is off by 0.33° in the median, by chance.
    assert np.median(errors) < 0.5
    assert errors.max() < 1.2
    close(rotjax.robust_mean(R[:, ::-1]), found, 1e-5)


@pytest.mark.cpu_compiler
@pytest.mark.exhaustive
@pytest.mark.parametrize(("noise", "threshold", "size"), [(5, None, 20_000), (0.05, 0.004, 20)])
@pytest.mark.optimized
def test_a_million_samples_in_linear_memory(rng, noise, threshold, size):
    R, centres = mixture(rng, 1, [size, size * 3 // 5], 10**6, noise)
    program = jax.jit(partial(rotjax.robust_mean, threshold=threshold)).lower(R).compile()
    assert program.memory_analysis().temp_size_in_bytes < 4 * R.nbytes
    assert degrees(program(R), centres[:, 0]) < min(0.5, noise)


@pytest.mark.exhaustive
def test_it_is_the_median_of_its_inliers_and_no_sample_costs_less(rng):
    R = ref.project(mixture(rng, 12, [7, 4], 20, noise=8)[0])
    weights = rng.uniform(0.5, 1.5, 20)
    found, info = rotjax.robust_mean(R, weights, return_info=True, threshold=0.35)
    assert (info.status == Status.OK).all()
    for mean, samples in zip(np.asarray(found), R):
        angles = ref.angle_between(mean, samples)
        inliers = samples[angles <= 0.35], weights[angles <= 0.35]
        assert ref.median_cost(mean, *inliers) <= ref.best_median_cost(*inliers) + 1e-12
        others = np.minimum(ref.angle_between(samples[:, None], samples), 0.35) @ weights
        assert np.minimum(angles, 0.35) @ weights <= others.min() + 1e-12


def test_a_clear_majority_is_proven_and_equal_rivals_are_not(rng):
    tight, R = ref.cloud(rng, 12, 20, spread=0.01), ref.uniform(rng, 12, 20)
    R[:6] = tight[:6]
    R[:6, 15:] = R[:6, :5] @ ref.about_z(2)
    R[6:] = np.concatenate([tight[6:, :10], tight[6:, :10] @ ref.about_z(2)], 1)
    _, info = rotjax.robust_mean(R, np.ones(20), return_info=True, threshold=0.35)
    assert info.unique.tolist() == [True] * 6 + [False] * 6


@pytest.mark.exhaustive
def test_outliers_have_no_gradient_and_a_traced_threshold_is_checked(rng):
    R = ref.cloud(rng, 6, spread=0.05)
    R[4:] = R[4:] @ ref.about_z(1)

    @jax.jit
    def gradient(R, threshold):
        def entry(R):
            mean, info = rotjax.robust_mean(R, threshold=threshold, return_info=True)
            return mean[0, 1], info.status

        return jax.grad(entry, has_aux=True)(R)

    expected = jax.grad(lambda R: rotjax.geodesic_median(R[:4])[0, 1])(R)
    close(gradient(R, 0.35)[0], expected, 1e-10)
    assert [gradient(R, x)[1] for x in (-1.0, np.nan, np.inf, 1e-30)] == [4, 4, 0, 0]


@pytest.mark.exhaustive
def test_modes_come_largest_first_with_their_shares(rng):
    R, centres = mixture(rng, 20, [100, 250, 50], 500, noise=3)
    weights = rng.uniform(0.5, 1.5, 500)
    found, shares = rotjax.modes(R, 3, weights, threshold=0.35)
    assert degrees(found, centres[:, [1, 0, 2]]).max() < 2
    inside = ref.angle_between(np.asarray(found)[:, :, None], R[:, None]) <= 0.35
    close(shares, inside @ weights / weights.sum(), 1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("threshold", [None, 0.35])
def test_modes_run_out_and_fail_set_by_set(threshold):
    R, where = np.stack([ref.about_z([0.1, 0.2, 0.3, 2, 3])] * 3), np.ones((3, 5), bool)
    R[0, 4], where[0, 4], where[1], R[2, 0] = np.nan, False, False, np.nan
    found, shares = rotjax.modes(R, 3, where=where, threshold=threshold)
    np.testing.assert_array_equal(shares, [[0.75, 0.25, 0], [0, 0, 0], [np.nan] * 3])
    close(found[0, :2], ref.about_z([0.2, 2]), 1e-14)
    assert np.isnan(found.reshape(9, 9)[2:]).all()


def test_only_a_set_whose_end_is_suspect_is_searched_again():
    """Otherwise one such set makes a large batch wait for its slowest search three times."""
    searched, suspect = [], np.arange(8) == 3

    def attempt(start, active):
        jax.debug.callback(
            lambda x: searched.append(np.flatnonzero(x).tolist()), active, ordered=True
        )
        found = Progress.initial(start, active)._replace(converged=active, running=active & False)
        return Attempt(found, jax.numpy.ones(8)), suspect

    start = tuple(jax.numpy.eye(4)[:, np.zeros(8, int)])
    search_with_kicks(attempt, start, np.ones(8, bool), lambda point, size: point)
    jax.effects_barrier()
    assert searched == [list(range(8)), [3], [3]]


@pytest.mark.optimized
@pytest.mark.exhaustive
def test_a_tie_among_scattered_samples_goes_one_way_inside_and_outside_jit(rng):
    R = ref.uniform(rng, 300, 5).astype(np.float32)
    R = R[(ref.angle_between(R[:, None], R[:, :, None]) < 0.4).sum((1, 2)) == 5]
    mean = partial(rotjax.robust_mean, threshold=0.35)
    for found in (mean(R), jax.jit(mean)(R)):
        close(found, R[:, -1], 1e-5)
