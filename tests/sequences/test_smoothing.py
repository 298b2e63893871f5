from functools import partial

import jax
import numpy as np
import precision
import pytest
import reference as ref
from marks import cases
from reference import assert_is_mean, close
from scipy.signal import savgol_coeffs

import rotjax
from rotjax import Status, quat, rigid

methods = pytest.mark.parametrize("method", ["projected", "karcher", "median"])


@pytest.mark.exhaustive
@methods
def test_smooth_cuts_its_window_at_the_ends_and_round_masked_samples(rng, method):
    R, kernel = ref.cloud(rng, 2, 14).swapaxes(0, 1), np.array([1, 2, 3, 2.5, 0.5])
    keep = np.ones(14, bool)
    keep[1] = keep[6:11] = False
    R[~keep] = np.nan
    found, info = rotjax.smooth(R, kernel, axis=0, where=keep, method=method, return_info=True)
    assert info.status[:, 1].tolist() == [Status.NO_SAMPLES * (i == 8) for i in range(14)]
    for i in set(range(14)) - {8}:
        near = np.flatnonzero(keep & (np.abs(np.arange(14) - i) <= 2))
        assert_is_mean(found[i, 1], R[near, 1], kernel[near - i + 2], method)


def test_a_kernel_may_be_longer_than_the_sequence_but_not_negative(rng):
    R = ref.cloud(rng, 2)
    close(rotjax.smooth(R, np.ones(7), method="projected"), [ref.projected_mean(R)] * 2, 1e-14)
    assert np.isnan(rotjax.smooth(R, np.array([1.0, 1, 1, -1, 1, 1, 1]), method="projected")).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("width", [5, 37])
def test_a_convolution_has_the_statuses_of_its_windows(rng, width):
    index = np.arange(60)[:, None] + np.arange(width)
    for _ in range(40):
        R, keep = ref.cloud(rng, 60, spread=0.1), rng.random(60) < rng.choice([0.1, 0.6, 1])
        R[rng.random(60) < 0.03] = np.nan
        kernel = rng.random(width) * (rng.random(width) < 0.6)
        kernel[rng.integers(width)] = rng.choice([1, 1, 0, -1, np.inf, np.nan])
        found, info = rotjax.smooth(R, kernel, where=keep, method="projected", return_info=True)
        windows = np.pad(R, [(width // 2,) * 2, (0, 0), (0, 0)])[index]
        where = np.pad(keep, width // 2)[index]
        mean, report = rotjax.projected_mean(windows, kernel, where=where, return_info=True)
        assert info.status.tolist() == report.status.tolist()
        np.testing.assert_allclose(found, mean, rtol=0, atol=1e-14)


@pytest.mark.cpu_compiler
@methods
@pytest.mark.parametrize("taps", cases(["3", "31", "101"], ""))
def test_smooth_needs_little_memory_whatever_the_kernel(method, taps):
    R, kernel = (jax.ShapeDtypeStruct(shape, "float32") for shape in ((50_000, 3, 3), (int(taps),)))
    memory = (
        jax.jit(partial(rotjax.smooth, method=method)).lower(R, kernel).compile().memory_analysis()
    )
    assert (
        memory.temp_size_in_bytes + memory.output_size_in_bytes < 6 * memory.argument_size_in_bytes
    )


def test_smooth_scales_each_window_by_its_own_taps(rng):
    R, kernel = ref.cloud(rng, 9).astype(np.float32), np.array([1e-60, 1, 3e-60])
    found = rotjax.smooth(R, kernel, where=np.arange(9) != 4, method="projected")
    close(found[4], ref.projected_mean(R[[3, 5]], [1, 3]), 1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["projected", "karcher"])
def test_weights_that_are_negative_by_rounding_count_as_zero(rng, method):
    R, kernel = ref.cloud(rng, 5), np.blackman(5)
    assert kernel[0] < 0
    smooth, mean = partial(rotjax.smooth, R, method=method), getattr(rotjax, f"{method}_mean")
    close(smooth(kernel), smooth(kernel.clip(0)), 0)
    close(mean(R, kernel), getattr(ref, f"{method}_mean")(R, kernel.clip(0)), 1e-14)
    assert np.isnan(mean(R, kernel - 1e-12)).all()


signed_methods = pytest.mark.parametrize("method", cases(["projected", "karcher"], "projected"))


@signed_methods
def test_savitzky_golay_smoothing(rng, method):
    kernel, R = savgol_coeffs(11, 2), ref.cloud(rng, 40, spread=0.2)
    smooth = partial(rotjax.smooth, method=method, signed_weights=True, return_info=True)
    every, index = np.ones(40, bool), np.arange(40)
    reference = ref.projected_mean if method == "projected" else ref.karcher_mean
    expected = [reference(R[i : i + 11], kernel) for i in range(30)]
    close(smooth(R, kernel, where=every)[0][5:-5], expected, 1e-13)
    assert np.isnan(smooth(R, -kernel, where=every)[0]).all()

    for rate in (0.035, *rng.uniform(-2.5, 2.5, 8)):
        turn = ref.uniform(rng) @ ref.about_z(rate * index)
        for keep in (every, np.abs(index - 20) > 2, index % 7 != rng.integers(1, 4)):
            for taps in (kernel, savgol_coeffs(11, 4), savgol_coeffs(11, 1)):
                close(smooth(turn, taps, where=keep)[0], turn, 1e-12)
            if method == "karcher":  # a kernel that lags does so everywhere
                found, _ = smooth(turn, savgol_coeffs(11, 2, pos=3, use="dot"), where=keep)
                close(found, turn @ ref.about_z(-2 * rate), 1e-12)
        close(smooth(turn, np.pad([50.0, -99, 50], 4), where=every)[0], turn, 1e-10)

    # Beside a spike, which is no part of the path, these taps turn the sum inside out.
    spikes = ref.about_z(np.resize([0, 0, 3.0, 0, 0], 40))
    _, info = smooth(spikes, np.pad([50.0, -99, 50], 4), where=every)
    assert (info.status[1::5] == Status.BAD_WEIGHT).all()
    assert (info.status[5::5] == Status.OK).all()

    found, info = smooth(R, kernel, where=index == 0)
    close(found[0], R[0], 1e-14)
    assert info.status.tolist() == [0] + [Status.BAD_WEIGHT] * 5 + [Status.NO_SAMPLES] * 34


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["projected", "karcher"])
def test_signed_taps_keep_the_steady_motion_of_poses_in_a_batch(rng, method):
    steps = np.arange(30)[:, None, None]
    T = ref.pose(ref.exp(steps * 0.3 * rng.normal(size=(4, 3))), steps * rng.normal(size=(4, 3)))
    keep = rng.random((30, 4)) < 0.8
    given = np.where(keep[..., None, None], T, np.nan)
    smooth = partial(rigid.smooth, axis=0, method=method, signed_weights=True)
    close(jax.jit(smooth)(given, savgol_coeffs(13, 3), where=keep), T, 1e-11)


@pytest.mark.parametrize("method", cases(["projected", "karcher", "median"], "karcher"))
def test_smoothing_a_trajectory_ignores_quaternion_signs(rng, data, method):
    q = np.loadtxt(data / "tum_fr2_desk.txt")[:, 4:]
    smoothed, info = quat.smooth(q, np.hanning(11), method=method, return_info=True)
    assert (info.status == Status.OK).all()
    flipped = q * rng.choice([-1, 1], (len(q), 1))
    close(quat.smooth(flipped, np.hanning(11), method=method, return_info=True)[0], smoothed, 1e-14)
    assert np.median(quat.distance(smoothed, q)) < 0.01


@pytest.mark.exhaustive
def test_dna_steps_smooth_as_an_independent_windowed_solver_does(data):
    frames = ref.read_csv(data / "dna_1kx5_frames.csv")[:, 5:].astype(float).reshape(-1, 3, 3).mT
    steps, kernel = ref.project(frames[:-1].mT @ frames[1:]), np.array([1, 4, 6, 4, 1])
    expected = []
    for i in range(len(steps)):
        near = np.arange(max(i - 2, 0), min(i + 3, len(steps)))
        expected.append(ref.karcher_mean(steps[near], kernel[near - i + 2]))
    close(rotjax.smooth(frames[:-1].mT @ frames[1:], kernel), expected, 1e-10)


@pytest.mark.exhaustive
@pytest.mark.skipif(not hasattr(jax, "enable_x64"), reason="it has another name in JAX 0.7")
@pytest.mark.parametrize("method", ["projected", "karcher"])
def test_a_gradient_with_64_bits_for_a_moment(rng, method):
    gradient = jax.grad(lambda R: rotjax.smooth(R, [1.0, 2, 1], method=method)[2, 0, 1])

    def widened(R):
        with jax.enable_x64(True):
            return gradient(R.astype("float64")).astype("float32")

    R = ref.cloud(rng, 6).astype(np.float32)
    with precision.x64(False):
        close(jax.jit(widened)(R), gradient(R), 1e-5)


@pytest.mark.exhaustive
def test_robust_windows_drop_spikes_and_follow_any_steady_motion(rng):
    rates, steps = np.array([0, 0.01, 0.04, 0.08, 0.13, 0.3])[:, None], np.arange(120)
    path = ref.about_z(rates * steps), (rates * steps)[..., None] * [1, 2, 0]
    T = ref.pose(path[0] @ ref.exp(0.01 * rng.normal(size=(6, 120, 3))), path[1])
    T[..., :3, 3] += 0.01 * rng.normal(size=(6, 120, 3))
    good = (steps % 40 != 5) & (steps % 40 != 25)
    T[:, 5::40, 2, 3] += 100
    T[:, 25::40, :3, :3] = T[:, 25::40, :3, :3] @ ref.exp([2.8, 0, 0])
    found, info = rigid.smooth(T, np.hanning(23)[1:-1], method="robust", return_info=True)
    assert (info.status == Status.OK).all()
    masked = np.asarray(rigid.smooth(T, np.hanning(23)[1:-1], where=good))
    close(found[:3, 10:-10], masked[:3, 10:-10], 0.005)
    # The ends of a long arc are doubtful inliers, so it is judged by the path. Each lost sample
    # moves its mean by a third of a step, and unwinding may lose a spike's neighbour too.
    found = np.asarray(found)[:, 10:-10]
    assert (ref.angle_between(found[..., :3, :3], path[0][:, 10:-10]) < 0.02 + rates / 2).all()
    errors = np.linalg.norm(found[..., :3, 3] - path[1][:, 10:-10], axis=-1)
    assert (errors < 0.02 + 2 / 3 * 5**0.5 * rates).all()
    with pytest.raises(ValueError, match=r"`signed_weights` needs.*got 'robust'"):
        rigid.smooth(T, [1, 2, 1], method="robust", signed_weights=True)
