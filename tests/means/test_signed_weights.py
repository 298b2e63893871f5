"""Sigma points, whose large weights of both signs must not throw a mean far from them."""

import numpy as np
import pytest
import reference as ref
from marks import cases
from reference import close
from scipy.linalg import expm

import rotjax
from rotjax import Status, quat


def of_quaternions(mean):
    def on_matrices(R, weights, **options):
        q, info = mean(ref.quat(R).astype(R.dtype), weights, **options)
        return rotjax.from_quat(q), info

    return on_matrices


MEANS = {
    "projected": (rotjax.projected_mean, 3),
    "karcher": (rotjax.karcher_mean, 3),
    "projected-unchecked": (lambda *x, **y: rotjax.projected_mean(*x, assume_valid=True, **y), 3),
    "projected-svd": (lambda *x, **y: rotjax.projected_mean(*x, method="svd", **y), 3),
    "projected-quat": (of_quaternions(quat.projected_mean), 3),
    "karcher-quat": (of_quaternions(quat.karcher_mean), 3),
    "projected-2": (rotjax.projected_mean, 2),
    "projected-4": (rotjax.projected_mean, 4),
    "karcher-4": (rotjax.karcher_mean, 4),
}


@pytest.mark.parametrize("name", cases(MEANS, "projected karcher"))
def test_sigma_points_give_their_centre_or_are_refused(rng, name):
    """The first set is 0 and ±0.175 about z, under the weights −99, 50 and 50."""
    (mean, n), count = MEANS[name], 100
    spread, outer = rng.uniform(0.05, 5, count), rng.choice([30, 100], count)
    W = rng.normal(size=(count, 3, n, n)) * rng.uniform(size=(count, 3, 1, 1))
    W[0], spread[0], outer[0] = np.eye(n, k=-1) * (np.arange(n) == 0), 1.75, 100
    W = W - W.mT
    W *= (spread / np.sqrt(outer * (W**2).sum((2, 3)).mean(1) / 2))[:, None, None, None]
    centres = ref.uniform(rng, count, n=n)
    R = centres[:, None] @ expm(np.concatenate([0 * W[:, :1], W, -W], 1))
    weights = np.c_[1 - outer, np.outer(outer / 6, np.ones(6))].astype(np.float32)

    found, info = mean(R.astype(np.float32), weights, signed_weights=True, return_info=True)
    found, status = np.asarray(found), np.asarray(info.status)
    ok, refused = status == Status.OK, status == Status.BAD_WEIGHT
    close(found[ok], centres[ok], 1e-3)
    assert (ok | refused).all()
    assert np.isnan(found[refused]).all()
    assert ok[spread < (2 if "karcher" in name else 1)].all()
    assert refused.any()


@pytest.mark.exhaustive
def test_weights_that_may_be_negative_but_are_not_refuse_no_tie():
    R = np.array([np.eye(3), np.diag([1, -1, -1.0]), np.diag([-1, 1, -1.0])])
    for mean in (rotjax.projected_mean, rotjax.karcher_mean):
        _, info = mean(R, [1, 1, 0], signed_weights=True, return_info=True)
        assert info.status == Status.OK
