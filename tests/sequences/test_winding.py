"""Windows that turn through more than a half turn."""

from functools import partial

import jax
import numpy as np
import pytest
import reference as ref
from differences import check_forward_over_reverse
from marks import cases
from reference import close
from scipy.signal import savgol_coeffs

import rotjax
from rotjax import quat, rigid

METHODS = ["projected", "karcher", "median"]
methods = pytest.mark.parametrize("method", cases(METHODS, "karcher"))
INDEX = np.arange(200)
BOX, HANN = np.pad(np.ones(51), 5), np.hanning(61)


def with_info(R, kernel, method, keep=INDEX >= 0):
    """One program for each method."""
    return rotjax.smooth(R, kernel, where=keep, method=method, return_info=True)


def smooth(*arguments):
    return np.asarray(with_info(*arguments)[0])


def moving_mean(angles, kernel, keep=INDEX >= 0):
    return np.correlate(angles * keep, kernel, "same") / np.correlate(keep, kernel, "same")


@methods
def test_a_steady_spin_comes_back(rng, method):
    for rate in (0.126, 2 * np.pi / 51, 2 * np.pi / 3, 3.1, *rng.uniform(-3, 3, 8)):
        spin = ref.uniform(rng) @ ref.about_z(rate * INDEX) @ ref.uniform(rng)
        for kernel in (BOX, HANN, np.pad(np.ones(3), 29)):
            close(smooth(spin, kernel, method)[30:-30], spin[30:-30], 1e-12)


@methods
def test_a_spin_changes_no_window_that_is_far_from_it(rng, method):
    """The summed steps of strong noise drift through a half turn, though the samples do not."""
    for _ in range(5):
        R = ref.cloud(rng, len(INDEX), spread=0.3)
        spun = ref.about_z(0.3 * np.maximum(INDEX - 170, 0)) @ R
        close(smooth(spun, HANN, method)[:90], smooth(R, HANN, method)[:90], 1e-12)


@methods
def test_a_quick_turn_runs_forwards(method):
    angles = np.clip(0.47 * (INDEX - 95), 0, 4.7)
    found = np.unwrap(ref.log(smooth(ref.about_z(angles), HANN, method))[:, 2])
    close(found[100], 2.35, 1e-12)
    assert np.diff(found).min() > -1e-12
    if method != "projected":
        close(found, angles if method == "median" else moving_mean(angles, HANN), 1e-12)


def test_about_one_axis_the_result_is_the_smoothed_angle_whatever_is_masked(rng):
    for case in range(40):
        keep, kernel = INDEX >= 0, rng.random(61) ** 3
        if case % 2:  # a hole hides whole turns
            angles = rng.uniform(-2.5, 2.5) * INDEX + 0.02 * rng.normal(size=200)
            keep = (rng.random(200) < 0.85) & (np.abs(INDEX - 100) > rng.integers(20))
        elif case % 4:  # to and fro
            angles = np.cumsum(np.sin(INDEX / rng.uniform(2, 30)) * rng.uniform(0, 1, 200))
        else:  # in long steps that change smoothly
            angles, keep = rng.uniform(10, 25) * np.sin(INDEX / 20), INDEX % 2 == 0
        left, right = ref.uniform(rng, 2)
        R = np.where(keep[:, None, None], left @ ref.about_z(angles) @ right, np.nan)
        expected = left @ ref.about_z(moving_mean(angles, kernel, keep)) @ right
        close(smooth(R, kernel, "karcher", keep), expected, 1e-11)


@methods
def test_a_spin_loses_its_noise_and_a_bad_sample_spoils_only_its_windows(rng, method):
    for rate in (0.126, 0.6, 2):
        spin = ref.about_z(rate * INDEX)
        R = spin @ ref.exp(0.1 * rng.normal(size=(200, 3)))
        R[160] = np.nan
        errors = smooth(R, BOX, method)
        assert np.flatnonzero(np.isnan(errors[:, 0, 0])).tolist() == list(range(135, 186))
        # The noise is 0.17. A median keeps what lies along the spin, as on any ramp.
        limit = 0.12 if method == "median" else 0.05
        assert ref.angle_between(errors[25:135], spin[25:135]).mean() < limit


@methods
def test_outliers_noise_and_wobbles_wind_nothing(rng, method):
    slow = ref.about_z(0.01 * INDEX) @ ref.exp(0.03 * rng.normal(size=(200, 3)))
    some = (rng.random(200) < 0.12)[:, None, None]
    mean = {"median": rotjax.geodesic_median}.get(method) or getattr(rotjax, f"{method}_mean")
    for R in (
        np.where(some, ref.uniform(rng, 200), slow),
        np.where(some, ref.about_z(rng.uniform(-np.pi, np.pi, 200)), slow),
        np.where(some, slow @ ref.about_z(3.14), slow),
        np.where((INDEX % 40 < 4)[:, None, None], slow @ ref.about_z(3.14), slow),
        ref.about_z(np.resize([0] * 18 + [2.1, 4.2], 200)) @ slow,  # three steps make a circle
        ref.cloud(rng, 200),
        ref.cloud(rng, 200, spread=0.7),
        ref.about_z(0.7 * INDEX) @ ref.exp([0.9, 0, 0]) @ ref.about_z(-0.7 * INDEX),  # coning
    ):
        windows = R[INDEX[:140, None] + np.arange(61)]
        start = {"init": ref.project(np.einsum("k,nkij->nij", HANN, windows))}
        expected = mean(windows, HANN, **(start if method == "karcher" else {}))
        close(smooth(R, HANN, method)[30:-30], expected, 1e-12)
    for _ in range(5):
        assert np.isfinite(smooth(ref.uniform(rng, 200), BOX, method)).all()


@methods
def test_a_window_that_goes_round_two_axes_has_no_mean(method):
    spin = ref.about_z(0.3 * INDEX)
    for R in (
        spin @ ref.exp(np.outer(INDEX, [0.2, 0, 0])),
        spin @ ref.exp(np.outer(INDEX, [0.3, 0, -0.3])),  # its steps go round a small loop
        ref.about_z(0.7 * INDEX) @ ref.exp([1.9, 0, 0]) @ ref.about_z(-0.7 * INDEX),
    ):
        found, info = with_info(R, BOX, method)
        assert np.isnan(found[30:-30]).all()
        assert (info.status[30:-30] == rotjax.Status.BAD_WEIGHT).all()
        assert ref.angle_between(smooth(R, np.pad(np.ones(3), 29), method), R)[1:-1].max() < 0.2


def test_a_spin_is_followed_with_most_of_its_samples_masked(rng):
    for rate in rng.uniform(-3, 3, 20):
        angles, keep = rate * INDEX + 0.01 * rng.normal(size=200), rng.random(200) < 0.25
        expected = ref.about_z(moving_mean(angles, HANN + 0.1, keep))
        close(smooth(ref.about_z(angles), HANN + 0.1, "karcher", keep), expected, 1e-11)


@methods
def test_outliers_on_a_spin_seldom_leave_a_wrong_rotation(rng, method):
    errors = []
    for rate in rng.uniform(0.2, 3, 20):
        spin = ref.about_z(rate * INDEX)
        R = np.where((rng.random(200) < 0.25)[:, None, None], ref.uniform(rng, 200), spin)
        errors.append(np.linalg.norm(smooth(R, BOX, method) - spin, axis=(1, 2))[25:-25])
    assert np.mean(np.array(errors) > 2) < 0.005  # a quarter turn
    assert np.isnan(errors).mean() < 0.05


@pytest.mark.exhaustive
def test_a_median_takes_the_spikes_out_of_a_spin(rng):
    for rate in (0, 0.126, *rng.uniform(0.2, 3, 10)):
        spin = ref.about_z(rate * INDEX)
        R = spin.copy()
        R[7::13] @= ref.exp(rng.uniform(1.7, np.pi, (15, 1)) * ref.axes(rng, 15))
        found = smooth(R, BOX, "median")
        close(found[30:-30], spin[30:-30], 0.02 if rate < 0.2 else 1e-9)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", METHODS)
def test_quaternions_and_poses_in_a_batch_and_in_float32(rng, method):
    steps = np.arange(40)[:, None, None]
    R = ref.exp(steps * np.array([[0], [0.02], [0.7], [2.9]]) * ref.axes(rng, 4))
    T, kernel = ref.pose(R, steps * rng.normal(size=(4, 3))), np.ones(11, np.float32)
    q = (ref.quat(R) * rng.choice([-1, 2], (40, 4, 1))).astype(np.float32)
    found = jax.jit(jax.vmap(partial(quat.smooth, method=method), (1, None), 1))(q, kernel)
    close(ref.from_quat(found)[5:-5], R[5:-5], 1e-5)
    close(rigid.smooth(T, kernel, axis=0, method=method)[5:-5], T[5:-5], 1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", METHODS)
def test_derivatives_of_windows_that_wind_round_a_hole_and_a_spike(rng, method):
    index, signed = np.arange(24), method == "projected"
    R = ref.about_z(0.9 * index) @ ref.exp(0.05 * rng.normal(size=(24, 3)))
    R[5] @= ref.exp([2.5, 0, 0])
    options = {"where": np.abs(index - 14) > 1, "method": method, "signed_weights": signed}
    kernel = savgol_coeffs(9, 2) + 0.1 if signed else rng.uniform(1, 2, 9)
    check_forward_over_reverse(partial(rotjax.smooth, **options), [R, kernel], rng)
