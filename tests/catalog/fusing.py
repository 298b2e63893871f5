"""Covariances, and means of poses."""

from .kinds import entry

ENTRIES = [
    entry("covariance", "rotations rotation weights"),
    entry("rigid.mean", "poses weights", invariance="right"),
]
