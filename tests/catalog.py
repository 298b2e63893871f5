"""Every public array function, with the kind of each argument, for the table-driven tests."""

import inspect
import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import reference as ref

import rotjax
from rotjax import graph, quat, rigid, symmetry

_NAMES = "quat", "rigid", "symmetry", "graph", "fisher", "igso3", "online", "optim", "io", "plot"
# An earlier release, which `compare.py` runs on this catalog, lacks the later modules.
MODULES = [rotjax, *(getattr(rotjax, name) for name in _NAMES if hasattr(rotjax, name))]
EXPORTS = [getattr(module, name) for module in MODULES for name in module.__all__]
FUNCTIONS = list(filter(inspect.isfunction, EXPORTS))

N = 5
IDS = np.array([1, 0, 1, 0, 1])
KERNEL = np.array([1, 2, 1])
TIMES = np.arange(N)
EDGES = np.array([[0, 1], [1, 2], [0, 3], [3, 2], [1, 2]])
GROUP = symmetry.group("D2").astype(np.float32)
AXIAL = symmetry.axial(np.float32([1, 2, 2]), flip=True)

# One item of each kind. An "s" makes it a set of N.
TRAILING = {"rotation": (3, 3), "matrix": (3, 3), "quaternion": (4,), "pose": (4, 4)}
TRAILING |= {"vector": (3,), "six": (6,), "number": (), "weight": ()}
TRAILING |= {"rotation4d": (4, 4), "matrix4d": (4, 4)}


def example(kind, rng, batch):
    shape = (*batch, N) if kind.endswith("s") else batch
    R = ref.exp(np.array([0.5, -0.3, 0.8]) + 0.3 * rng.normal(size=(*shape, 3)))
    return {
        "rotation": lambda: R,
        "matrix": lambda: R + 0.2 * rng.normal(size=R.shape),
        "rotation4d": lambda: ref.project(np.eye(4) + 0.3 * rng.normal(size=(*shape, 4, 4))),
        "matrix4d": lambda: rng.normal(size=(*shape, 4, 4)),
        "quaternion": lambda: ref.quat(R) * rng.choice([-2, 0.5, 1], (*shape, 1)),
        "pose": lambda: ref.pose(R, rng.normal(size=(*shape, 3))),
        "vector": lambda: rng.normal(size=(*shape, 3)),
        "six": lambda: rng.normal(size=(*shape, 6)),
        "number": lambda: rng.normal(size=shape),
        "weight": lambda: rng.uniform(0.5, 1.5, shape),
    }[kind.removesuffix("s")]()


def spoilers(kind, entry):
    """Ways to ruin one item."""

    def setting(value, index):
        def spoil(x):
            x.flat[index] = value
            return x

        return spoil

    ways = [setting(np.nan, 0), setting(np.inf, -1), setting(-np.inf, 0)]
    if kind == "weight" and "align" in entry.name:
        del ways[1]  # one infinite weight has a meaning there
    return ways + {
        "rotation": [
            np.negative,
            lambda R: 1.2 * R,
            np.zeros_like,
            lambda R: R * [1.3, 1 / 1.3, 1],
        ],
        "pose": [
            lambda T: T * [-1, 1, 1, 1],
            lambda T: T * [1.2, 1.2, 1.2, 1],
            setting(np.nan, 3),
            setting(1, 12),
        ],
        "rotation4d": [lambda R: R * [-1, 1, 1, 1], lambda R: 1.2 * R, np.zeros_like],
        "quaternion": [np.zeros_like],
        "weight": [np.negative],
    }.get(kind, [])


class Entry(NamedTuple):
    name: str
    call: Callable
    kinds: tuple[str, ...]
    checks: bool  # whether bad values give NaN
    local: bool  # whether a bad sample spoils only part of its set's result

    @property
    def has_fixed_length(self):
        """Whether its sets must hold N, as its ids, times or edges do."""
        return bool(re.search("segment|interpolate|spline|velocity|graph", self.name))

    def arguments(self, rng, batch):
        return [example(kind, rng, batch) for kind in self.kinds]


def _lacking(*_, **__):
    raise NotImplementedError("an earlier release has no such function or option")


def _entry(name, kinds, call=None, checks=True, local=False, **options):
    module, _, attribute = name.split("[")[0].rpartition(".")
    function = getattr(getattr(rotjax, module, None) if module else rotjax, attribute, _lacking)
    try:
        inspect.signature(function).bind_partial(**options)
    except TypeError:
        function = _lacking
    return Entry(name, call or partial(function, **options), tuple(kinds.split()), checks, local)


def _modes(R, weights):
    centres, shares = rotjax.modes(R, 1, weights, threshold=0.5)
    return centres + shares[..., None, None]


def _similarity(target, source, weights):
    T, scale = rigid.align_similarity(target, source, weights)
    return T + scale[..., None, None]


def _region(R):
    mean, covariance, limit = rotjax.confidence_region(R)
    return mean + covariance + limit[..., None, None]


_SETS = "rotations weights"
_QUATERNION_SETS = "quaternions weights"
ENTRIES = [
    *(
        _entry(name, "vector")
        for name in (
            *("hat", "exp", "exp_jacobian", "exp_hessian", "left_jacobian", "right_jacobian"),
            *("left_jacobian_inverse", "right_jacobian_inverse", "quat.exp"),
        )
    ),
    *(
        _entry(name, "vector vector")
        for name in ("rotate", "rotate_jacobian", "rotate_hessian", "euler_distance")
    ),
    *(_entry(name, "rotation") for name in ("log", "angle", "to_quat", "to_6d")),
    _entry("vee", "matrix"),
    _entry("expm", "matrix"),
    _entry("expm[4d]", "matrix4d"),
    _entry("logm", "rotation"),
    _entry("logm[4d]", "rotation4d"),
    _entry("distance[4d]", "rotation4d rotation4d"),
    _entry("pairwise_distance[4d]", "rotation4ds rotation4ds", local=True),
    _entry("log_mean[4d]", "rotation4ds weights"),
    _entry("karcher_mean[4d]", "rotation4ds weights"),
    _entry("project", "matrix"),
    _entry("project[svd]", "matrix", method="svd"),
    _entry("apply", "rotation vector", checks=False),
    _entry("compose", "rotation rotation", checks=False),
    _entry("inverse", "rotation", checks=False),
    _entry("power", "rotation number"),
    _entry("roots", "rotation", k=3),
    _entry("slerp", "rotation rotation number"),
    _entry("from_quat", "quaternion"),
    _entry("from_euler", "vector", partial(rotjax.from_euler, "ZYX")),
    _entry("to_euler", "rotation", partial(rotjax.to_euler, "ZYX")),
    _entry("from_6d", "six"),
    _entry("distance", "rotation rotation"),
    _entry("distance[chordal]", "rotation rotation", metric="chordal"),
    _entry("pairwise_distance", "rotations rotations", local=True),
    *(
        _entry(name, _SETS)
        for name in (
            *("projected_mean", "karcher_mean", "harmonic_mean", "log_mean"),
            *("geodesic_median", "chordal_median"),
        )
    ),
    _entry("power_mean", _SETS, lambda R, weights: rotjax.power_mean(R, 0.5, weights)),
    _entry("karcher_mean[global]", _SETS, method="global", cells=32),
    _entry("robust_mean", _SETS, threshold=0.8),
    _entry("modes", _SETS, _modes),
    _entry("confidence_region", "rotations", _region),
    _entry("covariance", "rotations rotation weights"),
    _entry("segment_mean", _SETS, lambda R, x: rotjax.segment_mean(R, IDS, 2, x), local=True),
    _entry("smooth", "rotations", lambda R: rotjax.smooth(R, KERNEL), local=True),
    _entry(
        "interpolate", "rotations", lambda R: rotjax.interpolate(TIMES, R, TIMES + 0.25), local=True
    ),
    _entry("spline", "rotations", lambda R: rotjax.spline(TIMES, R, TIMES + 0.25)),
    _entry(
        "spline[acceleration]",
        "rotations",
        lambda R: rotjax.spline(TIMES, R, TIMES + 0.25, order=2),
    ),
    _entry("angular_velocity", "rotations", partial(rotjax.angular_velocity, TIMES), local=True),
    _entry("accumulate", "rotations"),
    _entry("align_vectors", "vectors vectors weights"),
    _entry("align_sensitivity", "vectors vectors weights"),
    _entry("fisher.log_prob", "rotation matrix"),
    _entry("fisher.log_normalizer", "matrix"),
    _entry("fisher.entropy", "matrix"),
    _entry("fisher.fit", _SETS),
    _entry("igso3.log_prob", "rotation rotation weight"),
    _entry("igso3.score", "rotation rotation weight"),
    _entry("quat.log", "quaternion"),
    _entry("quat.normalize", "quaternion"),
    _entry("quat.unwrap", "quaternions", local=True),
    _entry("quat.apply", "quaternion vector", checks=False),
    _entry("quat.compose", "quaternion quaternion", checks=False),
    _entry("quat.inverse", "quaternion"),
    _entry("quat.conjugate", "quaternion", checks=False),
    _entry("quat.slerp", "quaternion quaternion number"),
    _entry("quat.distance", "quaternion quaternion"),
    _entry("quat.projected_mean", _QUATERNION_SETS),
    _entry("quat.karcher_mean", _QUATERNION_SETS),
    _entry("quat.geodesic_median", _QUATERNION_SETS),
    _entry(
        "quat.segment_mean",
        _QUATERNION_SETS,
        lambda q, weights: quat.segment_mean(q, IDS, 2, weights, method="projected"),
        local=True,
    ),
    _entry(
        "quat.smooth",
        "quaternions",
        lambda q: quat.smooth(q, KERNEL, method="projected"),
        local=True,
    ),
    _entry("quat.power", "quaternion number"),
    _entry("quat.robust_mean", _QUATERNION_SETS, threshold=0.8),
    _entry("quat.accumulate", "quaternions"),
    _entry(
        "quat.interpolate",
        "quaternions",
        lambda q: quat.interpolate(TIMES, q, TIMES + 0.25),
        local=True,
    ),
    _entry("rigid.from_parts", "rotation vector"),
    _entry(
        "rigid.to_parts", "pose", lambda T: rigid.to_parts(T)[0] + rigid.to_parts(T)[1][..., None]
    ),
    _entry("rigid.compose", "pose pose", checks=False),
    _entry("rigid.inverse", "pose", checks=False),
    _entry("rigid.apply", "pose vector", checks=False),
    _entry("rigid.exp", "six"),
    _entry("rigid.log", "pose"),
    _entry("rigid.distance", "pose pose", invariance="right"),
    _entry("rigid.mean", "poses weights", invariance="right"),
    _entry("rigid.align_points", "vectors vectors weights"),
    _entry("rigid.align_similarity", "vectors vectors weights", _similarity),
    _entry("rigid.power", "pose number"),
    _entry("rigid.adjoint", "pose"),
    _entry("rigid.left_jacobian", "six"),
    _entry("rigid.right_jacobian", "six"),
    _entry("rigid.left_jacobian_inverse", "six"),
    _entry("rigid.right_jacobian_inverse", "six"),
    _entry("rigid.project", "matrix4d"),
    _entry(
        "rigid.segment_mean",
        "poses weights",
        lambda T, weights: rigid.segment_mean(T, IDS, 2, weights),
        local=True,
    ),
    _entry("rigid.smooth", "poses", lambda T: rigid.smooth(T, KERNEL), local=True),
    _entry(
        "rigid.interpolate",
        "poses",
        lambda T: rigid.interpolate(TIMES, T, TIMES + 0.25),
        local=True,
    ),
    _entry("symmetry.distance", "rotation rotation", group=GROUP),
    _entry("symmetry.distance[axial]", "rotation rotation", group=AXIAL),
    _entry("symmetry.nearest", "rotation rotation", group=GROUP, left=GROUP),
    _entry("symmetry.mean", _SETS, lambda R, weights: symmetry.mean(R, GROUP, weights)),
    _entry("symmetry.mean[axial]", _SETS, lambda R, weights: symmetry.mean(R, AXIAL, weights)),
    _entry(
        "symmetry.segment_mean",
        _SETS,
        lambda R, weights: symmetry.segment_mean(R, GROUP, IDS, 2, weights),
        local=True,
    ),
    _entry("graph.synchronize", _SETS, lambda R, weights: graph.synchronize(R, EDGES, 4, weights)),
    _entry(
        "graph.synchronize[robust]",
        _SETS,
        lambda R, weights: graph.synchronize(R, EDGES, 4, weights, threshold=0.8),
    ),
]

# What the cheapest tables run by default. The other entries compile or trace slowly.
_SLOW = r"\[|\.\w+_|rigid|symmetry|graph|_hessian|right_|align|smooth|spline"
_SLOW += "|segment|median|robust|modes|region|power_mean|harmonic|fisher|igso3"
QUICK = " ".join(entry.name for entry in ENTRIES if not re.search(_SLOW, entry.name))

_SOLVERS = "mean|median|modes|region|covariance|smooth|spline|align|graph|4d|rigid.project|fit"
SOLVERS = {entry.name for entry in ENTRIES if re.search(_SOLVERS, entry.name)}

# These solvers share their whole body with another entry, and differ only in how they read their
# samples or report. The tables that take derivatives leave them out.
_TWINS = r"(quat|rigid)\.(?!projected)(\w+_me(di)?an|smooth|interpolate)|harmonic|symmetry\.segment"
DISTINCT = [entry for entry in ENTRIES if not re.search(_TWINS, entry.name)]

# What takes a key, a function or a state, or has no derivative, has tests of its own.
TESTED_APART = {"random", "is_rotation", "check", "riemannian_grad", "riemannian_hessian"}
TESTED_APART |= {"symmetry.group", "symmetry.axial", "graph.plan", "graph.certify"}
TESTED_APART |= {"online.init", "online.update", "online.merge", "online.mean"}
TESTED_APART |= {"chunked_mean", "quat.chunked_mean"}
TESTED_APART |= {
    "graph.components",
    "graph.auto_threshold",
    "grid",
    "fisher.sample",
    "igso3.sample",
}
