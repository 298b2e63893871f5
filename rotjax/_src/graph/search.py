"""The driver: initialization, the descents of the robust search, and the implicit derivative."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Vector, matrix, quaternion
from ..algebra.scalar import eps
from ..algebra.vector import select
from ..core import conjugate_gradients
from ..core.arguments import Automatic
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Progress, Stopping, iterate
from ..core.status import Estimate, Status
from . import consensus, cost, noise, relaxation, sharp_edges, voting
from .aggregation import Plan
from .incidence import Graph
from .newton_cg import Problem, TargetScale, descend
from .preconditioner import preconditioner

_FIRST_SCALE = 0.5  # sin²(θ/2) at 90°, the scale at which a robust search begins
_EXACT_ROUNDS = 4  # the most descents to full precision
_TRIAL_STEPS = 16  # Newton steps that the second start gets to reach a lower cost


def solve(
    problem: Problem,
    threshold: Array | Automatic | None,
    start: Array,
    is_guess: bool,
    status: Array,
    stopping: Stopping,
) -> Estimate:
    """A minimum with its derivatives. `start` fits a spanning tree, unless it `is_guess`."""
    fixed, start = lax.stop_gradient((problem, start))
    graph, active = fixed.graph, status == Status.OK
    if not is_guess:
        start = relaxation.relax(graph.isotropic(), start, active)
    if threshold is None:
        found, scale = descend(fixed, graph.anchored(start), active, stopping)
    else:

        def search(graph: Graph, start: Array, active: Array) -> tuple[Progress, Array]:
            target = _target_scale(graph, lax.stop_gradient(threshold))
            own = fixed._replace(graph=graph)
            return _robust_search(own, start, is_guess, target, active, stopping)

        if graph.information is None:
            found, scale = search(graph, start, active)
        else:
            found, scale, kept = sharp_edges.unmask(search, graph, start, active)
            weights = jnp.where(kept, problem.graph.weights, 0)
            problem = problem._replace(graph=problem.graph._replace(weights=weights))
        scale = scale if isinstance(threshold, Automatic) else _scale(threshold)
    data = problem.graph, scale, problem.plan, active
    point = differentiable(_STATIONARITY, found.state, data)
    return found.estimate(point, status, jnp.zeros_like(active))


def _scale(threshold: Array) -> Array:
    return jnp.sin(0.5 * jnp.clip(threshold, 64 * eps(threshold), jnp.pi)) ** 2


def _target_scale(graph: Graph, threshold: Array | Automatic) -> TargetScale:
    if isinstance(threshold, Automatic):
        counted, unknowns = graph.isotropic().weights > 0, graph.free.sum(0, jnp.int32)
        return lambda v: _scale(noise.threshold(v, counted, unknowns))
    return lambda _: _scale(threshold)


class _Round(NamedTuple):
    start: Array
    first_scale: Array
    number: Array
    incumbent: Array  # the nodes from which `start` was made
    found: Progress  # of the last descent, with the steps of all but the second start's
    scale: Array  # of the robust cost, when that descent ended


def _robust_search(
    problem: Problem,
    start: Array,
    is_guess: bool,
    target: TargetScale,
    active: Array,
    stopping: Stopping,
) -> tuple[Progress, Array]:
    """Alternate descents with RANSAC at each node.

    Round 0 finds a coarse minimum by graduated non-convexity. Round 1 does the same from the start
    that `voting` gives, and keeps the cheaper of the two. Later rounds converge fully, and repeat
    until no node moves and the scale is unchanged. A user's guess skips the first two.
    """
    graph = problem.graph

    def costs(nodes: Array, scale: Array) -> Array:
        each = cost.model(graph, nodes, scale).edge_costs(scale)
        return graph.over_components(graph.degrees(each))

    def step(old: _Round) -> tuple[_Round, Array, Array]:
        taken, coarse, is_trial = old.found.iterations, old.number < 2, old.number == 1
        steps_left = jnp.asarray(stopping.max_iter, jnp.float32) - taken.astype(jnp.float32)
        max_iter = jnp.where(is_trial, jnp.minimum(steps_left, _TRIAL_STEPS), steps_left)
        limit = Stopping(stopping.tol, max_iter)

        def round_target(v: Vector) -> Array:
            """The two starts are compared at one scale."""
            return jnp.where(is_trial, old.scale, target(v))

        start = graph.anchored(old.start)
        found, scale = descend(
            problem, start, old.found.running, limit, round_target, old.first_scale, coarse
        )
        assert scale is not None
        # A new seed in every round would find ever smaller gains, each at the cost of a descent.
        seed = jnp.minimum(old.number, 1)
        nodes, moved = consensus.reassign(graph, found.state, scale, 32 if is_guess else 16, seed)
        moved &= steps_left > 3 * found.iterations.astype(jnp.float32)  # enough for another descent
        if not is_guess:
            is_worse = costs(nodes, old.scale) >= costs(old.incumbent, old.scale)
            nodes = select(is_trial[None] & is_worse, old.incumbent, nodes)
        start, first_scale = nodes, target(graph.mismatches(select(coarse, nodes, found.state))[1:])
        # An automatic threshold may cycle between two values, which also ends the search.
        same_scale = _is_same(first_scale, scale) | (_is_same(scale, old.scale) & (old.number > 2))
        if not is_guess:
            start = voting.regroup(graph.isotropic(), nodes, scale, active & (old.number == 0))
            first_scale = jnp.where(old.number == 0, cost.widened(scale), first_scale)
        done = ~coarse & (~found.converged | (~moved & same_scale))
        steps = taken + jnp.where(is_trial, 0, found.iterations)
        found = found._replace(iterations=steps, running=~done)
        return _Round(start, first_scale, old.number + 1, nodes, found, scale), found.residual, done

    zeros = Progress.initial(start, active)
    first_scale = target(graph.mismatches(start)[1:]) if is_guess else zeros.residual + _FIRST_SCALE
    number = zeros.iterations + (2 if is_guess else 0)
    first = _Round(start, first_scale, number, start, zeros, first_scale)
    rounds = Stopping(None, _EXACT_ROUNDS + (0 if is_guess else 2))
    last = iterate(step, first, active, rounds).state
    return last.found, last.scale


def _is_same(a: Array, b: Array) -> Array:
    return jnp.abs(a - b) <= 1e-3 * b


_Data = tuple[Graph, Array | None, Plan | None, Array]


def _solve(nodes: Array, data: _Data, change: Array) -> Array:
    graph, scale, plan, active = data
    change = jnp.where(active[None, None], change, 0)  # a bad graph may have no solution
    model = cost.model(graph, nodes, scale)
    # Damp the unobservable directions, so that the solution is finite.
    floor = 0 if graph.information is None else 64 * eps(nodes)
    added = matrix.build(lambda i, j: jnp.full((1, 1), floor * (i == j), nodes.dtype))
    # At the minimum the gradient is 0 for all data, so its term drops out of every derivative.
    hessian = model.hessian(jnp.zeros_like(nodes[1:]), added, jnp.zeros(1, bool))
    most = 200 + 12 * len(graph.free)
    return conjugate_gradients.solve_for_derivative(
        hessian, change, (0, 1), graph.on_free, most, preconditioner(model, plan)
    )


_STATIONARITY = Stationarity(
    neg_gradient=lambda nodes, data: cost.model(data[0], nodes, data[1]).neg_gradient(),
    solve=_solve,
    velocity=lambda nodes, a: jnp.stack(quaternion.turn_left(tuple(nodes), tuple(a))),
)
