"""The matrix Fisher distribution, against the Bessel integral in mpmath."""

import densities
import hasty
import jax
import mpmath
import numpy as np
import pytest
import reference as ref
from differences import check_forward_over_reverse
from reference import close, eps
from scipy import special, stats
from scipy.spatial.transform import Rotation

import rotjax
from rotjax import Status, fisher

# Proper singular values that float32 holds exactly.
TAME = [(0, 0, 0), (2**-10, 2**-11, 0), (1, 1, 1), (1, 1, -1), (5, 0, 0), (7, 3, -2), (40, 30, 9)]
TAME += [(1e3, 1e3, 0), (1e6, 1e6, 1e6), (1e6, 1e6, 0), (1e6, 5e5, -2e5)]
# Here a rounding error in a turned F would move the answer by more than the tolerance.
CANCELLING = [(1e6, 0, 0), (1e6, 1, -0.5), (1e6, 0.125, -0.125), (1e3, 10, 1), (30, 20, -19)]
CANCELLING += [(1e3, 1e3, -1e3), (1e6, 1e6, -1e6), (1e6, 1e6 - 1, 2 - 1e6)]
CUBE = Rotation.create_group("O").as_matrix().round()
KEY = jax.random.key(0)


def exact(values):
    """log c, its gradient in the singular values, and the entropy."""
    found = [densities.fisher(*s) for s in values]
    return (
        np.array([log_c + sum(s) for s, (log_c, _) in zip(values, found)], float),
        np.array([1 - deficit for _, deficit in found], float),
        np.array([log_c + deficit @ s for s, (log_c, deficit) in zip(values, found)], float),
    )


def turned(rng, values, frames=None, count=8):
    """U diag(values) Vᵀ, and the function that gives it for other values."""
    shape = (2, count, len(values))
    U, V = ref.uniform(rng, *shape) if frames is None else rng.choice(frames, shape)

    def compose(s):
        return (U * np.asarray(s)[:, None]) @ V.mT

    return compose(values), compose


def within(found, expected, tolerance):
    close((found - expected) / np.maximum(1, np.abs(expected)), 0, tolerance)


def mean_matrix(F):
    return jax.grad(lambda F: fisher.log_normalizer(F).sum())(F)


def test_the_normaliser_its_gradient_and_the_entropy(rng, dtype):
    values = TAME + CANCELLING
    log_c, slopes, entropy = exact(values)
    both = jax.jit(lambda F: (fisher.log_normalizer(F), mean_matrix(F), fisher.entropy(F)))
    for frames, kept in ((CUBE, slice(None)), (None, slice(len(TAME)))):
        F, compose = turned(rng, values, frames, count=40)
        found = jax.device_get(both(F.astype(dtype)))
        assert found[0].dtype == dtype
        within(found[0], log_c, 32 * eps(dtype))
        close(found[1][:, kept], compose(slopes)[:, kept], 32 * eps(dtype))
        within(found[2][:, kept], entropy[kept], 32 * eps(dtype))


def test_the_hessian_at_zero_and_at_repeated_values(rng):
    hessian = hasty.jit(jax.vmap(jax.jacfwd(lambda F: (mean_matrix(F),) * 2, has_aux=True)))
    F = turned(rng, [(0, 0, 0), (2, 2, 2), (3, 3, -3), (4, 1, 1), (300, 300, 0)], count=1)[0][0]
    found, _ = hessian(F)
    close(found[0].reshape(9, 9), np.eye(9) / 3, 1e-14)
    step = 1e-5 * rng.normal(size=F.shape)
    ahead, behind = hessian(F + step)[1], hessian(F - step)[1]
    close(np.einsum("nijkl,nkl->nij", found, step), (ahead - behind) / 2, 1e-14)


@pytest.mark.exhaustive
def test_third_derivatives_at_repeated_values(rng):
    """The entropy holds a first derivative of the normaliser."""
    F = turned(rng, [(0, 0, 0), (2, 2, 2), (3, 3, -3), (4, 1, 1)], count=1)[0]
    check_forward_over_reverse(fisher.entropy, [F], rng, jit=hasty.jit)


def test_a_concentrated_density_keeps_its_digits_near_the_mode(rng, dtype):
    s = (1e6, 5e5, -2e5)
    R = ref.exp(2e-3 * rng.normal(size=(20, 3))).astype(dtype)
    sines = (R - R.mT).astype(float)[:, [2, 0, 1], [1, 2, 0]] / 2
    squares = sines**2 / (2 + 2 * np.sqrt(1 - (sines**2).sum(1, keepdims=True)))
    expected = -squares @ (2 * (sum(s) - np.array(s))) - float(densities.fisher(*s)[0])
    close(fisher.log_prob(R, np.diag(s).astype(dtype)), expected, 128 * eps(dtype))
    # In any other frame, the rounding of R and F moves it by about √s eps.
    U = ref.uniform(rng)
    found = fisher.log_prob((U @ R).astype(dtype), (U * s).astype(dtype))
    close(found, expected, 2e4 * eps(dtype))


def test_the_density_is_its_formula_and_integrates_to_one(rng):
    F, _ = turned(rng, TAME[:6], count=1)
    R = np.asarray(rotjax.grid(40_000))[:, None]
    found = np.asarray(fisher.log_prob(R, F))
    close(found, (F * R).sum((-2, -1)) - exact(TAME[:6])[0], 1e-13)
    close(np.exp(found).mean(0), 1, 1e-3)


@pytest.mark.exhaustive
def test_any_finite_size_has_a_finite_answer(dtype):
    size = 1e-2 * np.finfo(dtype).max
    F = np.array([size * np.eye(3), np.diag([size, 0, 0]), np.eye(3) / size], dtype)
    close(fisher.log_normalizer(F), [3 * size, size, 0], 32 * eps(dtype), 4 * eps(dtype))


@pytest.mark.exhaustive
def test_samples_have_the_right_moments_and_angles(rng, dtype):
    values = [(0, 0, 0), (2, 2, 2), (1e5, 1e5, 1e5), (7, 3, -2), (1, 1, -1), (1e4, 0, 0)]
    F, compose = turned(rng, values, count=1)
    F = np.concatenate([F[0], np.full((2, 3, 3), [[[np.nan]], [[np.inf]]])])
    R = np.asarray(fisher.sample(KEY, F.astype(dtype), (20_000, len(F))))
    assert R.dtype == dtype
    assert np.isnan(R[:, -2:]).all()
    R = R[:, :-2].astype(float)
    close(R @ R.mT - np.eye(3), 0, 16 * eps(dtype))
    errors = R.mean(0) - compose(exact(values)[1])[0]
    assert (np.abs(errors) < 4.5 * R.std(0) / len(R) ** 0.5 + 4 * eps(dtype)).all()

    modes = compose(np.ones((len(values), 3)))[0]
    for k, (s, _, _) in enumerate(values[:3]):
        angles = np.linspace(0, min(np.pi, 6 / (s + 1e-9) ** 0.5), 20_001)
        mass = np.cumsum(np.sin(angles / 2) ** 2 * np.exp(2 * s * (np.cos(angles) - 1)))
        levels = np.interp(ref.angle_between(modes[k], R[:, k]), angles, mass / mass[-1])
        assert stats.kstest(levels, "uniform").pvalue > 1e-3


@pytest.mark.exhaustive
def test_samples_under_vmap_are_those_of_each_key(rng):
    keys, F = jax.random.split(KEY, 3), 5 * rng.normal(size=(3, 3, 3))
    close(jax.vmap(fisher.sample)(keys, F), list(map(fisher.sample, keys, F)), 1e-14)


def test_a_sample_refuses_a_derivative_and_a_wrong_shape():
    def through(F):
        return fisher.sample(KEY, F).sum()

    for mode in (jax.grad, jax.jacfwd):
        with pytest.raises(TypeError, match="no derivative in `F`"):
            jax.eval_shape(mode(through), np.eye(3))
    jax.eval_shape(jax.grad(lambda F: through(jax.lax.stop_gradient(F))), np.eye(3))
    with pytest.raises(ValueError, match="whole batch shape"):
        fisher.sample(KEY, np.zeros((4, 1, 3, 3)), (5,))


def with_mean(values):
    """The identity and the three half turns, weighted to have the mean that these values give."""
    deficits = np.array([densities.fisher(*s)[1] for s in values])
    squares = (deficits.sum(1, keepdims=True) - 2 * deficits) / 4
    weights = np.concatenate([1 - squares.sum(1, keepdims=True), squares], 1).astype(float)
    return ref.from_quat(np.eye(4)[[3, 0, 1, 2]]).round(), weights


def test_the_fit_recovers_the_parameter_from_its_mean(dtype):
    values = [*TAME, (1e3, 10, 1), (30, 20, -19), (1e3, 1e3, -1e3)]
    R, weights = with_mean(values)
    F, info = fisher.fit(R.astype(dtype), weights, return_info=True)
    assert (info.status == Status.OK).all() and info.unique.all()
    sizes = np.maximum(1, np.array(values)[:, :1, None])
    close(F / sizes, np.eye(3) * np.array(values)[:, None] / sizes, 128 * eps(dtype))


@pytest.mark.optimized
@pytest.mark.exhaustive
def test_the_fit_converges_for_any_moments(rng, dtype):
    R = ref.uniform(rng, 400, 1) @ with_mean(TAME[:1])[0] @ ref.uniform(rng, 400, 1)
    weights = 10 ** (rng.choice([0.1, 1, 4], (400, 1)) * rng.random((400, 4)))
    F, info = fisher.fit(R.astype(dtype), weights, return_info=True)
    assert (info.status == Status.OK).all()
    assert info.iterations.max() <= 7
    # The rounding of F moves its mean by about eps times its largest entry.
    errors = mean_matrix(F) - np.einsum("nk,nkij->nij", weights / weights.sum(1)[:, None], R)
    close(errors / (64 + np.abs(F).max((1, 2), keepdims=True)), 0, 2 * eps(dtype))


@pytest.mark.exhaustive
def test_the_fit_keeps_its_digits_for_a_small_spread(rng):
    R = ref.cloud(rng, 3, 50, spread=1e-4)
    residuals = ref.log(ref.projected_mean(R)[:, None].mT @ R)
    precision = np.linalg.inv(residuals.mT @ residuals / 50)
    expected = np.trace(precision, axis1=1, axis2=2)[:, None, None] / 2 * np.eye(3) - precision
    close(fisher.fit(R.astype(np.float32)) / 1e8, ref.projected_mean(R) @ expected / 1e8, 2e-3)


@pytest.mark.exhaustive
def test_samples_with_no_spread_about_some_axis_say_so(rng, dtype):
    R = ref.cloud(rng, 5, 8)
    R[0], R[1], R[2] = R[0, 0], R[1, :2].repeat(4, 0), R[2, np.arange(8) % 3]
    R[3] = R[3, 0] @ ref.about_z(rng.normal(size=8))

    @jax.jit
    def fitted(R):
        F, pullback, info = jax.vjp(lambda R: fisher.fit(R, return_info=True), R, has_aux=True)
        return F, info, pullback(np.ones(F.shape, dtype))[0]

    F, info, gradient = fitted(R.astype(dtype))
    assert info.status.tolist() == [Status.NOT_CONVERGED] * 4 + [Status.OK]
    assert info.unique.tolist() == [False] * 4 + [True]
    assert np.isfinite(gradient).all()
    assert (np.linalg.norm(F[:4], axis=(1, 2)) > 0.002 / eps(dtype)).all()
    # Rounding F moves its mode by this much: its size over the least sum of two singular values.
    values = np.linalg.svd(np.asarray(F, float), compute_uv=False)
    rounding = eps(dtype) * values[:, 0] / (values[:, 1] + np.sign(np.linalg.det(F)) * values[:, 2])
    off = ref.angle_between(ref.project(F), ref.projected_mean(R))
    assert (off <= np.minimum(4 * rounding + 16 * eps(dtype), 0.03)).all()


@pytest.mark.exhaustive
def test_tighter_samples_never_get_a_looser_fit(rng, dtype):
    spreads = np.append(np.geomspace(0.03, 1e-9, 23), 0)[:, None, None]
    tilt = ref.exp(spreads * rng.normal(size=(1000, 3)) * [1, 1, 0])
    R = ref.uniform(rng) @ tilt @ ref.about_z(rng.normal(size=1000))
    largest = np.linalg.svd(fisher.fit(R.astype(dtype)), compute_uv=False)[:, 0]
    assert (largest[1:] > 0.98 * np.maximum.accumulate(largest)[:-1]).all()


def test_the_reference_agrees_with_closed_forms():
    log_c, _ = densities.fisher(5, 0, 0)
    close(log_c + 5, mpmath.log(mpmath.sinh(5) / 5), 1e-15)
    close(densities.fisher(2, 2, 2)[0], np.log(special.i0e(4) - special.i1e(4)), 1e-14)
