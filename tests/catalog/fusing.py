"""Covariances, and means of poses."""

import jax

import rotjax
from rotjax import rigid

from .kinds import entry


@jax.jit
def _as_one(mean, covariance):
    return mean + covariance[..., : mean.shape[-1], -mean.shape[-1] :]


def _fused(group, name):
    return lambda x, spread: _as_one(*group.fuse(x, **{name: spread}))


ENTRIES = [
    entry("covariance", "rotations rotation weights"),
    entry("fuse", "rotations spreads", _fused(rotjax, "covariance")),
    entry("fuse[information]", "rotations spreads", _fused(rotjax, "information")),
    entry("rigid.fuse", "poses spread6ds", _fused(rigid, "covariance")),
    entry("rigid.covariance[signed]", "poses pose weights", signed_weights=True),
    entry("rigid.mean", "poses weights", invariance="right"),
    entry("rigid.mean[signed]", "poses weights", signed_weights=True),
    entry("rigid.mean[both]", "poses weights", invariance="both"),
    entry("rigid.mean[median]", "poses weights", invariance="right", method="median"),
    entry("rigid.mean[robust]", "poses weights", method="robust"),
]
