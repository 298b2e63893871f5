"""`OK` means a local minimum, for every solver: by an independent solver and by the Hessian.

The inputs are those on which a small gradient misleads: exact symmetries, weights over many
decades, samples that nearly coincide, and long thin graphs.
"""

import itertools
from functools import partial

import jax
import numpy as np
import pytest
import reference as ref
from marks import cases
from reference import close, eps
from scipy import linalg
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import rotjax
from rotjax import Status, graph, symmetry

CUBE = Rotation.create_group("O").as_matrix().round()
FLIP = ref.exp([[0, 0, 0], [0, 0, np.pi]]).round()


def hard_sets(rng, dtype, count=16):
    """Sets of six weighted samples, `count` of each kind."""
    shape = (count, 6)
    whole, decades = rng.integers(3, size=shape) + np.eye(6)[0], 10 ** rng.uniform(-6, 0, shape)
    turns = ref.about_z(2 * np.pi / rng.choice([2, 3, 6], (count, 1)) * np.arange(6))
    crowded = ref.cloud(rng, *shape)
    crowded[:, 1:3] = crowded[:, :1] @ ref.exp(10 * eps(dtype) * rng.normal(size=(count, 2, 3)))
    balanced = crowded[:, :1] @ ref.exp([[0, 0, -0.6], [0, 0, 0.3], [0, 0.01, 0.3]])
    kinds = [
        (rng.choice(CUBE, shape), whole),
        (ref.about_z(np.pi / 6 * rng.integers(12, size=shape)), whole),
        (turns @ ref.uniform(rng, count, 1) @ turns.mT, np.ones(shape)),
        (turns @ ref.uniform(rng, count, 1), np.ones(shape)),
        (ref.cloud(rng, *shape, spread=1), decades),
        (np.concatenate([crowded[:, :3], balanced], 1), [0.3, 0.3, 0.3, 1, 1, 1] + 0 * whole),
    ]
    return (np.concatenate(x).astype(dtype) for x in zip(*kinds))


def angles(X, R):
    M = X.T @ R
    sines = np.linalg.norm(M - M.mT, axis=(-2, -1)) / 8**0.5
    return np.arctan2(sines, (np.trace(M, axis1=-2, axis2=-1) - 1) / 2)


def tilts(X, R):
    return np.arctan2(np.linalg.norm(np.cross(X[:, 0], R[..., 0]), axis=-1), R[..., 0] @ X[:, 0])


def fused(R, weights, return_info):
    information = weights[..., None, None] * np.diag([1, 0.1, 0.01])
    (mean, _), info = rotjax.fuse(R, information=information, return_info=return_info)
    return mean, info


MEANS = {
    "fused": (fused, lambda X, R: ref.log(X.T @ R) ** 2 @ [1, 0.1, 0.01]),
    "projected": (rotjax.projected_mean, lambda X, R: np.sin(angles(X, R) / 2) ** 2),
    "karcher": (partial(rotjax.karcher_mean, init=np.eye(3)), lambda X, R: angles(X, R) ** 2),
    "newton": (partial(rotjax.karcher_mean, method="newton"), lambda X, R: angles(X, R) ** 2),
    "geodesic_median": (rotjax.geodesic_median, angles),
    "chordal_median": (rotjax.chordal_median, lambda X, R: np.sin(angles(X, R) / 2)),
    "robust": (
        partial(rotjax.robust_mean, threshold=np.pi / 2),
        lambda X, R: np.minimum(angles(X, R), np.pi / 2),
    ),
    "symmetric": (
        lambda R, *x, **named: symmetry.mean(R, FLIP, *x, starts=1, **named),
        lambda X, R: angles(X, R[:, None] @ FLIP).min(1) ** 2,
    ),
    "axial": (
        lambda R, *x, **named: symmetry.mean(R, symmetry.axial([1, 0, 0]), *x, **named),
        lambda X, R: tilts(X, R) ** 2,
    ),
}


def assert_no_descent(cost, size, dtype, label):
    """Of a function of a step from the result."""
    # A larger simplex could step over a ridge beside a true minimum.
    simplex = 2e-5 * np.vstack([np.zeros(size), np.eye(size)])
    options = {"initial_simplex": simplex, "xatol": 2e-7, "fatol": 1e-9, "maxfev": 100 * size}
    least = minimize(cost, np.zeros(size), method="Nelder-Mead", options=options).fun
    assert cost(np.zeros(size)) - least <= 64 * eps(dtype), label
    steps = 1e-4 * np.eye(size)
    hessian = [
        [cost(a + b) - cost(a - b) - cost(b - a) + cost(-a - b) for a in steps] for b in steps
    ]
    # At a cone these differences are no quadratic form, so the cost itself must confirm the bend.
    lowest = 1e-4 * np.linalg.eigh(hessian)[1][:, 0]
    assert (cost(lowest) + cost(-lowest) - 2 * cost(0 * lowest)) / 1e-8 > -0.02, label


def assert_local_minima(found, R, weights, loss, least_share=0.95):
    (means, info), dtype = jax.device_get(found), R.dtype
    assert (info.status == Status.OK).mean() >= least_share
    assert set(info.status.tolist()) <= {Status.OK, Status.NOT_CONVERGED}
    means, R, size = ref.project(means), ref.project(R), R.shape[-1]
    upper = np.triu_indices(size, 1)

    def cost(k, step):
        W = np.zeros((size, size))
        W[upper] = step / 2
        X = means[k] @ np.linalg.solve(np.eye(size) - W + W.T, np.eye(size) + W - W.T)
        return weights[k] @ loss(X, R[k]) / np.abs(weights[k]).sum(dtype=float)

    for k in np.flatnonzero(info.status == Status.OK):
        assert_no_descent(partial(cost, k), len(upper[0]), dtype, k)


@pytest.mark.parametrize("name", cases(MEANS, "karcher"))
def test_a_mean(rng, dtype, name):
    (R, weights), (solve, loss) = hard_sets(rng, dtype), MEANS[name]
    assert_local_minima(solve(R, weights, return_info=True), R, weights, loss)


@pytest.mark.exhaustive
def test_signed_weights_make_saddles(rng, dtype):
    """The negative samples lie along z, and take away more curvature than the others give there."""
    spread = rng.uniform(2.2, 2.8, (20, 1, 1))
    w = np.concatenate([spread * [[1, 0, 0]], spread * [[0, 1, 0]], spread * [[0, 0, 0.1]]], 1)
    R = ref.exp(np.concatenate([w, -w], 1)).astype(dtype)
    weights = np.tile([1, 1, -0.9], (20, 2)).astype(dtype)
    found = rotjax.karcher_mean(R, weights, init=np.eye(3), signed_weights=True, return_info=True)
    assert (ref.angle_between(found[0], np.eye(3)) > 0.1).any()
    assert_local_minima(found, R, weights, lambda X, R: angles(X, R) ** 2, least_share=0.3)


@pytest.mark.exhaustive
def test_four_dimensions_have_saddles(rng, dtype):
    W = np.zeros((12, 4, 4))
    W[:, [1, 3], [0, 2]] = rng.uniform(1.7, 2.4, (12, 2))
    R = linalg.expm(np.stack([W - W.mT, W.mT - W], 1)).astype(dtype)
    found = rotjax.karcher_mean(R, init=np.eye(4), max_iter=1000, return_info=True)

    def loss(X, R):
        return (np.angle(np.linalg.eigvals(X.T @ R)) ** 2).sum(-1)

    assert_local_minima(found, R, np.ones((12, 2)), loss)


@pytest.mark.exhaustive
def test_coplanar_axes_have_their_mean_near_a_pole():
    R = ref.about_z([0, 2, 4.1]).astype(np.float32)
    mean, info = symmetry.mean(R, symmetry.axial([1, 0, 0]), return_info=True)
    assert info.status == Status.OK
    assert abs(mean[2, 0]) > 0.99
    assert (tilts(np.asarray(mean), R) ** 2).mean() < np.pi**2 / 4  # which the pole itself costs


def test_a_ridge_on_which_one_side_has_no_gradient_is_left():
    for side in (1, -1):
        R = np.stack([FLIP[1], ref.about_z(side * np.pi / 2)])
        close(
            rotjax.karcher_mean(R, [1, 2], init=np.eye(3)), ref.about_z(side * np.pi * 2 / 3), 1e-14
        )


def newtons_step_and_least_curvature(X, R, edges, weights):
    """In float64 with node 0 held. Curvatures are over those of edges that fit."""
    X, R, size, turns = ref.project(X), ref.project(R), len(X), ref.hat(np.eye(3))
    gradient, hessian, springs = np.zeros((size, 3)), *np.zeros((2, size, 3, size, 3))
    for (i, j), D, weight in zip(edges, X[edges[:, 0]] @ R @ X[edges[:, 1]].mT, 2.0 * weights):
        slope, across = np.einsum("aij,ji", turns, D), np.einsum("aij,jk,bki", turns, D, turns)
        own = np.trace(D) * np.eye(3) - (D + D.T) / 2
        for a, b, sign, block in ((i, j, -1, across), (j, i, 1, across.T)):
            gradient[a] += sign * weight * slope
            hessian[a, :, a] += weight * own
            hessian[a, :, b] += weight * block
            springs[a, :, a] += 2 * weight * np.eye(3)
            springs[a, :, b] -= 2 * weight * np.eye(3)
    held = (x[1:, :, 1:].reshape(3 * size - 3, -1) for x in (hessian, springs))
    values, vectors = linalg.eigh(*held)
    curved = vectors[:, values > 0.02]
    step = curved @ (curved.T @ gradient[1:].ravel() / values[values > 0.02])
    return np.abs(step).max(initial=0), values[0]


def assert_graphs_are_minima(found, R, edges, weights, tolerance):
    X, info = jax.device_get(found)
    assert (info.status == Status.OK).all()
    for k in range(len(X)):
        step, curvature = newtons_step_and_least_curvature(
            X[k], R[k], edges, weights[k].astype(float)
        )
        assert step <= tolerance, k
        assert curvature > -2e-3, k


def thin_graph(rng, size, reach):
    edges = [(i, (i + k) % size) for k in range(1, reach + 1) for i in range(size)]
    return rng.permutation(size)[np.array(edges)]


def measured(rng, edges, count, dtype):
    """A third each with weights over six decades, with stiff edges among light ones, and even."""
    truth, shape = ref.uniform(rng, count, edges.max() + 1), (count, len(edges))
    R = (
        truth[:, edges[:, 0]].mT
        @ truth[:, edges[:, 1]]
        @ ref.exp(0.05 * rng.normal(size=(*shape, 3)))
    )
    weights = 10 ** rng.uniform(0, 6, shape)
    weights[1::3], weights[2::3] = np.where(weights[1::3] > 1e3, 1e6, 1), 1
    return R.astype(dtype), weights.astype(dtype)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("size", "reach"), [(12, 2), (90, 1), (250, 1)])
def test_a_graph_with_uneven_weights(rng, dtype, size, reach):
    edges = thin_graph(rng, size, reach)
    R, weights = measured(rng, edges, 6, dtype)
    found = graph.synchronize(R, edges, size, weights, return_info=True)
    assert_graphs_are_minima(found, R, edges, weights, 1e-4 if dtype == np.float32 else 1e-8)


@pytest.mark.exhaustive
def test_any_cost_with_uneven_weights_and_a_free_frame(rng, dtype):
    edges = thin_graph(rng, 6, 1)
    R, weights = measured(rng, edges, 18, dtype)
    R[-6:] = rng.choice(CUBE[np.abs(CUBE).trace(axis1=1, axis2=2) == 3], (6, 6))

    def solve(R, weights):
        def cost(X):
            return weights @ ((X[edges[:, 0]] @ R - X[edges[:, 1]]) ** 2).sum((1, 2))

        return rotjax.optim.minimize(cost, np.tile(np.eye(3, dtype=dtype), (6, 1, 1)), max_iter=300)

    found = jax.jit(jax.vmap(solve))(R, weights)
    assert_graphs_are_minima(found, R, edges, weights, 1e-4 if dtype == np.float32 else 1e-8)


@pytest.mark.exhaustive
def test_no_complete_graph_of_half_turns_ends_on_a_saddle():
    edges = np.transpose(np.triu_indices(4, 1))
    flips = np.array([np.diag(x) for x in ([1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1])])
    R = flips[np.array(list(itertools.product(range(4), repeat=6)))].astype(np.float32)
    found = graph.synchronize(R, edges, 4, return_info=True)
    assert_graphs_are_minima(found, R, edges, np.ones((len(R), 6)), 1e-4)
