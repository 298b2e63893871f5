"""Robust means, and the functions whose `method` names a mean."""

import rotjax
from rotjax import quat, rigid, symmetry

from .kinds import AXIAL, GROUP, IDS, KERNEL, QUATERNION_SETS, SETS, entry


def _modes(R, weights):
    centres, shares = rotjax.modes(R, 1, weights, threshold=0.5)
    return centres + shares[..., None, None]


ENTRIES = [
    entry("robust_mean", SETS, threshold=0.8),
    entry("modes", SETS, _modes),
    entry("segment_mean", SETS, lambda R, x: rotjax.segment_mean(R, IDS, 2, x), local=True),
    entry("smooth", "rotations", lambda R: rotjax.smooth(R, KERNEL), local=True),
    entry(
        "quat.segment_mean",
        QUATERNION_SETS,
        lambda q, weights: quat.segment_mean(q, IDS, 2, weights, method="projected"),
        local=True,
    ),
    entry(
        "quat.smooth",
        "quaternions",
        lambda q: quat.smooth(q, KERNEL, method="projected"),
        local=True,
    ),
    entry("quat.robust_mean", QUATERNION_SETS, threshold=0.8),
    entry(
        "rigid.segment_mean",
        "poses weights",
        lambda T, weights: rigid.segment_mean(T, IDS, 2, weights),
        local=True,
    ),
    entry("rigid.smooth", "poses", lambda T: rigid.smooth(T, KERNEL), local=True),
    entry("symmetry.mean", SETS, lambda R, weights: symmetry.mean(R, GROUP, weights)),
    entry("symmetry.mean[axial]", SETS, lambda R, weights: symmetry.mean(R, AXIAL, weights)),
    entry(
        "symmetry.segment_mean",
        SETS,
        lambda R, weights: symmetry.segment_mean(R, GROUP, IDS, 2, weights),
        local=True,
    ),
]
