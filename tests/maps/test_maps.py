import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from jax.experimental import checkify
from reference import close, eps
from scipy import stats

import rotjax
from rotjax import quat


def test_exp_is_within_8_eps_of_mpmath(rng, dtype):
    # The series hands over to range reduction at 3.2.
    angles = np.concatenate([ref.hard_angles(1200), 3.2 + np.linspace(-1e-5, 1e-5, 101)])
    w = (angles[:, None] * ref.axes(rng, len(angles))).astype(dtype)
    close(rotjax.exp(w), ref.exact_exp(w), 8 * eps(dtype))


def test_exp_is_right_at_any_angle(rng, dtype):
    odd_half_turns = np.pi * np.arange(3, 99, 2)
    angles = np.concatenate([rng.uniform(3, 1000, 200), odd_half_turns, [1000, 1e4]])
    on_axis = (angles[:, None] * np.eye(3)[rng.integers(3, size=len(angles))]).astype(dtype)
    close(rotjax.exp(on_axis), ref.exact_exp(on_axis), 8 * eps(dtype))
    # Off the axes the length itself is rounded, by an eps of the angle.
    w = (angles[:, None] * ref.axes(rng, len(angles))).astype(dtype)
    R = np.asarray(rotjax.exp(w), float)
    assert (np.abs(R - ref.exact_exp(w)).max((1, 2)) <= (8 + 2 * angles) * eps(dtype)).all()
    close(R.mT @ R - np.eye(3), 0, 16 * eps(dtype))


@pytest.mark.parametrize("form", ["matrix", "quaternion"])
def test_log_is_within_8_eps_of_the_angle(rng, dtype, form):
    angles = ref.hard_angles(1200)
    w = angles[:, None] * ref.axes(rng, len(angles))
    # The pivot changes where two components of the quaternion are equally large.
    ties = [np.pi / 2 * np.eye(3)[0], np.full(3, 2 * np.pi / 3 / 3**0.5), [2.0, 2.0, 0.0]]
    w = np.concatenate([w, *(tie + 4 * eps(dtype) * rng.normal(size=(100, 3)) for tie in ties)])
    angles = np.linalg.norm(w, axis=1)
    if form == "matrix":
        R = np.where(angles[:, None, None] < 1e-18, np.eye(3) + ref.hat(w), ref.exact_exp(w))
        found = rotjax.log(R.astype(dtype))
    else:
        q = np.c_[w * 0.5 * np.sinc(angles / 2 / np.pi)[:, None], np.cos(angles / 2)]
        found = quat.log((q * rng.choice([-1, 1], (len(q), 1))).astype(dtype))
    error, flipped = (np.linalg.norm(np.asarray(found, float) - s * w, axis=1) for s in (1, -1))
    error = np.where(np.pi - angles < 8 * eps(dtype), np.minimum(error, flipped), error)
    assert (error <= 8 * eps(dtype) * angles).all()


def test_angle_keeps_its_relative_accuracy(dtype):
    angles = ref.hard_angles(200)
    close(rotjax.angle(ref.about_z(angles).astype(dtype)), angles, 0, 4 * eps(dtype))


def test_hat_is_the_cross_product_and_vee_undoes_it(rng):
    w, v = rng.normal(size=(2, 5, 3))
    close(rotjax.apply(rotjax.hat(w), v), np.cross(w, v), 1e-15)
    close(rotjax.vee(rotjax.hat(w) + np.ones((3, 3))), w, 1e-15)


def test_group_operations_match_numpy(rng):
    a, b, v = ref.uniform(rng, 4, 1), ref.uniform(rng, 5), rng.normal(size=(5, 3))
    close(rotjax.compose(a, b), a @ b, 1e-15)
    close(rotjax.inverse(a), np.linalg.inv(a), 1e-14)
    close(rotjax.apply(a, v), (a @ v[..., None])[..., 0], 1e-14)
    close(rotjax.rotate(ref.log(a), v), (a @ v[..., None])[..., 0], 1e-14)


def test_slerp_follows_the_geodesic_and_extrapolates(rng):
    a, b, t = ref.uniform(rng, 20), ref.uniform(rng, 20), np.array([[-1.5], [0], [0.3], [1], [4]])
    close(rotjax.slerp(a, b, t), a @ ref.exp(t[..., None] * ref.log(a.mT @ b)), 2e-14)


def test_power_scales_the_rotation_vector(rng):
    R, s = ref.uniform(rng, 20), rng.normal(size=20)
    close(rotjax.power(R, s), ref.exp(s[:, None] * ref.log(R)), 1e-14)
    close(rotjax.power(R, 3), R @ R @ R, 1e-14)


@pytest.mark.parametrize("k", [1, 2, 5])
def test_roots_are_distinct_and_the_principal_one_is_first(rng, k):
    special = [np.eye(3), np.diag([1.0, -1, -1]), ref.exp([1e-200, 0, 0])]
    R = np.concatenate([special, ref.uniform(rng, 10)])
    roots = np.asarray(rotjax.roots(R, k))
    close(np.linalg.matrix_power(roots, k), np.repeat(R[:, None], k, 1), 2e-14)
    close(ref.angle_between(np.eye(3), roots[:, 0]), ref.angle_between(np.eye(3), R) / k, 1e-14)
    close(ref.angle_between(roots, np.roll(roots, 1, 1)), 2 * np.pi / k if k > 1 else 0, 1e-13)


def test_random_is_uniform(dtype):
    R = rotjax.random(jax.random.key(0), (100, 200), dtype)
    assert R.shape == (100, 200, 3, 3)
    assert R.dtype == dtype
    R = np.asarray(R, float).reshape(-1, 3, 3)
    close(R.mT @ R - np.eye(3), 0, 16 * eps(dtype))
    angles = ref.angle_between(ref.about_z(1.0), R)
    assert stats.kstest(angles, lambda x: (x - np.sin(x)) / np.pi).pvalue > 1e-3
    assert stats.kstest(R[:, 0, 1], stats.uniform(-1, 2).cdf).pvalue > 1e-3


@pytest.mark.parametrize("n", [2, 3, 5])
def test_is_rotation_tells_the_kinds_apart(rng, n):
    R = ref.uniform(rng, n=n)
    items = [
        R,
        R * 1.0004,
        R * 1.001,
        R[::-1] * (-1) ** (n // 2 + 1),
        R * np.nan,
        R * np.inf,
        0 * R,
    ]
    assert rotjax.is_rotation(np.stack(items)).tolist() == [True, True] + [False] * 5
    assert rotjax.is_rotation(items[2], atol=1e-2)


@pytest.mark.parametrize(
    ("factor", "cause"), [(-1, "reflection"), (1.2, "not orthogonal.*0.44"), (np.nan, "not finite")]
)
def test_check_names_the_first_index_and_its_cause(rng, factor, cause):
    R = ref.uniform(rng, 3, 4)
    checked = checkify.checkify(jax.jit(rotjax.check))
    assert rotjax.check(R) is None
    assert checked(R)[0].get() is None
    R[1, 2] *= factor
    R[2, 0] = 0
    with pytest.raises(ValueError, match=rf"\[1, 2\].*{cause}"):
        rotjax.check(R)
    with pytest.raises(ValueError, match=rf"\[1 2\].*{cause[:14]}"):
        checked(R)[0].throw()


class TestVariants(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True, with_device=True, without_device=True)
    def test_log_undoes_exp(self):
        w = jnp.array([[0.0, 0, 0], [0.3, -2, 1]])
        close(self.variant(lambda w: rotjax.log(rotjax.exp(w)))(w), w, 1e-15)

    @chex.variants(with_jit=True, without_jit=True)
    def test_means_of_two(self):
        R = jnp.asarray(ref.about_z([0.2, 1.0]))
        for mean in (rotjax.projected_mean, rotjax.karcher_mean):
            close(self.variant(mean)(R), ref.about_z(0.6), 2e-15)


def test_new_values_cause_no_tracing(rng):
    @jax.jit
    @chex.assert_max_traces(n=1)
    def pipeline(R, weights, tol):
        return rotjax.karcher_mean(R, weights, tol=tol, return_info=True)

    events = []

    def listen(name, *_, **__):
        events.append(name)

    def run(tol):
        R, weights = ref.cloud(rng, 5), rng.random(5)
        pipeline(R, weights, tol)
        rotjax.karcher_mean(R, weights, tol=tol, max_iter=int(-np.log10(tol)))

    jax.monitoring.register_event_duration_secs_listener(listen)
    run(1e-9)
    assert any("compile" in name for name in events)
    events.clear()
    run(1e-12)
    assert not events


@pytest.mark.exhaustive
def test_a_large_odd_batch_is_computed_in_parts_that_line_up(rng):
    count = 2**14 + 1
    R, t = ref.uniform(rng, count), rng.random(count)
    close(rotjax.slerp(np.eye(3), R, t), ref.exp(t[:, None] * ref.log(R)), 1e-13)
    # Here the long axis of `R` is not the first of the result.
    close(rotjax.power(R, [[1], [-1]]), np.stack([R, R.mT]), 1e-13)
    gradient = jax.jit(jax.grad(lambda a: rotjax.distance(a, R, squared=True).sum()))(np.eye(3))
    close(gradient, -ref.hat(ref.log(R).sum(0)), 1e-10)
