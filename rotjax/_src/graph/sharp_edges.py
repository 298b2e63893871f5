"""Outliers that hide behind sharp information.

The robust cost measures an edge by its information. If that is sharp, an outlier that is far off
about the weak axes still counts, and bends the graph. Its angle gives it away. So the search is
made again with no axes, and once more without the edges that this shows to be far off.
"""

from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Vector, matrix, quaternion
from ..algebra.vector import dot, select
from ..core.iteration import Progress
from . import noise
from .incidence import Graph

_SHARP = 0.1  # the least eigenvalue over their mean

# From a graph, a start and which graphs are active, to a minimum and the scale of its cost.
Search = Callable[[Graph, Array, Array], tuple[Progress, Array]]
_Stage = tuple[Array, Array, Array]  # the start, the edges that count and the graphs that go on


def unmask(
    search: Search, graph: Graph, start: Array, active: Array
) -> tuple[Progress, Array, Array]:
    """What `search` finds, and which edges count in it.

    The first result stands unless its outliers have moved a node by a quarter of the threshold.
    """
    information = graph.information
    assert information is not None
    least = reduce(jnp.minimum, (information.principal[k][k] for k in range(3)))
    identity = matrix.build(lambda i, j: jnp.full_like(least, i == j))
    round_ = information._replace(principal=identity, isotropy=jnp.ones_like(least))
    weakest = graph.weights * least

    def one_search(state: _Stage, stage: Array) -> tuple[_Stage, tuple]:
        nodes, kept, active = state
        weights, axes = select(
            stage == 1,
            (graph.isotropic().weights, round_),
            (jnp.where(kept, graph.weights, 0), information),
        )
        found, scale = search(graph._replace(weights=weights, information=axes), nodes, active)
        v = graph.mismatches(found.state)[1:]
        is_suspect = ((dot(v, v) > scale[None]) & (weakest > 0) & (least < _SHARP)).any(0)
        far, is_sound = _far_off(v, scale, weakest, graph.free.sum(0, scale.dtype))
        after = select(stage == 0, (start, kept, is_suspect), (found.state, ~far, is_sound))
        return (*after[:2], active & after[2]), (found, scale, kept, active)

    kept = (weakest + 0 * start[0, :1]) >= 0  # in the shape and the sharding of every later mask
    results = lax.scan(one_search, (start, kept, active), lax.iota(jnp.int32, 3))[1]
    first, last = (jax.tree.map(lambda x, k=k: x[k], results) for k in (0, 2))
    v = quaternion.between(tuple(first[0].state), tuple(last[0].state))[1:]
    is_bent = (jnp.where(graph.free, dot(v, v), 0) > last[1][None] / 16).any(0)
    return select(last[3] & is_bent, last[:3], first[:3])


def _far_off(v: Vector, scale: Array, weakest: Array, unknowns: Array) -> tuple[Array, Array]:
    """The edges beyond the threshold and well beyond the noise, and whether angles can tell that.

    An edge that says less than others of its weakest axis may be farther off, and one that says
    nothing of it by any angle. If few edges fit beyond a spanning tree, angles mean nothing.
    """
    u, widest = dot(v, v), jnp.sin(jnp.minimum(noise.threshold(v, weakest > 0, unknowns), 1)) ** 2
    fits = (u <= scale[None]) & (weakest > 0)
    fitting, count = (x.sum(0, u.dtype) for x in (fits, weakest > 0))
    usual = jnp.exp(jnp.log(jnp.where(fits, weakest, 1)).sum(0) / jnp.maximum(fitting, 1))
    far = u * jnp.minimum(4 * weakest / usual[None], 1) > jnp.maximum(scale, widest)[None]
    return far, (4 * (fitting - unknowns) >= count - unknowns) & far.any(0)
