"""Outliers that are masked by strongly anisotropic ("sharp") information.

The robust cost uses the Mahalanobis distance. So an outlier whose error lies along the weak axes
still counts, and distorts the graph, though its plain angle is large. The search therefore runs up
to three times: as given, with isotropic weights, and as given without the outliers of the second.
"""

from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Vector, matrix, quaternion
from ..algebra.vector import dot, select
from ..core.iteration import Progress
from ..xla import sharded_like
from . import noise
from .incidence import Graph

_SHARP = 0.1  # the least eigenvalue over the mean one, below which information is sharp

# From a graph, a start and which graphs are active, to a minimum and the scale of its cost.
Search = Callable[[Graph, Array, Array], tuple[Progress, Array]]
_Stage = tuple[Array, Array, Array]  # the start, the edges that count and the active graphs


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
    isotropic = information._replace(principal=identity, isotropy=jnp.ones_like(least))
    weakest = graph.weights * least

    def one_search(state: _Stage, stage: Array) -> tuple[_Stage, tuple]:
        nodes, kept, active = state
        weights, axes = select(
            stage == 1,
            (graph.isotropic().weights, isotropic),
            (jnp.where(kept, graph.weights, 0), information),
        )
        found, scale = search(graph._replace(weights=weights, information=axes), nodes, active)
        v = graph.mismatches(found.state)[1:]
        is_suspect = ((dot(v, v) > scale[None]) & (weakest > 0) & (least < _SHARP)).any(0)
        is_outlier, is_reliable = _outliers(v, scale, weakest, graph.free.sum(0, scale.dtype))
        after = select(
            stage == 0, (start, kept, is_suspect), (found.state, ~is_outlier, is_reliable)
        )
        return (*after[:2], active & after[2]), (found, scale, kept, active)

    kept = sharded_like(weakest, start[0, :1]) >= 0
    results = lax.scan(one_search, (start, kept, active), lax.iota(jnp.int32, 3))[1]
    first, last = (jax.tree.map(lambda x, k=k: x[k], results) for k in (0, 2))
    v = quaternion.between(tuple(first[0].state), tuple(last[0].state))[1:]
    is_distorted = (jnp.where(graph.free, dot(v, v), 0) > last[1][None] / 16).any(0)
    return select(last[3] & is_distorted, last[:3], first[:3])


def _outliers(v: Vector, scale: Array, weakest: Array, unknowns: Array) -> tuple[Array, Array]:
    """The edges whose angle exceeds the threshold and the noise, and whether that test is reliable.

    An edge whose least eigenvalue is unusually small is allowed a larger angle, and a singular one
    any. The test is unreliable if few edges fit beyond those of a spanning tree.
    """
    u, widest = dot(v, v), jnp.sin(jnp.minimum(noise.threshold(v, weakest > 0, unknowns), 1)) ** 2
    fits = (u <= scale[None]) & (weakest > 0)
    fitting, count = (x.sum(0, u.dtype) for x in (fits, weakest > 0))
    geometric_mean = jnp.exp(jnp.log(jnp.where(fits, weakest, 1)).sum(0) / jnp.maximum(fitting, 1))
    limit = jnp.maximum(scale, widest)[None]
    is_outlier = u * jnp.minimum(4 * weakest / geometric_mean[None], 1) > limit
    return is_outlier, (4 * (fitting - unknowns) >= count - unknowns) & is_outlier.any(0)
