import subprocess
import sys
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import reference as ref
from jax.tree_util import Partial
from reference import close, eps

import rotjax
from rotjax import Status
from rotjax.optim import minimize, riemannian


def train(optimizer, loss, params, steps, line_search=False):
    def step(carry, index):
        params, state = carry
        value, grads = jax.value_and_grad(loss)(params, index)
        extra = {"value": value, "grad": grads, "value_fn": lambda p: loss(p, index)}
        updates, state = optimizer.update(grads, state, params, **extra if line_search else {})
        return (optax.apply_updates(params, updates), state), None

    return jax.lax.scan(step, (params, optimizer.init(params)), jnp.arange(steps))[0][0]


def chordal_cost(samples, R):
    return ((R - samples) ** 2).sum()


def geodesic_cost(samples, R):
    return rotjax.distance(R, samples, squared=True).sum()


def test_importing_rotjax_loads_no_extras_and_touches_no_device():
    script = """
import sys, jax
before = dict(jax.config.values)
import rotjax
assert not {"optax", "matplotlib"} & set(sys.modules)
assert before.items() <= jax.config.values.items()
jax.config.update("jax_num_cpu_devices", 3)  # an error once a backend has started
assert rotjax.optim.riemannian
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_a_sgd_step_is_the_exponential_of_the_riemannian_gradient(rng):
    R, target = ref.uniform(rng, 2, 5)
    found = train(riemannian(optax.sgd(0.1)), lambda R, _: geodesic_cost(target, R), R, 1)
    close(found, R @ ref.exp(0.2 * ref.log(R.mT @ target)), 1e-14)


def test_100_000_float32_adam_steps_stay_on_the_group(rng):
    def loss(R, index):
        return (R * jax.random.normal(jax.random.key(index), R.shape, R.dtype)).sum()

    start = ref.uniform(rng, 8).astype(np.float32)
    R = np.asarray(train(riemannian(optax.adam(1e-2)), loss, start, 100_000), float)
    close(R.mT @ R - np.eye(3), 0, 1e-6)
    assert ref.angle_between(R, start).mean() > 1


def test_partition_mixes_rotations_and_other_parameters(rng):
    R, t, points = ref.uniform(rng), rng.normal(size=3), rng.normal(size=(20, 3))

    def loss(params, _):
        return ((points @ (params["R"] - R).T + params["t"] - t) ** 2).mean()

    optimizers = {"rotation": riemannian(optax.adam(0.05)), "other": optax.adam(0.05)}
    optimizer = optax.partition(optimizers, {"R": "rotation", "t": "other"})
    found = train(optimizer, loss, {"R": np.eye(3), "t": np.zeros(3)}, 1000)
    close(found["R"], R, 1e-8)
    close(found["t"], t, 1e-8)


def test_an_optimiser_with_a_line_search(rng):
    samples = ref.cloud(rng, 10)
    optimizer = riemannian(optax.lbfgs())
    found = train(optimizer, lambda R, _: chordal_cost(samples, R), np.eye(3), 20, line_search=True)
    close(found, ref.projected_mean(samples), 1e-7)


def test_riemannian_names_misuse():
    optimizer = riemannian(optax.sgd(0.1))
    with pytest.raises(ValueError, match=r"params\['bias'\]"):
        optimizer.init({"bias": np.zeros(3)})
    with pytest.raises(ValueError, match="`params`"):
        optimizer.update(np.eye(3), optimizer.init(np.eye(3)))


@pytest.mark.parametrize(
    ("cost", "mean"), [(chordal_cost, ref.projected_mean), (geodesic_cost, ref.karcher_mean)]
)
def test_minimize_finds_both_means_quadratically(rng, cost, mean):
    samples = ref.cloud(rng, 20, spread=0.5)
    target = mean(samples)
    start = target @ ref.exp([0.3, -0.3, 0.2])
    runs = [minimize(Partial(cost, samples), start, max_iter=k) for k in range(7)]
    close(runs[-1][0], target, 1e-14)
    errors = [ref.angle_between(R, runs[-1][0]) for R, _ in runs]
    assert all(later <= earlier**2 + 4e-15 for earlier, later in pairwise(errors))
    assert (runs[1][1].status, runs[-1][1].status) == (Status.NOT_CONVERGED, Status.OK)


def test_minimize_leaves_maxima_and_saddles_under_vmap(rng, dtype):
    M = np.diag([3, 2, 1]).astype(dtype)
    critical = [np.diag(d) for d in ([-1, -1, 1], [-1, 1, -1], [1, -1, -1], [1, 1, 1])]
    starts = np.concatenate([critical, ref.uniform(rng, 200), [-np.eye(3)]]).astype(dtype)
    R, info = jax.jit(jax.vmap(lambda R0: minimize(lambda R: -(R * M).sum(), R0)))(starts)
    close(R[:-1] - np.eye(3), 0, 8 * eps(dtype))
    assert info.status.tolist() == [Status.OK] * 204 + [Status.BAD_SAMPLE]
    assert info.iterations.max() < 15
    assert np.isnan(R[-1]).all()


def test_minimize_a_stack_whose_cost_ignores_a_common_rotation(rng, dtype):
    truth = ref.uniform(rng, 6)
    i, j = np.triu_indices(6, 1)
    measured = (truth[i].mT @ truth[j]).astype(dtype)
    start = (truth @ ref.exp(0.5 * rng.normal(size=(6, 3)))).astype(dtype)
    R, info = minimize(lambda R: chordal_cost(measured, R[i].mT @ R[j]), start)
    assert info.status == Status.OK
    assert info.iterations < 15
    close(R[i].mT @ R[j], measured, 16 * eps(dtype))


def test_minimize_is_differentiable_in_what_the_cost_closes_over(rng):
    M, E = rng.normal(size=(2, 3, 3))

    def entry(M, row):
        return minimize(lambda R: chordal_cost(M[row], R), np.eye(3))[0][0, 1]

    gradient = jax.grad(jax.jit(entry))(M[None], 0)[0]
    expected = (ref.project(M + 1e-6 * E) - ref.project(M - 1e-6 * E))[0, 1] / 2e-6
    close((gradient * E).sum(), expected, 1e-7)


def test_minimize_reports_a_cost_that_is_not_finite_or_not_scalar():
    R, info = minimize(lambda R: jnp.log(R[0, 0] - 2), np.eye(3))
    assert np.isnan(R).all()
    assert info.status == Status.BAD_SAMPLE
    with pytest.raises(TypeError, match="scalar"):
        minimize(lambda R: R[0], np.eye(3))
