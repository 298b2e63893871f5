"""Optimising poses, alone and in trees with rotations."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import reference as ref
from differences import check_forward_over_reverse
from reference import close, eps, twist_matrices
from scipy.linalg import expm
from scipy.optimize import least_squares

import rotjax
from rotjax import Status, optim


def poses(rng, *shape):
    return ref.pose(ref.uniform(rng, *shape), rng.normal(size=(*shape, 3)))


def test_the_gradient_of_a_tree_is_in_rotation_vectors_and_twists(rng):
    tree, A = {"R": ref.uniform(rng), "T": (poses(rng, 2),)}, rng.normal(size=(3, 4))

    def cost(x):
        return ((x["R"] @ x["T"][0][:, :3] - A) ** 2).sum()

    found, w, twists = (
        rotjax.riemannian_grad(cost)(tree),
        rng.normal(size=3),
        rng.normal(size=(2, 6)),
    )
    ahead, behind = (
        cost(
            {
                "R": tree["R"] @ ref.exp(h * w),
                "T": (tree["T"][0] @ expm(twist_matrices(h * twists)),),
            }
        )
        for h in (1e-6, -1e-6)
    )
    close(found["R"] @ w + (found["T"][0] * twists).sum(), (ahead - behind) / 2e-6, 1e-7)
    tree["T"][0][1, 3, 0] = 1
    assert np.isnan(rotjax.riemannian_grad(cost)(tree)["T"][0]).all(1).tolist() == [False, True]


def test_a_list_of_rotations_is_one_array_and_a_mixed_one_a_tree(rng):
    R, T = ref.uniform(rng), poses(rng)
    assert rotjax.riemannian_grad(jnp.sum)([R, R]).shape == (2, 3)
    assert rotjax.riemannian_grad(jnp.sum)(T.tolist()).shape == (6,)
    assert [x.shape for x in rotjax.riemannian_grad(lambda x: x[1].sum())([R, T])] == [(3,), (6,)]


@pytest.mark.exhaustive
def test_the_hessian_of_a_pose_is_along_screws(rng):
    T, A, twist = poses(rng), rng.normal(size=(4, 4)), rng.normal(size=6)
    found = rotjax.riemannian_hessian(lambda T: (A * T).sum())(T)
    close(
        twist @ found @ twist,
        (A * (T @ twist_matrices(twist) @ twist_matrices(twist))).sum(),
        1e-13,
    )


def test_a_step_is_the_exponential_of_a_twist(rng):
    T, gradient = poses(rng, 3), rng.normal(size=(3, 4, 4))
    twists = -0.5 * np.einsum("nij,nik,akj->na", gradient, T, twist_matrices(np.eye(6)))
    optimizer = optim.riemannian(optax.sgd(0.5))
    updates, _ = optimizer.update(gradient, optimizer.init(T), T)
    close(T + updates, T @ expm(twist_matrices(twists)), 1e-14)


@pytest.mark.exhaustive
@pytest.mark.optimized
def test_ten_thousand_float32_steps_leave_a_pose_a_pose(rng):
    params = jax.tree.map(np.float32, {"R": ref.uniform(rng), "T": poses(rng, 4)})
    optimizer = optim.riemannian(optax.adam(0.3))

    def step(carry, key):
        params, state = carry
        grads = jax.tree.map(lambda x: jax.random.normal(key, x.shape, x.dtype), params)
        updates, state = optimizer.update(grads, state, params)
        return (optax.apply_updates(params, updates), state), None

    keys = jax.random.split(jax.random.key(0), 10_000)
    (found, _), _ = jax.lax.scan(step, (params, optimizer.init(params)), keys)
    assert rotjax.is_rotation(found["T"][:, :3, :3], atol=1e-6).all()
    close(found["T"][:, 3], [[0, 0, 0, 1]] * 4, 0)
    assert np.abs(found["T"] - params["T"]).max() > 5


@pytest.mark.exhaustive
def test_a_line_search_keeps_the_gradient_at_the_new_pose(rng):
    T, target, optimizer = poses(rng), poses(rng), optim.riemannian(optax.lbfgs())

    def cost(T):
        return ((T - target) ** 2).sum()

    @jax.jit
    def step(T, state):
        value, grad = optax.value_and_grad_from_state(cost)(T, state=state)
        updates, state = optimizer.update(grad, state, T, value=value, grad=grad, value_fn=cost)
        return T + updates, state

    T, state = step(T, optimizer.init(T))
    kept = optax.tree.get(state, "grad")
    close(
        rotjax.riemannian_grad(lambda T: (kept * T).sum())(T),
        rotjax.riemannian_grad(cost)(T),
        1e-13,
    )
    for _ in range(30):
        T, state = step(T, state)
    close(T, target, 1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("metre", [1, 1000])
def test_a_camera_is_refined_from_reprojection_errors_in_any_unit(rng, dtype, metre):
    truth = ref.pose(ref.uniform(rng), metre * np.array([0.3, -0.2, 6]))
    points = metre * rng.uniform(-1, 1, (30, 3))

    def pixels(T):
        seen = points @ T[:3, :3].T + T[:3, 3]
        return 800 * seen[:, :2] / seen[:, 2:]

    def moved(x):
        return truth @ expm(twist_matrices(x * np.repeat([1, metre], 3)))

    observed, start = pixels(truth) + rng.normal(size=(30, 2)), moved(np.full(6, 0.3))
    best = least_squares(
        lambda x: (pixels(moved(x)) - observed).ravel(),
        np.zeros(6),
        "3-point",
        ftol=None,
        xtol=1e-14,
    )
    T, info = optim.minimize(lambda T: ((pixels(T) - observed) ** 2).sum(), start.astype(dtype))
    assert (info.status, T.dtype) == (Status.OK, dtype)
    assert info.iterations < 15
    close((T - moved(best.x)) / np.array([1, 1, 1, metre]), 0, max(50 * eps(dtype), 1e-8))


@pytest.mark.exhaustive
def test_a_tree_far_from_its_minimum_and_the_derivative_of_that(rng):
    def solve(M, t):
        def cost(x):
            R, T = x
            return ((R - M) ** 2).sum() + ((T[:3, :3] - R) ** 2).sum() + ((T[:3, 3] - t) ** 2).sum()

        return optim.minimize(cost, (np.eye(3), np.eye(4)))

    M, t = ref.uniform(rng) + 0.1 * rng.normal(size=(3, 3)), np.array([4e5, -3e4, 10])
    (R, T), info = solve(M, t)
    assert info.status == Status.OK
    close(T, ref.pose(ref.project(M), t), 1e-9)
    close(R, ref.project(M), 1e-13)
    check_forward_over_reverse(lambda M, t: solve(M, t)[0][1], [M, t / 1e5], rng)
