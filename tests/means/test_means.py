from functools import partial

import jax
import numpy as np
import pytest
import reference as ref
from marks import cases
from reference import close, eps

import rotjax
from rotjax import Status

MEANS = {
    "projected": (rotjax.projected_mean, ref.projected_mean),
    "svd": (partial(rotjax.projected_mean, method="svd"), ref.projected_mean),
    "karcher": (rotjax.karcher_mean, ref.karcher_mean),
    "newton": (partial(rotjax.karcher_mean, method="newton"), ref.karcher_mean),
}
both = pytest.mark.parametrize("mean", [rotjax.projected_mean, rotjax.karcher_mean])


@pytest.mark.parametrize("name", MEANS)
def test_agrees_with_an_independent_solver(rng, dtype, name):
    mean, reference = MEANS[name]
    spreads = (1e-6, 1e-3, 0.1, 0.3, 0.6)
    R = np.concatenate([ref.cloud(rng, 200, 25, spread=s) for s in spreads]).astype(dtype)
    weights = rng.random(25)
    found, info = mean(R, weights, return_info=True)
    assert found.dtype == dtype
    assert (info.status == Status.OK).all()
    found = np.asarray(found, float)
    if name in ("karcher", "newton"):
        close(info.residual, 0, 8 * eps(dtype))
    else:
        S = found.mT @ np.average(R, 1, weights)
        close(info.residual, np.linalg.norm(S - S.mT, axis=(1, 2)) / 8**0.5, 4 * eps(dtype))
    close(
        ref.angle_between(found, reference(R, weights)), 0, 2e-6 if dtype == np.float32 else 1e-12
    )


@both
def test_invariances(rng, mean):
    R, G, weights = ref.cloud(rng, 30, 9), ref.uniform(rng, 30), rng.random(9)
    center, order = np.asarray(mean(R, weights)), rng.permutation(9)
    close(mean(R[:, order], weights[order]), center, 1e-14)
    close(mean(G[:, None] @ R, weights), G @ center, 1e-14)
    close(mean(R @ G[:, None], weights), center @ G, 1e-14)
    close(mean(R.mT, weights), center.mT, 1e-14)
    for scale in (1e-300, 1e307):
        close(mean(R, scale * weights), center, 1e-14)


def test_both_means_of_two_are_the_midpoint(rng):
    R = ref.uniform(rng, 200, 1) @ ref.exp(rng.uniform(0, 1.5, (200, 2, 1)) * ref.axes(rng, 200, 2))
    midpoint = R[:, 0] @ ref.exp(ref.log(R[:, 0].mT @ R[:, 1]) / 2)
    close(rotjax.projected_mean(R), midpoint, 1e-13)
    close(rotjax.karcher_mean(R), midpoint, 1e-14)


@both
def test_axis_weights_and_where(rng, mean):
    reference = ref.projected_mean if mean is rotjax.projected_mean else ref.karcher_mean
    R, weights = ref.cloud(rng, 4, 4), rng.random(4)
    close(mean(R.swapaxes(0, 1), weights, axis=0), reference(R, weights), 1e-14)
    # Weights may add batch axes of their own.
    table, keep = rng.random((2, 1, 4)), np.array([True, False, True, True])
    expected = [reference(R[:, keep], row[0, keep]) for row in table]
    R[:, 1] = np.nan
    close(mean(R, table, axis=1, where=keep), expected, 1e-14)


@pytest.mark.parametrize(
    "name",
    cases(["projected_mean", "log_mean", "geodesic_median", "robust_mean"], "projected_mean"),
)
def test_several_axes_are_one_flattened_axis(rng, name):
    mean = getattr(rotjax, name)
    R, weights = ref.cloud(rng, 270, spread=0.15).reshape(9, 3, 10, 3, 3), rng.random((9, 1, 10))
    flat = np.moveaxis(R, 1, 0).reshape(3, 90, 3, 3)
    close(mean(R, weights, axis=(2, 0)), mean(flat, weights.ravel()), 1e-13)
    if name == "projected_mean":  # the others read `axis` in the same way
        close(mean(R, axis=None), mean(R.reshape(-1, 3, 3)), 1e-13)


@pytest.mark.exhaustive
def test_several_axes_of_quaternions_and_poses(rng):
    R, t = ref.cloud(rng, 12), rng.normal(size=(12, 3))
    found = rotjax.rigid.mean(ref.pose(R, t).reshape(3, 4, 4, 4), axis=None)
    close(found, ref.pose(ref.projected_mean(R), t.mean(0)), 1e-14)
    weights = rng.random(4)
    found = rotjax.quat.projected_mean(ref.quat(R).reshape(3, 4, 4), weights, axis=[0, 1])
    close(found, ref.quat(ref.projected_mean(R, np.tile(weights, 3))), 1e-14)


@pytest.mark.exhaustive
@both
def test_signed_weights_of_an_unscented_filter(rng, dtype, mean):
    """Sigma points, at α = 0.1, that have passed through a curved map."""
    offsets = 0.03**0.5 * 0.3 * np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)])
    weights = np.array([-99, *[100 / 6] * 6])
    R = ref.uniform(rng, 50, 1) @ ref.exp(offsets + offsets**2 @ rng.normal(size=(50, 3, 3)))
    reference = ref.projected_mean if mean is rotjax.projected_mean else ref.karcher_mean
    found, info = mean(R.astype(dtype), weights, signed_weights=True, return_info=True)
    assert (info.status == Status.OK).all()
    assert (info.unique == (mean is rotjax.projected_mean)).all()
    close(found, reference(R, weights), 4 * 199 * eps(dtype))


@both
def test_signed_weights_extrapolate_and_need_a_positive_sum(mean):
    weights = [[-1, 2], [-10, 11], [1, -1], [1, -2], [1, -1 + 1e-15], [0, 0], [1, -np.inf]]
    found, info = mean(ref.about_z([[0, 0.25]]), weights, signed_weights=True, return_info=True)
    assert info.status.tolist() == [0, 0, *[Status.BAD_WEIGHT] * 3, Status.NO_SAMPLES, 4]
    assert np.isnan(found[2:]).all()
    if mean is rotjax.karcher_mean:
        close(found[:2], ref.about_z([0.5, 2.75]), 1e-13)
    else:
        close(
            found[:2], [ref.projected_mean(ref.about_z([0, 0.25]), x) for x in weights[:2]], 1e-13
        )


@both
def test_status_names_each_failure_and_spares_the_rest(rng, mean):
    R, weights, where = ref.cloud(rng, 11, 4), np.ones((11, 4)), np.ones((11, 4), bool)
    R[1, 0], R[2, 0], R[3, 0] = np.nan, -R[2, 0], 1.2 * R[3, 0]
    weights[4, 1], weights[5, 1], weights[6, 1], weights[7], where[8] = -1, np.nan, np.inf, 0, False
    R[9, 0], weights[9, 0] = np.inf, 0
    R[10, 0], weights[10, 0], where[10, 0] = 0, np.nan, False
    found, info = mean(R, weights, where=where, return_info=True)
    names = ["OK"] + ["BAD_SAMPLE"] * 3 + ["BAD_WEIGHT"] * 3 + ["NO_SAMPLES"] * 2 + ["OK"] * 2
    assert [Status(int(code)).name for code in info.status] == names
    assert np.isnan(found[1:9]).all()
    assert not info.unique[1:9].any()
    close(found[9:], mean(R[9:, 1:]), 1e-14)


def test_assume_valid_takes_any_finite_matrices(rng):
    M = rng.normal(size=(3, 6, 3, 3))
    expected = ref.project(M.sum(1))
    M[2, 0, 0, 0] = np.inf
    found, info = rotjax.projected_mean(M, assume_valid=True, return_info=True)
    close(found[:2], expected[:2], 1e-13)
    assert np.isnan(found[2]).all()
    assert info.status.tolist() == [Status.OK, Status.OK, Status.BAD_SAMPLE]
    masked = rotjax.projected_mean(M, where=np.arange(6) > 0, assume_valid=True)
    close(masked, ref.project(M[:, 1:].sum(1)), 1e-13)


@pytest.mark.parametrize("n", [2, 4, 6])
def test_projected_mean_in_n_dimensions(rng, n):
    R, weights = ref.uniform(rng, 40, 5, n=n), rng.random(5)
    expected = ref.projected_mean(R, weights)
    R[0, 0, 0] *= -1
    R[1, 0] *= 1.2
    R[2] += rng.uniform(-0.01, 0.01, (5, n, n))
    found, info = rotjax.projected_mean(R, weights, return_info=True)
    assert info.status.tolist() == [Status.BAD_SAMPLE] * 2 + [Status.OK] * 38
    close(found[3:], expected[3:], 1e-12)


def test_a_set_does_not_depend_on_its_neighbours(rng):
    easy, hard = ref.cloud(rng, 16, 8, spread=0.05), ref.uniform(rng, 16, 8)
    hard[0], hard[5] = np.nan, easy[5]
    solve = partial(rotjax.karcher_mean, tol=1e-6, return_info=True)
    among_easy, among_hard = solve(easy), solve(hard)
    assert among_hard[1].iterations.max() > 3 * among_easy[1].iterations[5]
    for a, b in zip(jax.tree.leaves(among_easy), jax.tree.leaves(among_hard)):
        np.testing.assert_array_equal(a[5], b[5])


def test_an_unfinished_search_returns_its_last_iterate(rng):
    R, init = ref.cloud(rng, 10, spread=0.7), ref.uniform(rng)
    expected = init
    for steps in range(3):
        found, info = rotjax.karcher_mean(R, init=init, max_iter=steps, return_info=True)
        pull = ref.log(expected.T @ R).mean(0)
        close(found, expected, 1e-14)
        close(info.residual, np.linalg.norm(pull), 1e-14)
        assert (info.status, info.iterations, info.unique) == (Status.NOT_CONVERGED, steps, False)
        expected = expected @ ref.exp(pull)
    found, info = rotjax.karcher_mean(R, init=-init, max_iter=2, return_info=True)
    assert np.isnan(found).all()
    assert info.status == Status.BAD_SAMPLE


@pytest.mark.exhaustive
def test_both_methods_converge_on_spread_sets_and_newton_sooner(rng, dtype):
    R = ref.uniform(rng, 2000, 12).astype(dtype)
    iterations = {}
    for method in ("fixed_point", "newton"):
        found, info = rotjax.karcher_mean(R, method=method, return_info=True)
        assert (info.status == Status.OK).all()
        close(ref.log(np.asarray(found).mT[:, None] @ R).mean(1), 0, 16 * eps(dtype))
        iterations[method] = info.iterations.mean()
    assert iterations["newton"] < iterations["fixed_point"] / 2


def test_opposite_logarithms_of_a_half_turn_do_not_fake_a_minimum():
    found = rotjax.karcher_mean(ref.about_z([0, 0, 0, np.pi, -np.pi]))
    close(rotjax.angle(found), 2 * np.pi / 5, 1e-14)


@pytest.mark.exhaustive
@pytest.mark.cpu_compiler  # which adds a joint reduction in sequence, where a GPU adds a tree
@both
@pytest.mark.optimized
def test_ten_million_float32_samples_keep_their_accuracy(rng, mean):
    base = ref.cloud(rng, 1000).astype(np.float32)
    reference = ref.projected_mean if mean is rotjax.projected_mean else ref.karcher_mean
    # Runs of equal samples make rounding errors add up instead of cancelling.
    R = jax.numpy.repeat(base, 10_000, axis=0)
    assert ref.angle_between(mean(R), reference(base)) < 2e-6
    method = mean.__name__.removesuffix("_mean")
    found = rotjax.segment_mean(R, np.zeros(len(R), np.int32), 1, method=method)
    assert ref.angle_between(found[0], reference(base)) < 2e-6


def test_log_mean_and_covariance_match_their_definitions(rng):
    R, weights = ref.cloud(rng, 3, 10), rng.random(10)
    close(rotjax.log_mean(R, weights), ref.exp(np.average(ref.log(R), 1, weights)), 1e-14)
    center = ref.karcher_mean(R)
    w = ref.log(center.mT[:, None] @ R)
    expected = np.average(w[..., None] * w[..., None, :], 1, weights)
    close(rotjax.covariance(R, center, weights), expected, 1e-14)


@pytest.mark.parametrize("s", [1, 0.5, -0.2, 1e-3, 1e-12])
def test_power_mean_matches_its_definition(rng, dtype, s):
    R, weights = ref.exp(0.4 + 0.5 * rng.normal(size=(20, 10, 3))), rng.random(10)
    if abs(s) > 1e-6:
        powers = ref.quat(ref.exp(s * ref.log(R)))
        q = np.linalg.eigh(powers.mT * weights @ powers)[1][..., -1]
        for _ in range(2):  # the small components, to their own precision
            q = ((powers @ q[..., None]) * weights[:, None] * powers).sum(1)
        expected = ref.exp(ref.log(ref.from_quat(q)) / s)
    else:
        expected = ref.exp(np.average(ref.log(R), 1, weights))
    close(rotjax.power_mean(R.astype(dtype), s, weights), expected, 16 * eps(dtype))


@pytest.mark.parametrize("s", [0, 1.01, -2, np.nan])
def test_power_mean_rejects_other_exponents(rng, s):
    R = ref.cloud(rng, 3)
    with pytest.raises(ValueError, match="`s`"):
        rotjax.power_mean(R, s)
    assert np.isnan(jax.jit(rotjax.power_mean)(R, float(s))).all()
