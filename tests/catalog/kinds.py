"""The kinds of arguments, with examples and ways to spoil them, and what an entry holds."""

import inspect
import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import reference as ref

import rotjax
from rotjax import symmetry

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
TRAILING |= {"rotation4d": (4, 4), "matrix4d": (4, 4), "spread": (3, 3), "spread6d": (6, 6)}


def spread(rng, shape, size):
    """Covariances, or their inverses."""
    roots = rng.normal(size=(*shape, size, size))
    return np.eye(size) + roots @ roots.mT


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
        "spread": lambda: spread(rng, shape, 3),
        "spread6d": lambda: spread(rng, shape, 6),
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
        "weight": [] if "signed" in entry.name else [np.negative],
        "spread": [np.negative, np.triu, setting(-0.01, -1)],
        "spread6d": [np.negative, np.triu, setting(-0.01, -1)],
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


def entry(name, kinds, call=None, checks=True, local=False, **options):
    module, _, attribute = name.split("[")[0].rpartition(".")
    function = getattr(getattr(rotjax, module, None) if module else rotjax, attribute, _lacking)
    try:
        inspect.signature(function).bind_partial(**options)
    except TypeError:
        function = _lacking
    return Entry(name, call or partial(function, **options), tuple(kinds.split()), checks, local)


SETS = "rotations weights"
QUATERNION_SETS = "quaternions weights"
