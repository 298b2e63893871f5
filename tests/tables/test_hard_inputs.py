"""Inputs that have broken other rotation libraries, each with seeded cases of its kind."""

import itertools
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from catalog import DISTINCT
from catalog.kinds import N, example
from marks import cases
from reference import close, eps

import rotjax
from rotjax import Status, quat


def close_up_to_sign(actual, expected, atol):
    actual = np.asarray(actual)
    close(actual * np.sign((actual * expected).sum(-1, keepdims=True)), expected, atol)


def test_exact_half_turns_on_any_axis(rng, dtype):
    u = np.concatenate([[[0, 0.5**0.5, 0.5**0.5], [0, 0, 1], [0, 1, 0]], ref.axes(rng, 1000)])
    R = 2 * u[:, None] * u[..., None] - np.eye(3)
    R[0] = [[-1, 0, 0], [0, 0, 1], [0, 1, 0]]
    w = rotjax.log(R.astype(dtype))
    close_up_to_sign(w, np.pi * u, 8 * np.pi * eps(dtype))
    close(rotjax.exp(w), R, 16 * eps(dtype))
    close_up_to_sign(rotjax.to_quat(R.astype(dtype)), np.c_[u, 0 * u[:, 0]], 4 * eps(dtype))
    q = np.c_[u, 0 * u[:, 0]].astype(dtype)
    close_up_to_sign(quat.log(q), np.pi * u, 8 * np.pi * eps(dtype))
    close_up_to_sign(quat.log([1, 0, 0, 0]), [np.pi, 0, 0], 1e-15)


def test_nearly_a_half_turn_slightly_off_the_group(rng):
    R = [
        [-0.0309726, -0.789768, -0.612625],
        [-0.787144, -0.358463, 0.501909],
        [-0.615993, 0.497768, -0.610558],
    ]
    close(rotjax.log(R), [-2.184697, 1.777599, 1.384980], 3e-6)
    w = (np.pi - 10 ** rng.uniform(-5, -2, (1000, 1))) * ref.axes(rng, 1000)
    close(rotjax.log(ref.exp(w).round(6)), w, 3e-6)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_the_jacobian_of_exp_at_zero_is_the_generators(dtype, mode):
    jacobian = jax.jit(mode(rotjax.exp))(np.zeros(3, dtype))
    close(jacobian, np.moveaxis(ref.hat(np.eye(3)), 0, -1), 0)


@pytest.mark.exhaustive
@pytest.mark.parametrize("modes", list(itertools.product([jax.jacfwd, jax.jacrev], repeat=2)))
def test_hessians_in_all_four_orders_have_no_nan(modes):
    hessian = jax.jit(modes[0](modes[1](lambda w: rotjax.log(rotjax.exp(w)))))
    with jax.debug_nans():
        for w in ([0.0, 0, 0], [np.pi, 0, 0]):
            close(hessian(np.array(w)), 0, 1e-14)


@pytest.mark.parametrize(
    "entry",
    cases(DISTINCT, "exp log angle roots slerp to_euler distance project projected_mean"),
)
def test_no_nan_even_in_an_unused_branch(rng, entry):
    """With `jit` off, `debug_nans` sees every intermediate of the value and of the gradient."""

    def identity_and_half_turn(kind):
        w = np.array([[0, 0, 0], [np.pi, 0, 0]])
        R = np.array([np.eye(3), np.diag([1.0, -1, -1])])
        special = {"rotation": R, "matrix": R, "vector": w, "pose": ref.pose(R, 0 * w)}
        special["quaternion"] = np.eye(4)[[3, 0]]
        special["six"] = np.c_[w, w] if entry.name == "rigid.exp" else R.mT.reshape(2, 9)[:, :6]
        items = special.get(kind.removesuffix("s"))
        if items is None or entry.name == "align_sensitivity":  # which needs two directions
            return example(kind, rng, (2,))
        return np.repeat(items[:, None], N, 1) if kind.endswith("s") else items

    arguments = [identity_and_half_turn(kind).astype(np.float32) for kind in entry.kinds]
    with jax.disable_jit(), jax.debug_nans():
        value, pullback = jax.vjp(entry.call, *arguments)
        gradients = pullback(jnp.ones_like(value))
    assert all(np.isfinite(x).all() for x in (value, *gradients))


@pytest.mark.exhaustive
@pytest.mark.optimized
@pytest.mark.parametrize(("n", "method"), [(3, "auto"), (3, "svd"), (4, "auto")])
def test_the_derivative_of_project_at_the_identity(rng, n, method):
    E = rng.normal(size=(n, n))
    _, rate = jax.jvp(lambda M: rotjax.project(M, method=method), (np.eye(n),), (E,))
    close(rate, (E - E.T) / 2, 1e-15)


@pytest.mark.parametrize(
    "name",
    cases(
        ["projected_mean", "karcher_mean", "geodesic_median", "chordal_median"],
        "projected_mean karcher_mean geodesic_median",
    ),
)
def test_no_spread(rng, name):
    R = np.concatenate([[np.eye(3), np.diag([-1.0, 1, -1])], ref.uniform(rng, 2000)])
    samples = np.repeat(R[:, None], 7, 1).astype(np.float32)
    where = np.arange(7) < rng.integers(1, 8, (len(R), 1))  # one sample, or up to seven equal ones
    mean = partial(getattr(rotjax, name), where=where, return_info=True)
    w = rng.normal(size=(len(R), 7, 3))
    tangent = (samples @ ref.hat(w)).astype(np.float32)
    found, rate, info = jax.jit(partial(jax.jvp, mean, has_aux=True))((samples,), (tangent,))
    close(found, R, 8 * eps(np.float32))
    assert (info.status == Status.OK).all()
    assert info.unique.all()
    assert info.iterations.max() <= 1
    close(
        rate, R @ ref.hat(w.mean(1, where=where[..., None])), 32 * eps(np.float32)
    )  # 1/N for each sample


@pytest.mark.parametrize("method", ["auto", "svd"])
def test_scaled_and_rank_deficient_matrices(method):
    quarter = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    M = [0.5 * quarter, 0.5e-30 * quarter, 0.5e30 * quarter, np.diag([0, 0, 1.7]), np.zeros((3, 3))]
    R = np.asarray(rotjax.project(np.array(M, np.float32), method=method))
    close(R[:3] - quarter, 0, 4e-7)
    close(R[3, 2], [0, 0, 1], 4e-7)
    assert rotjax.is_rotation(R, atol=1e-6).all()


def test_a_reflection():
    R = [[0.15514354, -0.98789194, 0], [-0.98789194, -0.15514354, 0], [0, 0, 1]]
    assert np.isnan(rotjax.log(R)).all()
    with pytest.raises(ValueError, match="reflection"):
        rotjax.check(R)


@pytest.mark.exhaustive
def test_infinity_returns_at_once():
    """In a process of its own, as LAPACK's SVD cannot be interrupted."""
    script = """
import numpy as np, rotjax
for n, method in [(3, "auto"), (3, "svd"), (2, "auto"), (5, "svd")]:
    M = np.ones((3, n, n))
    M[0, 0, 0], M[1, 0, 0] = np.inf, np.nan
    for R in (
        rotjax.project(M, method=method),
        rotjax.projected_mean(M[:, None], method=method, assume_valid=True),
    ):
        assert np.isnan(R[:2]).all() and rotjax.is_rotation(R[2])
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_tiny_and_nearly_maximal_distances():
    angles = np.array([1e-4, np.pi - 1e-4])
    R = ref.about_z(angles).astype(np.float32)
    close(rotjax.distance(np.eye(3, dtype=np.float32), R), angles, 0, 2 * eps(np.float32))


@pytest.mark.exhaustive
@pytest.mark.optimized
def test_opposite_vectors(rng, dtype):
    v = np.concatenate([np.eye(3), ref.axes(rng, 2000)]).astype(dtype)
    R = np.asarray(rotjax.align_vectors(v[:, None], -v[:, None]), float)
    close((R @ -v[..., None])[..., 0], v, 16 * eps(dtype))
    close(np.trace(R, axis1=1, axis2=2), -1, 16 * eps(dtype))


def test_slerp_between_equal_or_negated_ends(rng, dtype):
    q = ref.quat(ref.uniform(rng, 1000)).astype(dtype)
    for end in (q, -q):
        close(quat.slerp(q, end, 0.5), q, 4 * eps(dtype))


def test_gimbal_lock():
    R = rotjax.from_euler("ZYX", [0.3, -np.pi / 2, -0.7])
    angles = jax.jit(lambda R: rotjax.to_euler("ZYX", R))(R)
    close(angles, [-0.4, -np.pi / 2, 0], 1e-15)
