"""From a spanning tree or a guess to a minimum, past the outliers; and its derivatives."""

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
from .newton_cg import Goal, Problem, descend
from .preconditioner import preconditioner

_WIDEST = 0.5  # sin²(θ/2) at 90°, the scale at which a robust search begins
_EXACT_ROUNDS = 4  # the most that follow the first, to move nodes off their outliers
_TRIAL_STEPS = 16  # in which the second start must show that it costs less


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
            goal, own = _goal(graph, lax.stop_gradient(threshold)), fixed._replace(graph=graph)
            return _past_outliers(own, start, is_guess, goal, active, stopping)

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


def _goal(graph: Graph, threshold: Array | Automatic) -> Goal:
    if isinstance(threshold, Automatic):
        counted, unknowns = graph.isotropic().weights > 0, graph.free.sum(0, jnp.int32)
        return lambda v: _scale(noise.threshold(v, counted, unknowns))
    return lambda _: _scale(threshold)


class _Round(NamedTuple):
    start: Array
    widest: Array  # the scale to begin with
    number: Array
    rival: Array  # the nodes from which `start` was made
    found: Progress  # of the last descent, with the steps of all but the second start's
    scale: Array  # at which that ended


def _past_outliers(
    problem: Problem, start: Array, is_guess: bool, goal: Goal, active: Array, stopping: Stopping
) -> tuple[Progress, Array]:
    """Rounds of a descent, after each of which single nodes may move off their outliers.

    Round 0 finds a rough minimum, by graduated non-convexity. Round 1 does so again from a start
    that the edges vote for, and keeps the cheaper of the two. The later rounds are exact, and go on
    until no node moves and the threshold stays. A guess has only those.
    """
    graph = problem.graph

    def costs(nodes: Array, scale: Array) -> Array:
        each = cost.model(graph, nodes, scale).edge_costs(scale)
        return graph.over_components(graph.degrees(each))

    def step(old: _Round) -> tuple[_Round, Array, Array]:
        taken, rough, is_trial = old.found.iterations, old.number < 2, old.number == 1
        left = jnp.asarray(stopping.max_iter, jnp.float32) - taken.astype(jnp.float32)
        limit = Stopping(stopping.tol, jnp.where(is_trial, jnp.minimum(left, _TRIAL_STEPS), left))

        def own_goal(v: Vector) -> Array:
            """The two starts are compared at one scale."""
            return jnp.where(is_trial, old.scale, goal(v))

        start = graph.anchored(old.start)
        found, scale = descend(
            problem, start, old.found.running, limit, own_goal, old.widest, rough
        )
        assert scale is not None
        # Fresh candidates in every round would find ever smaller gains, each worth a whole descent.
        seed = jnp.minimum(old.number, 1)
        nodes, moved = consensus.reassign(graph, found.state, scale, 32 if is_guess else 16, seed)
        moved &= left > 3 * found.iterations.astype(left.dtype)  # or the next may be cut short
        if not is_guess:
            is_worse = costs(nodes, old.scale) >= costs(old.rival, old.scale)
            nodes = select(is_trial[None] & is_worse, old.rival, nodes)
        start, widest = nodes, goal(graph.mismatches(select(rough, nodes, found.state))[1:])
        # Two thresholds may each lead to the other. Then the search comes back to where it was.
        stays = _is_same(widest, scale) | (_is_same(scale, old.scale) & (old.number > 2))
        if not is_guess:
            start = voting.regroup(graph.isotropic(), nodes, scale, active & (old.number == 0))
            widest = jnp.where(old.number == 0, cost.widened(scale), widest)
        done = ~rough & (~found.converged | (~moved & stays))
        steps = taken + jnp.where(is_trial, 0, found.iterations)
        found = found._replace(iterations=steps, running=~done)
        return _Round(start, widest, old.number + 1, nodes, found, scale), found.residual, done

    blank = Progress.initial(start, active)
    widest = goal(graph.mismatches(start)[1:]) if is_guess else blank.residual + _WIDEST
    number = blank.iterations + (2 if is_guess else 0)
    first = _Round(start, widest, number, start, blank, widest)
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
    # A direction that nothing fixes needs some curvature, for the solution to be finite.
    floor = 0 if graph.information is None else 64 * eps(nodes)
    added = matrix.build(lambda i, j: jnp.full((1, 1), floor * (i == j), nodes.dtype))
    # The gradient is 0 at the minimum, wherever the data moves that.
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
