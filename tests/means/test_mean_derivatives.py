"""The derivatives of the means, on awkward sets."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from differences import check_every_order_of_modes, check_forward_over_reverse
from marks import cases
from reference import close

import rotjax
from rotjax import quat


def awkward_sets(rng):
    """Identical samples, one sample, a zero weight, masked NaN rows, a negative determinant."""
    R, where, counted = ref.cloud(rng, 5, 4), np.ones((5, 4), bool), np.ones((5, 4))
    R[0], where[1, 1:], counted[2, 1] = R[0, 0], False, 0
    R[3, 2:], where[3, 2:] = np.nan, False
    R[4] = ref.exp(np.vstack([2.6 * np.eye(3), [0.1, 0, 0]]))
    weights = rng.uniform(0.9, 1.1, (5, 4))
    weights[4] = 1, 0.8, 0.6, 0.1
    assert np.linalg.det(np.average(R[4], 0, weights[4])) < 0
    return R, weights, where, counted


MEANS = {
    "projected": rotjax.projected_mean,
    "svd": partial(rotjax.projected_mean, method="svd"),
    "unchecked": partial(rotjax.projected_mean, assume_valid=True),
    "karcher": rotjax.karcher_mean,
    "newton": partial(rotjax.karcher_mean, method="newton", starts=4),
    "power": lambda R, weights, where: rotjax.power_mean(R, 0.7, weights, where=where),
    "log": rotjax.log_mean,
    "quat.projected": quat.projected_mean,
    "quat.karcher": quat.karcher_mean,
}


def on_awkward_sets(rng, name):
    x, weights, where, counted = awkward_sets(rng)
    if name.startswith("quat"):
        x = np.where(np.isnan(x[..., 0, :1]), np.nan, ref.quat(np.where(np.isnan(x), np.eye(3), x)))
    return lambda x, weights: MEANS[name](x, weights * counted, where=where), (x, weights)


@pytest.mark.parametrize("name", cases(MEANS, "projected"))
def test_means_to_second_order_on_awkward_sets(rng, name):
    in_every_order = name in ("unchecked", "karcher", "power", "quat.projected")
    check = check_every_order_of_modes if in_every_order else check_forward_over_reverse
    check(*on_awkward_sets(rng, name), rng)


@pytest.mark.parametrize(
    "name",
    cases(["projected_mean", "karcher_mean", "geodesic_median"], "projected_mean karcher_mean"),
)
def test_gradients_of_samples_that_do_not_count(rng, name):
    mean = getattr(rotjax, name)
    R, weights = np.repeat(ref.cloud(rng, 1, 8), 5, 0), np.tile(rng.uniform(0.5, 1, 8), (5, 1))
    mix, step = rng.normal(size=(3, 3)), 1e-7
    weights[:, 0] = 0, 0, 0, step, 1
    R[1, 0], R[2, 0], R[4, 0] = np.nan, 0, np.nan

    def loss(R, weights):
        values = (mean(R, weights) * mix).sum((1, 2))
        return jnp.nansum(values), values

    (in_R, in_weights), values = jax.jit(jax.grad(loss, (0, 1), has_aux=True))(R, weights)
    close(in_R[:3, 0], 0, 0)
    close(in_weights[1:3, 0], 0, 0)
    close(in_weights[0, 0], (values[3] - values[0]) / step, 1e-6)
    for row in (1, 2):
        close(in_R[row], in_R[0], 1e-14)
        close(in_weights[row, 1:], in_weights[0, 1:], 1e-14)
    # A set that fails passes no gradient, so it cannot poison shared parameters.
    close(in_R[4], 0, 0)
    close(in_weights[4], 0, 0)


@pytest.mark.parametrize("name", cases(["geodesic_median", "chordal_median"], "geodesic_median"))
def test_a_median_on_a_sample_moves_with_it_alone(rng, name):
    median = getattr(rotjax, name)
    R, weights, w = ref.cloud(rng, 5), np.array([1.0, 5, 1, 1, 1]), rng.normal(size=(5, 3))
    _, rate = jax.jit(lambda *x: jax.jvp(median, x, (R @ ref.hat(w), np.ones(5))))(R, weights)
    close(rate, R[1] @ ref.hat(w[1]), 1e-14)


def test_an_unweighted_set_that_fails_passes_no_gradient(rng):
    R = ref.cloud(rng, 3, 4)
    R[1, 0, 0, 0], R[2, 0] = np.inf, -R[2, 0]
    gradient = jax.jit(jax.grad(lambda R: jnp.nansum(rotjax.projected_mean(R))))(R)
    close(gradient[1:], 0, 0)
    assert np.abs(gradient[0]).max() > 0.01


def test_the_derivative_does_not_unroll_the_solver(rng):
    R = ref.cloud(rng, 5)
    program = str(jax.make_jaxpr(jax.grad(lambda R: rotjax.karcher_mean(R)[0, 0]))(R))
    assert program.count("while[") == str(jax.make_jaxpr(rotjax.karcher_mean)(R)).count("while[")
    assert "scan[" not in program


@pytest.mark.exhaustive
def test_second_derivatives_inside_scan_and_vmap(rng):
    def losses(w):
        means = jax.lax.map(jax.vmap(rotjax.karcher_mean), rotjax.exp(w))
        return rotjax.distance(means, np.eye(3)) ** 2

    check_forward_over_reverse(losses, [0.5 + 0.3 * rng.normal(size=(2, 2, 4, 3))], rng)
