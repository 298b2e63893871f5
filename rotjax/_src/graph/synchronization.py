"""The bodies of `graph.synchronize` and `graph.plan`."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra import quaternion
from ..algebra.scalar import eps
from ..algebra.vector import select
from ..core.arguments import (
    ArrayLike,
    at_rank,
    float_array,
    integer,
    is_traced,
    read_number,
    rectangular,
)
from ..core.compiling import compiled
from ..core.groups import in_range_or
from ..core.iteration import Stopping
from ..core.representations import MATRICES
from ..core.status import MaybeInfo, MeanInfo, Status, status_where, with_info
from ..xla.storage import materialize
from . import clustering, newton_cg, spanning_forest
from .edge_lists import Edges, check_edges, for_each_graph, read_edges, weighed
from .edges import Graph, gather
from .multilevel import Plan


def plan(edges: ArrayLike, num_nodes: int) -> Plan:
    if any(map(is_traced, jax.tree.leaves(edges))):
        raise TypeError("`edges` must be concrete, as a plan is made on the host, outside `jit`")
    size = integer(num_nodes, "num_nodes", least=1)
    given = rectangular(jax.device_get(edges), "edges", np.asarray)
    check_edges(given)
    pairs = given.reshape(-1, 2).astype(np.int64)
    levels = clustering.levels(pairs[((pairs >= 0) & (pairs < size)).all(1)], size)
    return Plan(tuple(jax.device_put(levels)))


def check_plan(plan: Any, size: int) -> None:
    if plan is not None and not isinstance(plan, Plan):
        raise TypeError(f"`plan` must come from rotjax.graph.plan, got a {type(plan).__name__}")
    if plan is not None and len(plan.clusters[0]) != size:
        raise ValueError(f"`plan` must be for {size} nodes, got one for {len(plan.clusters[0])}")


def check_options(num_nodes: Any, anchor: Any, plan: Any) -> None:
    """Before `jit` hides their values."""
    if is_traced(num_nodes):
        return  # which `compiled` refuses
    size = integer(num_nodes, "num_nodes", least=1)
    check_plan(plan, size)
    if np.ndim(anchor) != 0 or not jnp.issubdtype(jnp.result_type(anchor), jnp.integer):
        raise TypeError(f"`anchor` must be an integer, got {anchor!r}")
    if not is_traced(anchor) and not 0 <= jax.device_get(anchor) < size:
        raise ValueError(f"`anchor` must be a node from 0 to {size - 1}, got {anchor}")


@compiled("num_nodes", "return_info")
def synchronize(
    R: ArrayLike,
    edges: ArrayLike,
    num_nodes: int,
    weights: ArrayLike | None,
    *,
    where: ArrayLike | None,
    threshold: float | Array | None,
    anchor: int | Array,
    init: ArrayLike | None,
    plan: Plan | None,
    tol: float | Array | None,
    max_iter: int | Array,
    return_info: bool,
) -> MaybeInfo[Array]:
    size = integer(num_nodes, "num_nodes", least=1)
    guess = None if init is None else float_array(init, "init", size, 3, 3)
    given, batch = read_edges(
        R, edges, weights, where, init=() if guess is None else guess.shape[:-3]
    )
    if guess is not None:
        guess = at_rank(guess.astype(given.R.dtype), len(batch) + 3)

    solve = partial(
        _synchronize, size, threshold, jnp.asarray(anchor), plan, Stopping(tol, max_iter)
    )
    found = for_each_graph(solve, batch, given, guess)
    return found if return_info else found[0]


def _synchronize(
    size: int,
    threshold: float | Array | None,
    anchor: Array,
    plan: Plan | None,
    stopping: Stopping,
    given: Edges,
    guess: Array | None,
) -> tuple[Array, MeanInfo]:
    samples, nodes = weighed(given, size)
    anchor, scale = in_range_or(anchor, size), None
    samples = samples.fail_where(anchor == size, Status.BAD_SAMPLE)
    if threshold is not None:
        angle, valid = read_number(threshold, "threshold", given.R)
        samples = samples.fail_where(~valid, Status.BAD_WEIGHT)
        scale = jnp.sin(0.5 * jnp.clip(angle, 64 * eps(angle), jnp.pi)) ** 2 + 0 * samples.total

    anchor, (first, second) = jnp.minimum(anchor, size - 1), jnp.minimum(nodes, size - 1)
    # Which edges link does not depend on `R`, so graphs that share edges share the search.
    linked = jnp.ones_like(first, bool)[None] if given.weights is None else given.weights > 0
    linked = linked if given.where is None else linked & given.where
    start, roots = spanning_forest.grow(
        (first, second), lax.stop_gradient(samples.points), linked.T, size
    )
    reached = roots == gather(roots, anchor[None])
    if guess is not None:
        q, valid = jax.tree.map(jnp.transpose, MATRICES.read(guess))
        start = jnp.where(valid, jnp.stack(q), start)
        samples = samples.fail_where((reached & ~valid).any(0), Status.BAD_SAMPLE)

    inside = gather(reached, first) & gather(reached, second)
    free = reached & (jnp.arange(size, dtype=anchor.dtype) != anchor)[:, None]
    weights = jnp.where(inside, samples.counted_weights(), 0)
    graph = Graph((first, second), samples.points, weights, free)
    problem = newton_cg.Problem(graph, scale, plan)
    found = newton_cg.solve(problem, start, guess is not None, anchor, samples.status, stopping)
    q = select(free, tuple(found.point), quaternion.identity(start))
    X, info = with_info(
        found._replace(point=MATRICES.write(materialize(tuple(x.T for x in q)), reached.T))
    )
    apart = status_where(samples.is_ok() & ~reached.all(0), Status.DISCONNECTED)
    return X, info._replace(status=jnp.maximum(info.status, apart))
