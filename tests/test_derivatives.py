from functools import cache, partial

import hasty
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import reference as ref
from catalog import ENTRIES
from marks import cases
from reference import close, eps

import rotjax
from rotjax import quat

METRICS = ["geodesic", "chordal", "spectral", "quaternion", "quaternion_angle", "quaternion_dot"]
ANGLES = ref.hard_angles(60, top=np.pi - 1e-5)
POINTS = (ANGLES[:, None] * ref.axes(np.random.default_rng(0), len(ANGLES))).astype(np.float32)


@cache
def exact(order):
    return ref.exact_exp(POINTS, order)


def batched(f, *modes):
    for mode in modes:
        f = mode(f)
    return jax.jit(jax.vmap(f))


def flat(arrays):
    return np.concatenate([np.ravel(x) for x in jax.tree.leaves(arrays)])


def check_other_modes(f, arguments, rng, step=1e-6):
    """The three other orders of two modes against differences, in a single compilation."""
    mix = rng.normal(size=jax.eval_shape(f, *arguments).shape)
    first, second = ([rng.normal(size=x.shape) for x in arguments] for _ in range(2))

    def forward(x):
        return jax.jvp(f, x, first)

    def reverse(x):
        return jax.grad(lambda x: (f(*x) * mix).sum())(x)

    @hasty.jit
    def probe(point):
        (value, rate), (_, bend) = jax.jvp(forward, (point,), (second,))
        over_forward = jax.grad(lambda x: (forward(x)[1] * mix).sum())(point)
        return value, rate, bend, over_forward, jax.vjp(reverse, point)[1](first)[0]

    def difference(direction, part):
        ahead, behind = (
            probe([x + side * d for x, d in zip(arguments, direction)]) for side in (step, -step)
        )
        return (ahead[part] - behind[part]) / (2 * step)

    _, rate, bend, over_forward, over_reverse = probe(list(arguments))
    close(rate, difference(first, 0), 1e-6, 1e-6)
    close(bend, difference(second, 1), 1e-6, 1e-6)
    close(flat(over_forward) @ flat(second), (bend * mix).sum(), 1e-10, 1e-10)
    close(flat(over_reverse), flat(over_forward), 1e-10, 1e-10)


def check_forward_over_reverse(f, arguments, rng, step=1e-6, jit=jax.jit):
    """A gradient and its derivative against differences, in a single compilation."""
    mix = rng.normal(size=jax.eval_shape(f, *arguments).shape)
    direction = [rng.normal(size=x.shape) for x in arguments]

    @jit
    def probe(point):
        return jax.jvp(jax.value_and_grad(lambda x: (f(*x) * mix).sum()), (point,), (direction,))

    (_, gradient), (slope, bend) = probe(list(arguments))
    ahead, behind = (
        probe([x + side * d for x, d in zip(arguments, direction)])[0] for side in (step, -step)
    )
    close(slope, (ahead[0] - behind[0]) / (2 * step), 1e-7, 1e-7)
    close(flat(gradient) @ flat(direction), slope, 1e-12, 1e-12)
    close(flat(bend), (flat(ahead[1]) - flat(behind[1])) / (2 * step), 1e-6, 1e-6)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_autodiff_of_exp_is_within_16_eps(dtype, order):
    modes = [jax.jacrev, jax.jacfwd, jax.jacfwd][:order]
    close(batched(rotjax.exp, *modes)(POINTS.astype(dtype)), exact(order), 16 * eps(dtype))


def test_autodiff_of_log_exp_is_within_16_eps(dtype):
    def round_trip(w):
        return rotjax.log(rotjax.exp(w))

    w = POINTS.astype(dtype)
    close(batched(round_trip, jax.jacrev)(w) - np.eye(3), 0, 16 * eps(dtype))
    close(batched(round_trip, jax.hessian)(w), 0, 16 * eps(dtype))


@pytest.mark.exhaustive
def test_closed_forms_are_within_16_eps(rng, dtype):
    w, v = POINTS.astype(dtype), ref.axes(rng, len(POINTS)).astype(dtype)
    close(rotjax.exp_jacobian(w), exact(1), 16 * eps(dtype))
    close(rotjax.exp_hessian(w), exact(2), 16 * eps(dtype))
    close(rotjax.rotate_jacobian(w, v), np.einsum("nijk,nj->nik", exact(1), v), 16 * eps(dtype))
    close(rotjax.rotate_hessian(w, v), np.einsum("nijkl,nj->nikl", exact(2), v), 16 * eps(dtype))
    right = np.einsum("nji,njlk->nilk", exact(0), exact(1))[:, [2, 0, 1], [1, 2, 0]]
    close(rotjax.right_jacobian(w), right, 16 * eps(dtype))
    close(rotjax.left_jacobian(w), exact(0) @ right, 16 * eps(dtype))
    close(rotjax.right_jacobian_inverse(w), np.linalg.inv(right), 16 * eps(dtype))
    close(rotjax.left_jacobian_inverse(w), np.linalg.inv(exact(0) @ right), 16 * eps(dtype))


@pytest.mark.exhaustive
def test_closed_forms_agree_with_autodiff_beyond_a_half_turn(rng):
    angles = np.concatenate([np.linspace(3, 20, 100), [3.2, 2 * np.pi, 1000]])
    w, v = angles[:, None] * ref.axes(rng, len(angles)), ref.axes(rng, len(angles))
    close(rotjax.exp_jacobian(w), batched(rotjax.exp, jax.jacfwd)(w), 2e-13)
    close(rotjax.exp_hessian(w), batched(rotjax.exp, jax.hessian)(w), 2e-13)
    close(rotjax.exp_hessian(w[:100:10]), ref.exact_exp(w[:100:10], 2), 1e-14)
    close(rotjax.rotate_jacobian(w, v), batched(rotjax.rotate, jax.jacfwd)(w, v), 2e-13)
    close(rotjax.rotate_hessian(w, v), batched(rotjax.rotate, jax.hessian)(w, v), 2e-13)


@pytest.mark.parametrize(
    "entry",
    cases(ENTRIES, "left_jacobian_inverse project[svd] from_6d distance"),
)
def test_every_function_to_second_order(rng, entry):
    check_forward_over_reverse(entry.call, entry.arguments(rng, ()), rng, jit=hasty.jit)


@pytest.mark.parametrize("entry", cases(ENTRIES, "exp"))
def test_every_function_in_the_other_orders_of_modes(rng, entry):
    check_other_modes(entry.call, entry.arguments(rng, ()), rng)
    jax.clear_caches()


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
    check_forward_over_reverse(*on_awkward_sets(rng, name), rng)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", MEANS)
def test_means_in_the_other_orders_of_modes_on_awkward_sets(rng, name):
    check_other_modes(*on_awkward_sets(rng, name), rng)
    jax.clear_caches()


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


@pytest.mark.parametrize("n", [2, 4])
def test_projection_in_n_dimensions_at_repeated_singular_values(rng, n):
    values = np.array([[1.0] * n, [2] * (n - 1) + [0], [2] * (n - 1) + [-1]])
    M = ref.uniform(rng, 3, n=n) * values[:, None] @ ref.uniform(rng, 3, n=n)
    check_forward_over_reverse(rotjax.project, [M], rng)


@pytest.mark.parametrize("n", [3, 4])
def test_gradients_are_finite_where_the_projection_is_not_unique(rng, n):
    tails = [(0, 0), (1, -1)]
    values = np.array([[1.0] * (n - 2) + list(tail) for tail in tails] + [[0] * n])
    M = ref.uniform(rng, 500, 3, n=n) * values[:, None] @ ref.uniform(rng, 500, 3, n=n)
    gradient = jax.jit(jax.grad(lambda M: rotjax.project(M)[..., 0, 1].sum()))(M.astype(np.float32))
    assert np.abs(gradient).max() < 4


def test_an_unweighted_set_that_fails_passes_no_gradient(rng):
    R = ref.cloud(rng, 3, 4)
    R[1, 0, 0, 0], R[2, 0] = np.inf, -R[2, 0]
    gradient = jax.jit(jax.grad(lambda R: jnp.nansum(rotjax.projected_mean(R))))(R)
    close(gradient[1:], 0, 0)
    assert np.abs(gradient[0]).max() > 0.01


def test_the_derivative_does_not_unroll_the_solver(rng):
    R = ref.cloud(rng, 5)
    program = str(jax.make_jaxpr(jax.grad(lambda R: rotjax.karcher_mean(R)[0, 0]))(R))
    assert program.count("while[") == 1
    assert "scan[" not in program


@pytest.mark.parametrize("metric", cases(METRICS, "geodesic chordal"))
def test_distance_as_a_loss(rng, metric):
    R = np.concatenate([[np.eye(3)], ref.uniform(rng, 50)])
    half_turns = R @ ref.exp(np.pi * ref.axes(rng, 51))

    def loss(a, b, squared=False):
        return rotjax.distance(a, b, metric=metric, squared=squared)

    gradient = batched(loss, jax.grad)
    close(gradient(R, R), 0, 0)
    assert np.abs(gradient(R, half_turns)).max() <= 1
    slope = {"geodesic": 1, "chordal": 2**0.5, "spectral": 1, "quaternion_dot": 0}.get(metric, 0.5)
    hessian = jax.vmap(rotjax.riemannian_hessian(partial(loss, squared=True)))(R, R)
    close(hessian - 2 * slope**2 * np.eye(3), 0, 1e-14)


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


@pytest.mark.exhaustive
@pytest.mark.parametrize("order", [1, 2, 3])
def test_derivatives_of_the_distance_from_a_moving_rotation(rng, dtype, order):
    """Against mpmath, along curves that start at every angle from tiny to nearly a half turn."""
    angles = np.array([0.5, 1.5, 2.5, np.pi - 1e-3, 1e-3, 1e-10, 0])
    u, v = ref.axes(rng, 2, len(angles))
    b = ref.exp(angles[:, None] * u).astype(dtype)

    def exact_square(t, angle, overlap):
        cos = mpmath.cos(t / 2) * mpmath.cos(angle / 2)
        return (2 * mpmath.acos(cos + mpmath.sin(t / 2) * mpmath.sin(angle / 2) * overlap)) ** 2

    expected = [
        float(
            mpmath.diff(
                partial(exact_square, angle=mpmath.mpf(angle), overlap=overlap), 0, order, h=1e-12
            ).real
        )
        for angle, overlap in zip(angles, (u * v).sum(1, dtype=float).tolist())
    ]

    def square(t, v, b):
        return rotjax.distance(rotjax.exp(t * v), b, squared=True)

    modes = [jax.grad, jax.jacfwd, jax.grad][:order]
    close(
        batched(square, *modes)(np.zeros(len(b), dtype), v.astype(dtype), b),
        expected,
        32 * eps(dtype),
    )


def test_the_gradient_of_the_distance_is_its_closed_form_up_to_a_half_turn(rng, dtype):
    angles = np.concatenate([np.linspace(0.5, 3, 50), np.pi - 10 ** np.linspace(-5, -1, 50)])
    a, u = ref.uniform(rng, 100), ref.axes(rng, 100)
    b = a @ ref.exp(angles[:, None] * u)
    both = batched(rotjax.distance, partial(jax.grad, argnums=(0, 1)))(
        a.astype(dtype), b.astype(dtype)
    )
    close(both, [-a @ ref.hat(u) / 2, b @ ref.hat(u) / 2], 8 * eps(dtype))


@pytest.mark.parametrize("name", cases(["projected_mean", "karcher_mean"], "projected_mean"))
def test_second_derivatives_inside_scan_and_vmap(rng, name):
    def losses(w):
        means = jax.lax.map(jax.vmap(getattr(rotjax, name)), rotjax.exp(w))
        return rotjax.distance(means, np.eye(3)) ** 2

    check_forward_over_reverse(losses, [0.5 + 0.3 * rng.normal(size=(2, 2, 4, 3))], rng)
