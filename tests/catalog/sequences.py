"""Sequences and graphs."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import rotjax
from rotjax import graph, quat, rigid

from .kinds import EDGES, SETS, TIMES, entry


@partial(jax.jit, static_argnums=(0, 1))
def _recording(batch, dropped):
    """Times, queries, and a mask for each sequence. They follow a symbolic length too."""
    times = jnp.arange(batch[-1], dtype=jnp.float32)
    return times, times + 0.25, jnp.broadcast_to(times != dropped, batch)


def _batch(R):
    return np.shape(R)[:-2] or TIMES.shape


def _with_a_gap(f, R):
    times, asked, mask = _recording(_batch(R), 1)
    return f(times, R, asked, axis=mask.ndim - 1, where=mask, max_gap=2.5)


def _masked_rates(R):
    """Nothing is dropped, as the tables would take the NaN of a masked keyframe for a fault."""
    times, _, mask = _recording(_batch(R), -1)
    return rotjax.angular_velocity(times, R, where=mask)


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
    entry("interpolate[gaps]", "rotations", partial(_with_a_gap, rotjax.interpolate), local=True),
    entry("spline[gaps]", "rotations", partial(_with_a_gap, rotjax.spline)),
    entry("angular_velocity[where]", "rotations", _masked_rates, local=True),
    entry("rigid.interpolate[gaps]", "poses", partial(_with_a_gap, rigid.interpolate), local=True),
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
