"""Graphs whose edges have information matrices."""

import hasty
import jax
import numpy as np
import pytest
import reference as ref
from differences import check_forward_over_reverse
from graphs import by_least_squares, degrees_off, errors, measured, residuals, ring, view_graph
from reference import close

import rotjax
from rotjax import Status, graph

pytestmark = pytest.mark.exhaustive
EDGES = np.concatenate([ring(6), [[0, 3], [1, 4], [1, 4], [5, 2], [2, 5], [3, 0]]])


def roots(rng, *shape, decades=1):
    """L with H = LLᵀ."""
    return ref.uniform(rng, *shape) * 10 ** rng.uniform(-decades, 0, (*shape, 1, 3))


def cost(X, R, L, edges=EDGES, weights=1):
    return (residuals(np.asarray(X, float), R, edges, weights, information=L) ** 2).sum()


def solve(R, H, weights=1.0):
    """In batches of one shape, so that the tests share a program."""
    weights = np.broadcast_to(weights, (8, 12))
    return graph.synchronize(R, EDGES, 6, weights, information=H, return_info=True)


def test_each_graph_is_an_independent_solvers_minimum_and_is_certified(rng):
    truth, weights, L = ref.uniform(rng, 8, 6), rng.uniform(0.1, 2, (8, 12)), roots(rng, 8, 12)
    L[0], L[1], L[2, 6], L[3, 7, :, 0], L[4, 8, :, :2] = np.eye(3), 1e9 * L[1], 0, 0, 0
    R = measured(rng, truth, EDGES, 0.05)
    X, info = solve(R, L @ L.mT, weights)
    assert (info.status == Status.OK).all()
    for k in range(8):
        close(X[k], by_least_squares(R[k], EDGES, weights[k], truth[k], information=L[k]), 1e-7)
    bounds = graph.certify(X, R, EDGES, weights, information=L @ L.mT)
    assert (bounds < 1e-6 * np.array([cost(*x) for x in zip(X, R, L)])).all()


def test_a_bad_matrix_spoils_its_graph_alone_and_rounding_none(rng):
    R = np.repeat(measured(rng, ref.uniform(rng, 1, 6), EDGES, 0.1), 8, 0)
    H, weights, frame = np.tile(np.eye(3), (8, 12, 1, 1)), np.ones((8, 12)), ref.uniform(rng)
    H[1:4, 7] = frame * [[[1, 1, -1e-3]], [[1, 0, -1]], [[1, 1, -1e-7]]] @ frame.T
    H[4, 7, 0, 1], H[5, 7], H[6, 7], R[6, 7], weights[[0, 5], 7] = np.inf, np.nan, 0, np.nan, 0
    H[7, 7], weights[7, 7] = -np.eye(3), -1
    X, info = solve(R, H, weights)
    assert info.status.tolist() == [0, *[Status.BAD_WEIGHT] * 2, 0, Status.BAD_WEIGHT, 0, 0, 4]
    assert np.isnan(X[info.status > 0]).all()
    close(X[5:7], [X[0]] * 2, 1e-13)
    bounds = graph.certify(np.stack([X[0]] * 8), R, EDGES, weights, information=H)
    assert np.isnan(bounds).tolist() == (info.status > 0).tolist()


@pytest.mark.parametrize("noise", [0.05, 0.4])
def test_the_certificate_never_understates(rng, noise):
    """The least cost is the best of several starts of an independent solver, and of rotjax."""
    truth, L = ref.uniform(rng, 8, 6), roots(rng, 8, 12)
    L[::2, 6, :, 0] = 0
    R = measured(rng, truth, EDGES, noise)
    best, _ = solve(R, L @ L.mT)
    ends = [
        [
            by_least_squares(r, EDGES, 1, x, information=root)
            for x in (near, *ref.uniform(rng, 2, 6))
        ]
        for near, r, root in zip(truth, R, L)
    ]
    bent = [best @ ref.exp(x * rng.normal(size=(8, 6, 3))) for x in np.geomspace(1e-6, 1, 19)]
    tried = [*np.swapaxes(ends, 0, 1), best, *bent]
    costs = np.array([[cost(*x) for x in zip(X, R, L)] for X in tried])
    gaps = costs - costs.min(0)
    bounds = np.array([graph.certify(X, R, EDGES, information=L @ L.mT) for X in tried])
    assert (bounds >= gaps - 1e-14).all()
    assert np.isfinite(bounds[3:10]).mean() > (0.9 if noise < 0.1 else 0.2)


def test_a_twisted_ring_is_not_certified(rng):
    R, edges, L = np.tile(np.eye(3), (20, 1, 1)), ring(20), np.diag([1, 0.2, 0.5])
    wound = ref.about_z(np.arange(20) * np.pi / 10)
    L = np.broadcast_to(L, R.shape)
    close(by_least_squares(R, edges, 1, wound, information=L), wound, 1e-7)
    assert graph.certify(wound, R, edges, information=L[0] ** 2) >= cost(wound, R, L, edges)
    assert graph.certify(R, R, edges, information=L[0] ** 2) < 1e-12


def with_gravity(rng, truth, R, edges, noise, weight):
    """The world is one more node. Its edges have any heading."""
    known = np.flatnonzero(np.isfinite(truth).all((1, 2)))
    seen = truth[known] @ ref.exp(noise * rng.normal(size=(len(known), 3)))
    L = weight**0.5 * (np.eye(3) - seen[:, 2, :, None] * seen[:, 2, None])
    return (
        np.concatenate([R, ref.about_z(rng.uniform(-3, 3, len(known))) @ seen]),
        np.concatenate([edges, np.c_[0 * known + len(truth), known]]),
        np.concatenate([np.broadcast_to(np.eye(3), R.shape), L]),
    )


@pytest.mark.parametrize(("size", "dtype"), [(30, np.float64), (1000, np.float32)])
def test_a_heading_that_nothing_fixes_is_ordinary(rng, size, dtype):
    truth, chain = ref.uniform(rng, size), ring(size, 2)
    for noise in (0, 1e-3, 0.01, 0.03):
        R, edges, L = with_gravity(rng, truth, measured(rng, truth, chain, noise), chain, noise, 1)
        H = (L @ L.mT).astype(dtype)
        X, info = graph.synchronize(
            R.astype(dtype), edges, size + 1, information=H, anchor=size, return_info=True
        )
        assert info.status == Status.OK
        close(X[:size, 2], truth[:, 2], 4 * noise + 1e-5)
        assert errors(X[:size], truth).mean() < noise * size**0.5 + 1e-4
        bound = graph.certify(X, R, edges, information=L @ L.mT)
        assert bound < 1e-3 * cost(X, R, L, edges) + (2e-9 + ref.eps(dtype)) * size


def test_the_threshold_applies_to_the_matrix_at_unit_size(rng):
    truth, edges, L = ref.uniform(rng, 7), ring(7, 3), roots(rng, 21, decades=0.5)
    R, L = measured(rng, truth, edges, 0.03), L * rng.uniform(5, 10, (21, 1, 1))
    R[::5] = ref.uniform(rng, 5)
    X = graph.synchronize(R, edges, 7, information=L @ L.mT, threshold=0.2)
    close(X, by_least_squares(R, edges, 1, truth, threshold=0.2, information=L), 1e-7)


def test_derivatives_flow_to_the_information_beside_a_free_heading(rng):
    truth = ref.uniform(rng, 6)
    R, edges, L = with_gravity(rng, truth, measured(rng, truth, EDGES, 0.1), EDGES, 0.1, 1)
    L[:12] = roots(rng, 12, decades=0.5)

    def nodes(w, change, gain):
        turn = rotjax.exp(w)  # of gravity as a camera sees it too, so that the heading stays free
        H = (gain[:, None, None] * (turn.mT @ L @ L.mT @ turn)).at[:12].add(change)
        return graph.synchronize(R @ turn, edges, 7, information=H)[:6]

    arguments = [np.zeros((18, 3)), np.zeros((12, 3, 3)), rng.uniform(1, 2, 18)]
    check_forward_over_reverse(nodes, arguments, rng, jit=hasty.jit)


def test_a_matrix_of_zeros_has_its_derivative_and_a_masked_one_has_none(rng):
    L, R = roots(rng, 12), measured(rng, ref.uniform(rng, 6), EDGES, 0.1)
    H, weights, direction = L @ L.mT, np.ones(12), np.zeros((12, 3, 3))
    direction[6], H[6], H[7], weights[7] = H[6], 0, np.nan, 0

    @jax.jit
    @jax.value_and_grad
    def loss(H):
        return graph.synchronize(R, EDGES, 6, weights, information=H)[:, 0, 1].sum()

    value, gradient = loss(H)
    close((gradient * direction).sum(), (loss(H + 1e-8 * direction)[0] - value) / 1e-8, 1e-6, 1e-5)
    close(gradient[7], 0, 0)


def test_the_cameras_round_a_sphinx_are_certified(data):
    given = view_graph(data, "lu_sphinx")
    R, edges, H = given["R"], given["edges"], given["information"]
    X = graph.synchronize(R, edges, 70, information=H)
    assert degrees_off(X, given["truth"])[0] <= 0.31
    least = cost(X, R, np.linalg.cholesky(H), edges)
    assert graph.certify(X, R, edges, information=H) < 1e-9 * least


def test_gravity_helps_on_ellis_island(rng, data):
    given = view_graph(data, "ellis_island")
    truth = given["truth"]
    R, edges, L = with_gravity(rng, truth, given["R"], given["edges"], np.radians(0.5), 30)
    X, info = graph.synchronize(
        R, edges, 248, information=L @ L.mT, threshold="auto", anchor=247, return_info=True
    )
    assert info.status == Status.OK
    assert np.less_equal(degrees_off(X[:247], truth), [1.1, 0.45]).all()


@pytest.mark.exhaustive
@pytest.mark.optimized
@pytest.mark.parametrize("threshold", ["auto", 0.25])
def test_sharp_information_loses_no_graph_to_outliers(rng, threshold):
    edges, truth = ring(30, 4), ref.uniform(rng, 20, 30)
    deviations = np.array([0.05, 0.05, 1]) * np.stack(
        [np.ones(20), np.ones(20), np.geomspace(1e-4, 5e-3, 20)], -1
    )
    R = measured(rng, truth, edges, deviations[:, None])
    R[:, ::10] = ref.uniform(rng, 20, 12)
    H = (np.eye(3) / deviations[:, None] ** 2)[:, None]
    X, info = graph.synchronize(
        R.astype(np.float32), edges, 30, information=H, threshold=threshold, return_info=True
    )
    assert (info.status == Status.OK).all()
    assert np.degrees(errors(X, truth).max()) < 5
