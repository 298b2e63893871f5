import itertools

import numpy as np
import pytest
import reference as ref
from reference import close, eps

import rotjax

CASES = [(3, "auto"), (3, "svd"), (2, "auto"), (4, "auto"), (7, "svd")]


def spectra(rng, n, count):
    """Signed singular values, with every pattern of ties, near ties and zeros."""
    levels = rng.choice([0, 1e-8, 1e-4, 0.3, 1, 1, 1], (count, n))
    blur = rng.choice([0, 0, 1e-15, 1e-12, 1e-9, 1e-7, 1e-6, 1e-5, 1e-3, 0.1], (count, 1))
    values = np.sort(np.abs(levels + blur * rng.normal(size=(count, n))))[:, ::-1]
    values[:, -1] *= rng.choice([-1, 1], count)
    return values


def assert_minimiser(R, M, tolerance):
    R, M = np.asarray(R, float), np.asarray(M, float)
    close(R.mT @ R - np.eye(R.shape[-1]), 0, tolerance)
    assert (np.linalg.det(R) > 0).all()
    size = np.linalg.norm(M, axis=(-2, -1))
    assert (((ref.project(M) - R) * M).sum((-2, -1)) <= tolerance * size).all()


@pytest.mark.parametrize(("n", "method"), CASES)
def test_the_minimum_is_reached_for_every_spectrum(rng, dtype, n, method):
    count = 60_000 if n == 3 else 2000
    values = spectra(rng, n, count)
    M = (ref.uniform(rng, count, n=n) * values[:, None] @ ref.uniform(rng, count, n=n)).astype(
        dtype
    )
    R = rotjax.project(M, method=method)
    assert_minimiser(R, M, 8 * n * eps(dtype))
    # The answer itself is as good as the gap allows.
    gap = values[:, -2] + values[:, -1]
    error = np.abs(R - ref.project(M)).max((1, 2))
    assert (error * gap <= 32 * n * eps(dtype) * values[:, 0]).all()


def test_every_matrix_of_signs_and_zeros(dtype):
    M = np.array(list(itertools.product([-1, 0, 1], repeat=9)), dtype).reshape(-1, 3, 3)
    assert_minimiser(rotjax.project(M), M, 16 * eps(dtype))


@pytest.mark.parametrize(("n", "method"), CASES[:4])
def test_scale_does_not_matter(rng, dtype, n, method):
    M = rng.uniform(0.5, 1, (8, n, n)) * ref.uniform(rng, 8, n=n).round(1)
    info = np.finfo(dtype)
    scales = np.array([float(info.tiny) * 100, 1e-30, 1, 1e30, float(info.max)])
    found = rotjax.project((scales[:, None, None, None] * M).astype(dtype), method=method)
    close(found, np.broadcast_to(ref.project(M), found.shape), 64 * eps(dtype))


@pytest.mark.parametrize(("n", "method"), CASES[:4])
def test_uniqueness_follows_the_signed_gap(rng, dtype, n, method):
    tails = [(1, 1), (1, 0), (1, -0.5), (1e-3, 0), (1, -1), (0, 0), (0.5, -0.5)]
    values = np.array([[1.0] * (n - 2) + list(tail) for tail in tails])
    M = ref.uniform(rng, 200, 7, n=n) * values[:, None] @ ref.uniform(rng, 200, 7, n=n)
    _, info = rotjax.projected_mean(
        M[..., None, :, :].astype(dtype), method=method, assume_valid=True, return_info=True
    )
    assert (np.asarray(info.unique) == [True] * 4 + [False] * 3).all()
    assert (info.status == rotjax.Status.OK).all()
