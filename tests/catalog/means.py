"""Plain means and medians."""

import rotjax

from .kinds import QUATERNION_SETS, SETS, entry


def _of_shared_samples(R, weights):
    return rotjax.projected_mean(R[..., None, :, :, :], weights[..., None, :].repeat(2, -2))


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
    entry("projected_mean[shared]", SETS, _of_shared_samples),
    entry("confidence_region", "rotations", _region),
    entry("quat.projected_mean", QUATERNION_SETS),
    entry("quat.karcher_mean", QUATERNION_SETS),
    entry("quat.geodesic_median", QUATERNION_SETS),
]
