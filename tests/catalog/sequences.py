"""Sequences and graphs."""

from functools import partial

import rotjax
from rotjax import graph, quat, rigid

from .kinds import EDGES, SETS, TIMES, entry

ENTRIES = [
    entry(
        "interpolate", "rotations", lambda R: rotjax.interpolate(TIMES, R, TIMES + 0.25), local=True
    ),
    entry("spline", "rotations", lambda R: rotjax.spline(TIMES, R, TIMES + 0.25)),
    entry(
        "spline[acceleration]",
        "rotations",
        lambda R: rotjax.spline(TIMES, R, TIMES + 0.25, order=2),
    ),
    entry("angular_velocity", "rotations", partial(rotjax.angular_velocity, TIMES), local=True),
    entry("accumulate", "rotations"),
    entry("quat.unwrap", "quaternions", local=True),
    entry("quat.accumulate", "quaternions"),
    entry(
        "quat.interpolate",
        "quaternions",
        lambda q: quat.interpolate(TIMES, q, TIMES + 0.25),
        local=True,
    ),
    entry(
        "rigid.interpolate",
        "poses",
        lambda T: rigid.interpolate(TIMES, T, TIMES + 0.25),
        local=True,
    ),
    entry("graph.synchronize", SETS, lambda R, weights: graph.synchronize(R, EDGES, 4, weights)),
    entry(
        "graph.synchronize[robust]",
        SETS,
        lambda R, weights: graph.synchronize(R, EDGES, 4, weights, threshold=0.8),
    ),
]
