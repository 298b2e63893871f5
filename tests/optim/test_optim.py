import subprocess
import sys
from functools import partial
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import reference as ref
from jax.tree_util import Partial
from programs import new_programs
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


@pytest.mark.exhaustive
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


@pytest.mark.exhaustive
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


@pytest.mark.exhaustive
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


@pytest.mark.exhaustive
def test_minimize_leaves_maxima_and_saddles_under_vmap(rng, dtype):
    M = np.diag([3, 2, 1]).astype(dtype)
    critical = [np.diag(d) for d in ([-1, -1, 1], [-1, 1, -1], [1, -1, -1], [1, 1, 1])]
    starts = np.concatenate([critical, ref.uniform(rng, 200), [-np.eye(3)]]).astype(dtype)
    R, info = jax.jit(jax.vmap(lambda R0: minimize(lambda R: -(R * M).sum(), R0)))(starts)
    close(R[:-1] - np.eye(3), 0, 8 * eps(dtype))
    assert info.status.tolist() == [Status.OK] * 204 + [Status.BAD_SAMPLE]
    assert info.iterations.max() < 15
    assert np.isnan(R[-1]).all()


@pytest.mark.exhaustive
def test_minimize_a_stack_whose_cost_ignores_a_common_rotation(rng, dtype):
    truth = ref.uniform(rng, 6)
    i, j = np.triu_indices(6, 1)
    measured = (truth[i].mT @ truth[j]).astype(dtype)
    start = (truth @ ref.exp(0.5 * rng.normal(size=(6, 3)))).astype(dtype)
    R, info = minimize(lambda R: chordal_cost(measured, R[i].mT @ R[j]), start)
    assert info.status == Status.OK
    assert info.iterations < 15
    close(R[i].mT @ R[j], measured, 16 * eps(dtype))


@pytest.mark.exhaustive
def test_minimize_is_differentiable_in_what_the_cost_closes_over(rng):
    M, E = rng.normal(size=(2, 3, 3))

    def entry(M, row):
        return minimize(lambda R: chordal_cost(M[row], R), np.eye(3))[0][0, 1]

    gradient = jax.grad(jax.jit(entry))(M[None], 0)[0]
    expected = (ref.project(M + 1e-6 * E) - ref.project(M - 1e-6 * E))[0, 1] / 2e-6
    close((gradient * E).sum(), expected, 1e-7)


@pytest.mark.exhaustive
def test_minimize_reports_a_cost_that_is_not_finite_or_not_scalar():
    R, info = minimize(lambda R: jnp.log(R[0, 0] - 2), np.eye(3))
    assert np.isnan(R).all()
    assert info.status == Status.BAD_SAMPLE
    with pytest.raises(TypeError, match="scalar"):
        minimize(lambda R: R[0], np.eye(3))


@pytest.mark.exhaustive
def test_a_cost_is_never_stale_and_compiles_only_when_its_steps_change(caplog):
    class Problem:
        target, axis = ref.about_z(1.0), 0

        def cost(self, R):
            return (((R if self.axis == 0 else R.T) - self.target) ** 2).sum()

    problem = Problem()
    gradient = rotjax.riemannian_grad(problem.cost)

    def compiles_to_find(angle):
        caplog.clear()
        with jax.log_compiles():
            close(minimize(problem.cost, np.eye(3))[0], ref.about_z(angle), 1e-14)
            close(gradient(np.eye(3)), [0, 0, -4 * np.sin(angle)], 1e-14)
        return "Compiling" in caplog.text

    compiles_to_find(1.0)
    problem.target = ref.about_z(2.0)
    assert not compiles_to_find(2.0)
    problem.axis = 1
    assert compiles_to_find(-2.0)


def test_what_a_jitted_cost_closes_over_and_the_last_digit_of_a_number_are_not_stale():
    for gain in (1.0, 1 + 2**-52):
        table = np.ones(5000)
        table[2500] = gain
        for cost in (
            jax.jit(lambda R, table=table: R[1, 0] * jnp.max(table)),
            lambda R, table=table: R[1, 0] * jnp.max(table),
            lambda R, gain=gain: gain * R[1, 0],
        ):
            assert rotjax.riemannian_grad(cost)(np.eye(3))[2] == gain


def test_a_callback_is_not_stale():
    for gain in np.array([1.0, 2.0]):

        def cost(R, gain=gain):
            return jax.pure_callback(lambda: gain, gain) * R[1, 0]

        close(rotjax.riemannian_grad(cost)(np.eye(3)), [0, 0, gain], 1e-15)


def test_a_cost_that_compiles_at_every_call_warns_and_the_advice_helps():
    def cost(R):
        return jax.lax.fori_loop(0, 2, lambda _, total: total + R[1, 0], R[1, 0])

    plain, jitted = map(rotjax.riemannian_grad, (cost, jax.jit(cost)))
    with pytest.warns(UserWarning, match="jax.jit"):
        close([plain(np.eye(3)) for _ in range(3)], [[0, 0, 3]] * 3, 1e-15)
    jitted(np.eye(3))
    with new_programs() as programs:
        close(jitted(np.eye(3)), [0, 0, 3], 1e-15)
    assert not programs


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("error::UserWarning")
def test_costs_that_differ_only_in_an_option_get_no_such_warning():
    for metric, slope in ("spectral", 2), ("quaternion", 0.5), ("quaternion_dot", 0):
        cost = partial(rotjax.distance, b=np.eye(3), metric=metric, squared=True)
        close(rotjax.riemannian_hessian(cost)(np.eye(3)), slope * np.eye(3), 1e-14)


def test_python_numbers_and_custom_derivatives_are_not_stale_either():
    gain = [1.0]

    @jax.custom_jvp
    def amplified(x):
        return x

    amplified.defjvp(lambda primals, tangents: (primals[0], gain[0] * tangents[0]))
    for cost in (lambda R: gain[0] * R[1, 0], lambda R: amplified(R[1, 0])):
        for gain[0] in (2.0, 3.0):
            close(rotjax.riemannian_grad(cost)(np.eye(3)), [0, 0, gain[0]], 1e-15)


@pytest.mark.exhaustive
def test_lbfgs_reuses_the_value_and_gradient_in_its_state(rng):
    samples, optimizer = ref.cloud(rng, 10), riemannian(optax.lbfgs())
    cost = partial(chordal_cost, samples)

    @jax.jit
    def step(R, state):
        value, grad = optax.value_and_grad_from_state(cost)(R, state=state)
        updates, state = optimizer.update(grad, state, R, value=value, grad=grad, value_fn=cost)
        return optax.apply_updates(R, updates), state

    R = jnp.eye(3)
    state = optimizer.init(R)
    for _ in range(15):
        R, state = step(R, state)
        kept, true = (
            np.asarray(R).T @ optax.tree.get(state, "grad"),
            np.asarray(R).T @ (2 * (R - samples).sum(0)),
        )
        close(kept - kept.T, true - true.T, 1e-12)
    close(R, ref.projected_mean(samples), 1e-7)


def test_extra_arguments_under_partition_and_missing_gradients(rng):
    params = {"R": ref.uniform(rng), "frozen": None, "t": np.ones(2)}
    optimizers = {"rotation": riemannian(optax.polyak_sgd()), "other": optax.sgd(0.1)}
    optimizer = optax.partition(optimizers, {"R": "rotation", "frozen": None, "t": "other"})

    def cost(params):
        return geodesic_cost(np.eye(3), params["R"]) + 0 * params["t"].sum()

    value, grad = jax.jit(jax.value_and_grad(cost))(params)
    updates, _ = optimizer.update(
        grad, optimizer.init(params), params, value=value, grad=grad, value_fn=cost
    )
    # Polyak's step, cost over squared slope, goes half way.
    close(optax.apply_updates(params, updates)["R"], ref.exp(ref.log(params["R"]) / 2), 1e-14)

    sgd, params = riemannian(optax.sgd(0.1, momentum=0.9)), {"a": np.eye(3), "b": np.eye(3)}
    grads = {"a": ref.hat([0, 0, 1]), "b": None}
    updates, _ = sgd.update(grads, sgd.init(params), params)
    assert updates["b"] is None
    close(params["a"] + updates["a"], ref.about_z(-0.2), 1e-15)


@pytest.mark.exhaustive
def test_sharpness_aware_steps_get_the_gradient_at_the_rotation_they_probe():
    sam = optax.contrib.sam(optax.sgd(0.1), optax.sgd(0.25), opaque_mode=True)
    optimizer, R = riemannian(sam), ref.about_z(0.5)
    gradient = jax.jit(jax.grad(lambda R, _: geodesic_cost(np.eye(3), R)))
    updates, _ = optimizer.update(gradient(R, 0), optimizer.init(R), R, grad_fn=gradient)
    close(R + updates, ref.about_z(0.5 - 0.1 * 2 * 0.75), 1e-14)


@pytest.mark.exhaustive
def test_weight_decay_takes_the_sum_of_the_steps_to_zero():
    optimizer = riemannian(optax.chain(optax.add_decayed_weights(0.5), optax.sgd(1.0)))
    slopes = np.zeros((60, 3))
    slopes[:2] = -np.eye(3)[:2]
    found = train(
        optimizer,
        lambda R, k: (jax.lax.stop_gradient(R) @ rotjax.hat(jnp.asarray(slopes)[k]) * R).sum() / 2,
        np.eye(3),
        60,
    )
    close(found, ref.exp([1, 0, 0]) @ ref.exp([-0.5, 1, 0]) @ ref.exp([-0.5, -1, 0]), 1e-13)


@pytest.mark.exhaustive
def test_the_gradient_through_a_cost_that_averages_over_a_named_axis(rng):
    def solve(w):
        def cost(R):
            return chordal_cost(rotjax.exp(jax.lax.pmean(w, "i") + w), R)

        return rotjax.log(minimize(cost, np.eye(3))[0])

    w, mix = 0.3 * rng.normal(size=(2, 4, 3))
    found = jax.grad(lambda w: (jax.vmap(solve, axis_name="i")(w) * mix).sum())(w)
    close(found, mix + mix.mean(0), 1e-13)


@pytest.mark.exhaustive
def test_a_light_variable_reaches_its_minimum_and_has_its_derivative(dtype):
    """From the identity, the half turn starts it at a maximum."""

    def solve(weight, w):
        def cost(X):
            return weight * chordal_cost(np.eye(3, dtype=dtype), X[0]) + chordal_cost(
                rotjax.exp(w), X[1]
            )

        X, info = minimize(cost, np.tile(np.eye(3, dtype=dtype), (2, 1, 1)))
        return X[1], (X[1], info.status)

    weights = np.repeat([1, 3e5, 1e9, 1e15], 2).astype(dtype)
    w = np.tile([[0, 1, 0], [0, np.pi, 0]], (4, 1)).astype(dtype)
    jacobian, (X, status) = jax.jit(jax.vmap(jax.jacfwd(solve, 1, has_aux=True)))(weights, w)
    assert (status == Status.OK).all()
    close(X, ref.exp(w), 16 * eps(dtype))
    close(jacobian, ref.exact_exp(w, 1), 64 * eps(dtype))


@pytest.mark.exhaustive
def test_a_curved_valley_of_minima_is_no_saddle(rng, dtype):
    def solve(start):
        return minimize(lambda R: (rotjax.angle(R) - 0.3) ** 2, start)

    R, info = jax.jit(jax.vmap(solve))(ref.uniform(rng, 200).astype(dtype))
    assert (info.status == Status.OK).all()
    close(ref.angle_between(R, np.eye(3)), 0.3, 8 * eps(dtype))
