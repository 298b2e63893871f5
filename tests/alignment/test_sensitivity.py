import mpmath
import numpy as np
import pytest
import reference as ref
from reference import close
from scipy.spatial.transform import Rotation

import rotjax


def scipys(target, source, weights=None):
    return Rotation.align_vectors(target, source, weights, return_sensitivity=True)[2]


@pytest.mark.exhaustive
def test_it_is_scipys_also_when_padded_and_with_weights_of_zero(rng):
    for count in (2, 3, 11):
        target, source = rng.normal(size=(2, count, 3))
        weights = 100 * rng.random(count) * (np.arange(count) != 2)
        for given in (None, weights):
            found = rotjax.align_sensitivity(target, source, given)
            close(found, scipys(target, source, given), 0, 1e-11)


def test_it_is_the_covariance_of_the_error_in_the_targets_frame(rng):
    source, truth, sigmas = rng.normal(size=(4, 3)), ref.uniform(rng), 1e-3 * np.arange(1, 5)
    target = source @ truth.T + sigmas[:, None] * rng.normal(size=(20_000, 4, 3))
    errors = ref.log(ref.project((target.mT / sigmas**2) @ source) @ truth.T)
    found = rotjax.align_sensitivity(target[0], source, sigmas**-2) / np.mean(sigmas**-2)
    close(np.linalg.solve(found, np.cov(errors.T)), np.eye(3), 0.06)


@pytest.mark.exhaustive
def test_a_dominant_pair_costs_no_digits_and_a_free_axis_gives_nan(rng):
    source = rng.normal(size=(4, 3, 3)).astype(np.float32)
    target = np.float32(source @ ref.uniform(rng, 4) + 0.01 * rng.normal(size=source.shape))
    weights = np.array([[1e7, 1, 2], [1, 0, 0], [np.inf, 1, 1], [1, 1, 1]])
    source[3] = source[3, 0] * [[1], [2], [-4]]
    found = np.asarray(rotjax.align_sensitivity(target, source, weights))
    assert np.isnan(found[1:]).all()

    B = mpmath.matrix(target[0].T.tolist()) * mpmath.diag(weights[0].tolist())
    U, values, _ = mpmath.svd_r(B * mpmath.matrix(source[0].tolist()))
    S = U * mpmath.diag(values) * U.T
    expected = (sum(S[k, k] for k in range(3)) * mpmath.eye(3) - S) ** -1 * weights[0].mean()
    close(found[0], np.array(expected.tolist(), float), 0, 1e-4)
