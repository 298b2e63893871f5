"""Graphs with outliers, random or in agreement, and the threshold that finds itself."""

import jax
import numpy as np
import pytest
import reference as ref
from graphs import (
    by_least_squares,
    degrees_off,
    errors,
    measured,
    residuals,
    reweighted,
    ring,
    view_graph,
)
from reference import close

from rotjax import Status, graph

pytestmark = pytest.mark.exhaustive


def with_outliers(rng, kind, size=120, degree=30):
    pairs = np.transpose(np.triu_indices(size, 1))
    if kind == "geometric":  # on a sphere, where no node is left with few neighbours
        places = ref.axes(rng, size)
        pairs = pairs[np.argsort(-np.prod(places[pairs], 1).sum(1))]
    edges = {"ring": ring(size, degree // 2), "random": rng.permutation(pairs)}.get(kind, pairs)
    shares = 5 if kind == "hubs" else 2  # as the other nodes have only 16 edges, to the hubs
    edges, truth = edges[: size * degree // 2], ref.uniform(rng, size)
    R, good = measured(rng, truth, edges, np.radians(2)), rng.permutation(len(edges)) % shares > 0
    R[~good] = ref.uniform(rng, (~good).sum())
    return R, edges, good, truth


@pytest.mark.optimized
@pytest.mark.parametrize("kind", ["random", "geometric", "ring", "hubs"])
def test_up_to_half_of_the_edges_may_be_outliers(rng, kind):
    for _ in range(20):
        R, edges, good, truth = with_outliers(rng, kind)
        R = R.astype(np.float32)
        X, info = graph.synchronize(R, edges, 120, threshold=np.radians(10), return_info=True)
        assert info.status == Status.OK
        ideal = reweighted(truth, R[good], edges[good], np.pi, steps=3)
        assert errors(X, truth).mean() < 1.15 * errors(ideal, truth).mean()


def test_the_robust_cost_is_geman_and_mcclures(rng):
    truth, edges, weights = ref.uniform(rng, 7), ring(7, 3), rng.uniform(0.5, 1, 21)
    R = measured(rng, truth, edges, 0.05)
    R[::5] = ref.uniform(rng, 5)
    X = graph.synchronize(R, edges, 7, weights, threshold=0.3)
    close(X, by_least_squares(R, edges, weights, truth, threshold=0.3), 1e-7)


BAND = ring(100, 5)
IS_CHAIN = BAND[:, 0] < BAND[:, 1]


def twenty_bands(rng, planar, noise):
    truth = ref.about_z(rng.uniform(-3, 3, (20, 100))) if planar else ref.uniform(rng, 20, 100)
    axes = [0, 0, 1] if planar else [1, 1, 1]
    return truth, measured(rng, truth, BAND, np.reshape(noise, (-1, 1, 1)) * axes)


def solve(R, threshold, where=True):
    """In batches of one shape, so that the tests share a program for each kind of threshold."""
    where = np.broadcast_to(where, (20, len(BAND)))
    X, info = graph.synchronize(
        R.astype(np.float32), BAND, 100, where=where, threshold=threshold, return_info=True
    )
    assert (info.status == Status.OK).all()
    return np.asarray(X, float)


@pytest.mark.optimized
@pytest.mark.parametrize(
    ("share", "planar", "most"), [(0.1, False, 2), (0.1, True, 2), (0.2, False, 5), (0.2, True, 10)]
)
def test_no_group_settles_on_edges_that_are_flipped_alike(rng, share, planar, most):
    truth, R = twenty_bands(rng, planar, 0.01)
    R[rng.random(R.shape[:2]) < share] *= [-1, -1, 1]
    lost, edges = 0, BAND[IS_CHAIN]
    for X, near, turns in zip(solve(R, 0.05, IS_CHAIN), truth, R[:, IS_CHAIN]):
        found, least = (
            (residuals(x, turns, edges, 1, 0.05) ** 2).sum()
            for x in (X, reweighted(near, turns, edges, 0.05))
        )
        lost += found > least * (1 + 1e-4)
    assert lost <= most


@pytest.mark.optimized
@pytest.mark.parametrize("planar", [False, True])
def test_the_automatic_threshold_is_nearly_as_good_as_the_best(rng, planar):
    ratios = []
    for noise, share in zip(np.radians([0.1, 1, 10]), [0.4, 0, 0.2]):
        truth, R = twenty_bands(rng, planar, noise)
        count = (bad := rng.random(R.shape[:2]) < share).sum()
        R[bad] = ref.about_z(rng.uniform(-3, 3, count)) if planar else ref.uniform(rng, count)
        automatic, *fixed = (
            np.median(errors(solve(R, threshold), truth))
            for threshold in ("auto", 2.5 * noise, 5 * noise, 10 * noise)
        )
        ratios.append(automatic / min(fixed))
    assert np.mean(ratios) < 1.15


def test_the_result_is_a_minimum_for_its_own_threshold(rng):
    _, R = twenty_bands(rng, False, 0.02)
    R[:, ::7] = ref.uniform(rng, 20, 72)
    X = solve(R, "auto")
    thresholds = np.asarray(graph.auto_threshold(X, R, BAND))
    assert ((thresholds > 0.03) & (thresholds < 0.1)).all()
    moved = [np.abs(reweighted(*x, BAND, t, 1) - x[0]).max() for *x, t in zip(X, R, thresholds)]
    assert np.sort(moved)[-3] < 1e-5  # two thresholds may each lead to the other


def test_exact_data_and_a_tree_are_ordinary(rng):
    truth, R = twenty_bands(rng, False, 0)
    where = np.ones((20, 500), bool)
    where[:5] = np.arange(500) < 99
    R[10:, ::7] = ref.uniform(rng, 10, 72)
    X = solve(R, "auto", where)
    close(X, truth[:, :1].mT @ truth, 2e-5)
    close(graph.auto_threshold(*map(np.float32, (X, R)), BAND, where=where), 2**-11.5, 1e-9)


def test_the_threshold_of_a_solution_follows_its_definition(rng):
    truth, edges = ref.uniform(rng, 7, 40), np.concatenate([ring(20, 9), ring(20, 9) + 20])
    R, where = (
        measured(rng, truth, edges, np.geomspace(1e-5, 0.1, 7)[:, None, None]),
        np.ones((7, 360), bool),
    )
    X, where[0, :9], R[0, :9] = truth.copy(), False, np.nan
    X[1, 20:], X[4], X[5, 3], R[6, 0] = np.nan, np.nan, 0, -R[6, 0]
    found = graph.auto_threshold(X, R, edges, where=where)
    assert np.isnan(found[4:]).all()
    for k, dropped in enumerate([38, 19, 38, 38]):
        kept = where[k] & np.isfinite(X[k, edges[:, 0], 0, 0])
        i, j = edges[kept].T
        angles = np.sort(ref.angle_between(X[k, i] @ R[k, kept], X[k, j]))[dropped:]
        close(found[k], 3 * np.quantile(angles, 0.1, method="inverted_cdf"), 0, 0.091)
    close(jax.jit(jax.grad(graph.auto_threshold, 1))(truth[2], R[2], edges), 0, 0)


@pytest.mark.parametrize(
    ("name", "most"), [("lu_sphinx", [0.34, 0.25]), ("ellis_island", [2.1, 0.45])]
)
def test_real_photo_collections_need_no_threshold(data, name, most):
    given = view_graph(data, name)
    X, info = graph.synchronize(
        given["R"], given["edges"], len(given["truth"]), threshold="auto", return_info=True
    )
    assert info.status == Status.OK
    assert (np.less_equal(degrees_off(X, given["truth"]), most)).all()
