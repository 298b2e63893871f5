from functools import partial

import hasty
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from marks import cases
from reference import close
from scipy import stats

import rotjax


def coverage(region, truth):
    mean, covariance, limit = map(np.asarray, region)
    h = ref.log(mean.mT @ truth)
    return ((h * np.linalg.solve(covariance, h[..., None])[..., 0]).sum(1) <= limit).mean()


@pytest.mark.parametrize(
    "size", [10, *(pytest.param(n, marks=pytest.mark.exhaustive) for n in (50, 1000))]
)
@pytest.mark.parametrize("method", cases(["karcher", "projected", "median"], "karcher"))
def test_the_region_covers_the_truth_as_often_as_it_says(rng, method, size):
    truth = ref.uniform(rng, 3000)
    for noise in ([0.2, 0.2, 0.2], [0.05, 0.1, 0.4]):
        R = truth[:, None] @ ref.exp(noise * rng.normal(size=(3000, size, 3)))
        share = coverage(rotjax.confidence_region(R.astype(np.float32), method=method), truth)
        assert 0.91 <= share < 0.99 if method == "median" else 0.935 <= share <= 0.965


@pytest.mark.exhaustive
def test_small_noise_gives_hotellings_region_at_every_count_and_level(rng, dtype):
    counts = np.array([0, 1, 3, 4, 5, 10, 100])
    w, where = 0.002 * rng.normal(size=(100, 3)), np.arange(100) < counts[:, None]
    region = jax.jit(partial(rotjax.confidence_region, ref.exp(w).astype(dtype), where=where))
    n = counts[3:]
    for level in (2.0**-10, 0.375, 0.5, 0.9375, 1 - 2.0**-14):
        found = region(level=level)
        assert all(np.isnan(x[:3]).all() for x in found)
        close(
            found.limit[3:],
            3 * n / (n - 3) * stats.f.ppf(level, 3, n - 3),
            0,
            2000 * ref.eps(dtype),
        )
    R = ref.exp(w)
    plain = [np.cov(ref.log(ref.karcher_mean(R[:k]).T @ R[:k]).T, ddof=0) / k for k in n]
    close(found.covariance[3:], plain, 1e-10)
    assert all(np.isnan(x).all() for x in region(level=1.5))


@pytest.mark.exhaustive
def test_the_limit_keeps_its_digits_at_a_million_float32_samples():
    R = np.broadcast_to(np.eye(3, dtype=np.float32), (10**6, 3, 3))
    found = rotjax.confidence_region(R, method="projected")
    close(found.limit, 3e6 / 999_997 * stats.f.ppf(0.95, 3, 999_997), 0, 2e-6)
    close(found.covariance, 0, 0)


@pytest.mark.exhaustive
def test_a_median_that_can_slide_has_no_covariance():
    found = rotjax.confidence_region(ref.about_z([0.1, 0.2, 0.4, 0.8]), method="median")
    assert np.isfinite(found.mean).all()
    assert np.isnan(found.covariance).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("size", "noise"),
    [
        (200, [0.003, 0.003, 0.3]),
        (50, [0.03, 0.03, 0.3]),
        (50, [0.003, 0.003, 0.3]),
        (50, [0.003, 0.3, 0.3]),
    ],
)
def test_the_medians_region_holds_for_very_uneven_noise(rng, size, noise):
    truth, frames = ref.uniform(rng, 2, 3000)
    R = truth[:, None] @ ref.exp((noise * rng.normal(size=(3000, size, 3))) @ frames)
    region = rotjax.confidence_region(R.astype(np.float32), method="median")
    assert 0.905 <= coverage(region, truth) < 0.97


@pytest.mark.exhaustive
def test_the_medians_region_turns_with_the_data_and_has_derivatives(rng):
    R, turn = ref.exp([0.05, 0.1, 0.3] * rng.normal(size=(20, 3))), ref.uniform(rng)

    def covariance(R):
        return rotjax.confidence_region(R, method="median").covariance

    close(covariance(R @ turn), turn.T @ covariance(R) @ turn, 1e-13)
    direction = R @ ref.hat(rng.normal(size=(20, 3)))
    slope = (covariance(R + 1e-7 * direction) - covariance(R - 1e-7 * direction)) / 2e-7
    close(hasty.jit(lambda R: jax.jvp(covariance, (R,), (direction,))[1])(R), slope, 1e-7)


@pytest.mark.exhaustive
def test_a_hinge_has_two_semi_axes_of_zero_and_no_negative_variance(rng, dtype):
    axes, offsets = ref.axes(rng, 500), rng.normal(size=(500, 3))
    axes[0], offsets[0] = np.array([1, 2, 2]) / 3, [0.3, -0.2, 0.5]
    t = np.linspace(-0.3, 0.3, 30)
    R = (ref.exp(t[:, None] * axes[:, None]) @ ref.exp(offsets)[:, None]).astype(dtype)
    mean, covariance, limit = rotjax.confidence_region(R)
    semi_axes = jnp.sqrt(limit[:, None] * jnp.linalg.eigvalsh(covariance))
    expected = (3 / 27 * stats.f.ppf(0.95, 3, 27) * t.var()) ** 0.5
    close(semi_axes - np.array([0, 0, expected]), 0, 0.4 * ref.eps(dtype) ** 0.5)
    assert (jnp.linalg.eigvalsh(rotjax.covariance(R, mean)) >= 0).all()
