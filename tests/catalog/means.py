"""Plain means and medians."""

import jax
import jax.numpy as jnp

import rotjax

from .kinds import QUATERNION_SETS, SETS, entry


@jax.jit
def _with_two_rows_of_weights(R):
    weights = 1 + jnp.arange(2 * R.shape[-3], dtype=jnp.float32).reshape(2, -1)
    return R[..., None, :, :, :], weights


def _of_shared_samples(R):
    """A map reads the argument first, whatever it is."""
    return rotjax.projected_mean(*_with_two_rows_of_weights(rotjax.inverse(R)))


def _region(R):
    mean, covariance, limit = rotjax.confidence_region(R)
    return mean + covariance + limit[..., None, None]


ENTRIES = [
    entry("log_mean[4d]", "rotation4ds weights"),
    entry("karcher_mean[4d]", "rotation4ds weights"),
    *(
        entry(name, SETS)
        for name in (
            *("projected_mean", "karcher_mean", "harmonic_mean", "log_mean"),
            *("geodesic_median", "chordal_median"),
        )
    ),
    entry("power_mean", SETS, lambda R, weights: rotjax.power_mean(R, 0.5, weights)),
    entry("karcher_mean[global]", SETS, method="global", cells=32),
    entry("karcher_mean[newton]", SETS, method="newton"),
    entry("projected_mean[shared]", "rotations", _of_shared_samples),
    entry("confidence_region", "rotations", _region),
    entry("quat.projected_mean", QUATERNION_SETS),
    entry("quat.karcher_mean", QUATERNION_SETS),
    entry("quat.geodesic_median", QUATERNION_SETS),
]
