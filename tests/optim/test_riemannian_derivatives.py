"""Gradients and Hessians in the tangent space."""

from functools import partial

import jax
import numpy as np
import pytest
import reference as ref
from reference import close

import rotjax


@pytest.mark.exhaustive
def test_riemannian_derivatives_of_the_squared_distance_are_moakhers(rng):
    angles, u, R = np.linspace(0.01, 3.1, 20), ref.axes(rng, 20), ref.uniform(rng, 20)
    Q = R @ ref.exp(-angles[:, None] * u)
    cost = partial(rotjax.distance, squared=True)
    close(jax.vmap(rotjax.riemannian_grad(cost))(R, Q), 2 * angles[:, None] * u, 1e-13)  # (3.9)
    along = u[:, None] * u[..., None]
    expected = 2 * along + (angles / np.tan(angles / 2))[:, None, None] * (np.eye(3) - along)
    close(jax.vmap(rotjax.riemannian_hessian(cost))(R, Q), expected, 1e-13)  # (3.10)


def test_riemannian_derivatives_of_a_stack(rng):
    R, A = ref.uniform(rng, 2), rng.normal(size=(3, 3))

    def cost(R):
        return (A * (R[0].T @ R[1])).sum()

    w, step = rng.normal(size=(2, 3)), 1e-4
    ahead, here, behind = (cost(R @ ref.exp(t * w)) for t in (step, 0, -step))
    close((rotjax.riemannian_grad(cost)(R) * w).sum(), (ahead - behind) / (2 * step), 1e-6)
    bend = np.einsum("ai,aibj,bj", w, rotjax.riemannian_hessian(cost)(R), w)
    close(bend, (ahead - 2 * here + behind) / step**2, 1e-5)
    R[1] *= -1
    assert np.isnan(rotjax.riemannian_grad(cost)(R)).all(1).tolist() == [False, True]
