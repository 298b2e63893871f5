from functools import partial

import jax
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
@pytest.mark.parametrize("method", cases(["karcher", "projected", "median"], "karcher median"))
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
