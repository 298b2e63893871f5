"""Robust means, and the functions whose `method` names a mean."""

from functools import partial

import jax.numpy as jnp

import rotjax
from rotjax import quat, rigid, symmetry

from .kinds import AXIAL, GROUP, IDS, KERNEL, QUATERNION_SETS, SETS, entry


def _modes(R, weights, threshold=0.5):
    centres, shares = rotjax.modes(R, 1, weights, threshold=threshold)
    return centres + shares[..., None, None]


def _in_segments(function, *group, **options):
    return lambda x, weights: function(x, *group, IDS, 2, weights, **options)


def along_an_inner_axis(R, ids=IDS):
    R = jnp.expand_dims(rotjax.inverse(R), -3)  # a map reads the argument, whatever it is
    return rotjax.segment_mean(R, ids, 2, axis=-2, method="projected").squeeze(-3)


POSE_SETS = "poses weights"
ENTRIES = [
    entry("robust_mean", SETS, threshold=0.8),
    entry("robust_mean[auto]", SETS, threshold=None),
    entry("modes", SETS, _modes),
    entry("modes[auto]", SETS, partial(_modes, threshold=None)),
    entry("segment_mean", SETS, _in_segments(rotjax.segment_mean), local=True),
    entry("segment_mean[axis]", "rotations", along_an_inner_axis, local=True),
    entry("smooth", "rotations", lambda R: rotjax.smooth(R, KERNEL), local=True),
    entry("smooth[robust]", "rotations", kernel=KERNEL, method="robust", local=True),
    entry(
        "quat.segment_mean",
        QUATERNION_SETS,
        _in_segments(quat.segment_mean, method="projected"),
        local=True,
    ),
    entry(
        "quat.smooth",
        "quaternions",
        lambda q: quat.smooth(q, KERNEL, method="projected"),
        local=True,
    ),
    entry("quat.robust_mean", QUATERNION_SETS, threshold=0.8),
    entry("rigid.segment_mean", POSE_SETS, _in_segments(rigid.segment_mean), local=True),
    entry(
        "rigid.segment_mean[robust]",
        POSE_SETS,
        _in_segments(rigid.segment_mean, method="robust"),
        local=True,
    ),
    entry("rigid.smooth", "poses", lambda T: rigid.smooth(T, KERNEL), local=True),
    entry("rigid.smooth[median]", "poses", kernel=[2, 3, 2], method="median", local=True),
    entry("symmetry.mean", SETS, lambda R, weights: symmetry.mean(R, GROUP, weights)),
    entry("symmetry.mean[axial]", SETS, lambda R, weights: symmetry.mean(R, AXIAL, weights)),
    entry("symmetry.mean[robust]", SETS, lambda R, x: symmetry.mean(R, AXIAL, x, method="robust")),
    entry("symmetry.segment_mean", SETS, _in_segments(symmetry.segment_mean, GROUP), local=True),
]
