"""Simulated graphs, and their costs and minima without rotjax."""

import numpy as np
import reference as ref
from scipy.optimize import least_squares


def ring(size, reach=1):
    return np.array([(i, (i + k) % size) for k in range(1, reach + 1) for i in range(size)])


def measured(rng, truth, edges, noise):
    exact = truth[..., edges[:, 0], :, :].mT @ truth[..., edges[:, 1], :, :]
    return exact @ ref.exp(noise * rng.normal(size=exact.shape[:-1]))


def cost(X, R, edges, weights=1):
    X = np.asarray(X, float)
    return (weights * ((X[edges[:, 0]] @ R - X[edges[:, 1]]) ** 2).sum((1, 2))).sum()


def errors(X, truth):
    """After the rotation of the world that fits best."""
    X = np.asarray(X, float)
    return ref.angle_between(ref.project((truth @ X.mT).sum(-3, keepdims=True)) @ X, truth)


def residuals(X, R, edges, weights, threshold=None, information=None):
    """Their squares add up to the cost. `information` is the root L of H = LLᵀ."""
    v = ref.quat(R.mT @ X[edges[:, 0]].mT @ X[edges[:, 1]])
    v = v[:, :3] * np.sign(v[:, 3:])
    sizes = 1
    if information is not None:
        v, sizes = (v[:, None] @ information)[:, 0], (information**2).sum((1, 2)) / 3
    soft = 1 + (v**2).sum(1) / sizes / np.sin(threshold / 2) ** 2 if threshold else 1
    return (np.sqrt(8 * weights / soft * np.ones(len(v)))[:, None] * v).ravel()


def by_least_squares(R, edges, weights, start, **options):
    def nodes(w):
        return start[0].T @ start @ ref.exp(np.append([0, 0, 0], w).reshape(-1, 3))

    def gaps(w):
        return residuals(nodes(w), R, edges, weights, **options)

    zero = np.zeros(3 * len(start) - 3)
    return nodes(least_squares(gaps, zero, "3-point", xtol=1e-15, ftol=None, gtol=None).x)


def reweighted(X, R, edges, threshold, steps=20):
    """Toward the minimum of the robust cost that is near `X`, by dense least squares."""
    incidence = np.eye(len(X))[edges[:, 1]] - np.eye(len(X))[edges[:, 0]]
    for _ in range(steps):
        q = ref.quat(X[edges[:, 0]] @ R @ X[edges[:, 1]].mT)
        weights = (1 + (q[:, :3] ** 2).sum(1) / np.sin(threshold / 2) ** 2) ** -2
        weighted = incidence.T * weights
        laplacian = weighted @ incidence + 1e-12 * np.eye(len(X))
        X = ref.exp(np.linalg.solve(laplacian, weighted @ (2 * q[:, 3:] * q[:, :3]))) @ X
    return X


def view_graph(data, name):
    return dict(np.load(data / "graphs" / f"{name}.npz"))


def degrees_off(X, truth):
    """The mean and the median error where the truth is known, aligned by the geodesic median."""
    known = np.isfinite(truth).all((1, 2))
    offsets = truth[known] @ np.asarray(X, float)[known].mT
    centre = ref.project(offsets.sum(0))
    for _ in range(30):  # Weiszfeld's algorithm
        w = ref.log(centre.T @ offsets)
        centre = centre @ ref.exp(np.average(w, 0, 1 / (1e-12 + np.linalg.norm(w, axis=1))))
    angles = np.degrees(ref.angle_between(centre, offsets))
    return angles.mean(), np.median(angles)
