"""IGSO(3), against its series in mpmath."""

import densities
import hasty
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from devices import cpu_mesh
from differences import check_forward_over_reverse
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from reference import close, eps
from scipy import stats

import rotjax
from rotjax import fisher, igso3

SIGMAS = np.array([1e-3, 0.01, 0.1, 0.3, 0.7, 1, 1.4, 1.73, 1.74, 2.5, 10])
HALF_TURN = np.diag([-1.0, -1, 1])
KEY = jax.random.key(0)


def test_the_density_and_the_score_at_every_angle(rng, dtype):
    angles = np.concatenate([ref.hard_angles(24), 10 ** rng.uniform(-3, 0, 12), [3]])
    R, sigma = ref.about_z(angles).astype(dtype), SIGMAS.astype(dtype)[:, None]
    exact = [[densities.igso3(densities.angle_about_z(x), float(s)) for x in R] for (s,) in sigma]
    log_p, slope = np.moveaxis(exact, -1, 0)
    identity = np.eye(3, dtype=dtype)
    found, score = igso3.log_prob(R, identity, sigma), np.asarray(igso3.score(R, identity, sigma))
    assert found.dtype == score.dtype == dtype
    close((found - log_p) / np.maximum(1, np.abs(log_p)), 0, 32 * eps(dtype))
    errors = score - slope[..., None] * [0, 0, 1]
    close((errors / np.maximum(1, np.abs(slope))[..., None])[:, angles <= 3], 0, 64 * eps(dtype))
    # Beyond, it falls to 0 from π/σ², which sets the scale.
    close(errors * np.minimum(sigma, 1)[..., None] ** 2, 0, 64 * eps(dtype))
    close(igso3.score(HALF_TURN.astype(dtype), identity, sigma), 0, 0)


def test_the_score_is_the_gradient_on_the_right(rng):
    R, mean, sigma = *ref.uniform(rng, 2, 40), rng.uniform(0.2, 2.5, 40)
    steps = ref.exp(1e-6 * np.eye(3))[:, None]
    slopes = igso3.log_prob(R @ steps, mean, sigma) - igso3.log_prob(R @ steps.mT, mean, sigma)
    close(igso3.score(R, mean, sigma), slopes.T / 2e-6, 1e-7)


@pytest.mark.exhaustive
def test_derivatives_hold_at_zero_and_at_a_half_turn(rng):
    """In σ they must obey the heat equation."""
    sigma = np.array([0.8, 1.7, 2.0] * 2)
    R = np.repeat([np.eye(3), HALF_TURN], 3, 0)

    def both(w, v, sigma):
        arguments = R @ rotjax.exp(w), rotjax.exp(v), sigma
        return igso3.log_prob(*arguments)[:, None] + igso3.score(*arguments)

    check_forward_over_reverse(both, [np.zeros((6, 3))] * 2 + [sigma], rng, jit=hasty.jit)

    def log_p(w, sigma, R):
        return igso3.log_prob(R @ rotjax.exp(w), np.eye(3, dtype=R.dtype), sigma)

    @hasty.jit
    @jax.vmap
    def heat(sigma, R):
        zero = jnp.zeros(3, R.dtype)
        return jax.grad(log_p, 1)(zero, sigma, R) / sigma, jax.hessian(log_p)(
            zero, sigma, R
        ).trace()

    sigma, R = np.tile(SIGMAS, 2), np.repeat([np.eye(3), HALF_TURN], len(SIGMAS), 0)
    close(*heat(np.float32(sigma), np.float32(R)), 1e-5, 1e-5)


def test_the_density_integrates_to_one(rng):
    found = igso3.log_prob(rotjax.grid(40_000), ref.uniform(rng), SIGMAS[3:, None])
    close(np.exp(found).mean(1), 1, 2e-3)


@pytest.mark.exhaustive
def test_samples_have_the_right_moments_and_angles(rng, dtype):
    mean, sigma = ref.uniform(rng).astype(dtype), np.array([*SIGMAS, 0, -1, np.nan, np.inf])
    R = np.asarray(igso3.sample(KEY, mean, sigma, (20_000, len(sigma))))
    assert R.dtype == dtype
    assert np.isnan(R[:, -3:]).all()
    close(R[:, -4] - mean, 0, 4 * eps(dtype))
    noise = mean.T.astype(float) @ R[:, :-4]
    errors = noise.mean(0) - np.exp(-(SIGMAS**2))[:, None, None] * np.eye(3)
    assert (np.abs(errors) < 4.5 * noise.std(0) / len(R) ** 0.5 + 4 * eps(dtype)).all()
    for s, turns in zip(SIGMAS, noise.swapaxes(0, 1)):
        # The series, integrated term by term against the uniform density of the angle.
        angles, n = np.linspace(0, min(np.pi, 7 * s), 500), np.arange(int(7 / s) + 3)[:, None]
        terms = angles * (np.sinc(n * angles / np.pi) - np.sinc((n + 1) * angles / np.pi)) / np.pi
        mass = ((2 * n + 1) * np.exp(-n * (n + 1) * s * s / 2) * terms).sum(0)
        levels = np.interp(ref.angle_between(np.eye(3), turns), angles, mass)
        assert stats.kstest(levels, "uniform").pvalue > 1e-4


def test_a_sigma_with_no_density_gives_nan_and_a_huge_one_the_uniform(dtype):
    sigma = np.array([0, -1, np.nan, np.inf, np.finfo(dtype).max], dtype)
    found = np.asarray(igso3.log_prob(*[np.eye(3, dtype=dtype)] * 2, sigma))
    assert np.isnan(found[:-1]).all()
    assert found[-1] == 0


@pytest.mark.exhaustive
def test_a_sample_has_a_derivative_in_its_mean_alone(rng):
    def draw(mean, sigma=0.5):
        return jax.vmap(igso3.sample, (0, 0, None))(jax.random.split(KEY), mean, sigma)

    check_forward_over_reverse(draw, [ref.uniform(rng, 2)], rng, jit=hasty.jit)
    with pytest.raises(TypeError, match="no derivative in `sigma`"):
        jax.grad(lambda sigma: draw(ref.uniform(rng, 2), sigma).sum())(0.5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("sampler", [fisher.sample, lambda key, R: igso3.sample(key, R, 0.5)])
def test_the_samplers_trace_when_sharded_or_exported(rng, sampler):
    mesh = cpu_mesh(4, "devices", AxisType.Explicit)
    R = jax.device_put(ref.uniform(rng, 4), NamedSharding(mesh, P("devices")))
    assert jax.jit(sampler).trace(KEY, R).out_info.sharding.spec[0] == "devices"
    with jax.set_mesh(mesh):
        mapped = jax.shard_map(lambda R: sampler(jax.random.key(0), R), out_specs=P("devices"))
        assert jax.jit(mapped).trace(R).out_info.shape == R.shape
    any_size = jax.ShapeDtypeStruct(jax.export.symbolic_shape("n, 3, 3"), "float32")
    assert jax.eval_shape(sampler, KEY, any_size).shape == any_size.shape
