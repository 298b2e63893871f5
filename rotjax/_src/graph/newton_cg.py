"""From a start to the minimum, by Newton's method with conjugate gradients."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import quaternion
from ..algebra.scalar import divide, eps, max_abs
from ..algebra.vector import dot, normalize
from ..core import conjugate_gradients
from ..core.conjugate_gradients import Operator
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Progress, Stopping, iterate
from ..core.status import Estimate, Status
from ..xla import barrier, materialize
from . import consensus, cost, spectral
from .aggregation import Plan
from .incidence import Graph, gather
from .preconditioner import preconditioner

MAX_ITER = 100
_ROUNDS = 4  # of moving nodes off their outliers
_WIDEST = 0.5  # sin²(θ/2) at 90°, the scale at which a robust search begins
_Round = tuple[Array, Array, Progress]


class Problem(NamedTuple):
    graph: Graph
    scale: Array | None  # sin²(threshold/2)
    plan: Plan | None


def solve(
    problem: Problem, start: Array, is_guess: bool, anchor: Array, status: Array, stopping: Stopping
) -> Estimate:
    """`start` fits a spanning tree, unless it `is_guess`."""
    fixed, start = lax.stop_gradient((problem, start))
    active = status == Status.OK
    if not is_guess:
        start = spectral.relax(fixed.graph, start, active, 2 if fixed.scale is None else 3)
    if fixed.scale is None:
        found = _descend(fixed, _anchored(start, anchor), None, active, stopping)
    else:
        widest = fixed.scale if is_guess else jnp.maximum(fixed.scale, _WIDEST)
        found = _descend_past_outliers(fixed, start, widest, anchor, active, stopping)
    point = differentiable(_STATIONARITY, found.state, problem)
    return found.estimate(point, status, jnp.zeros_like(active))


def _descend_past_outliers(
    problem: Problem, start: Array, widest: Array, anchor: Array, active: Array, stopping: Stopping
) -> Progress:
    """Descend, and again for as long as that leaves some node on its outliers."""
    graph, goal, _ = problem
    assert goal is not None

    def step(state: _Round) -> tuple[_Round, Array, Array]:
        nodes, scale, before = state
        left = jnp.asarray(stopping.max_iter, jnp.float32) - before.iterations.astype(jnp.float32)
        found = _descend(
            problem, _anchored(nodes, anchor), scale, active, Stopping(stopping.tol, left)
        )
        found = found._replace(iterations=before.iterations + found.iterations)
        nodes, moved = consensus.reassign(graph, found.state, goal)
        return (nodes, goal, found), found.residual, ~(moved & found.converged)

    first = start, widest, Progress.initial(start, active)
    return iterate(step, first, active, Stopping(None, _ROUNDS)).state[2]


def _anchored(nodes: Array, anchor: Array) -> Array:
    origin = tuple(gather(nodes, anchor[None]))
    return jnp.stack(normalize(quaternion.separation(origin, tuple(nodes))))


class _Search(NamedTuple):
    nodes: Array
    base: Array  # where the last step was taken from
    step: Array
    max_cost: Array  # if the cost is now above this, the step was too long
    scale: Array | None


def _descend(
    problem: Problem, start: Array, widest: Array | None, active: Array, stopping: Stopping
) -> Progress:
    """Newton's method with backtracking: a step that raises the cost is cut to a quarter.

    With outliers this is graduated non-convexity. The scale starts at `widest`, and halves whenever
    the nodes have settled.
    """
    graph, goal, plan = problem
    shared = preconditioner(graph, graph.weights, plan) if goal is None else None

    def step(old: _Search) -> tuple[_Search, Array, Array]:
        model, scale = cost.model(graph, old.nodes, old.scale), old.scale
        accepted = finished = barrier(model.value(scale) <= old.max_cost)
        if scale is not None and goal is not None:
            # While the scale shrinks, reweighted least squares is safer.
            finished &= scale <= goal
            model = model._replace(rho_curvature=jnp.where(scale <= goal, model.rho_curvature, 0))
        precondition = shared or preconditioner(graph, model.weights, plan)
        neg_gradient = jnp.where(accepted, model.neg_gradient(), 0)
        newton, decrement, converged = _newton_step(model, neg_gradient, precondition)
        move = jnp.where(accepted, newton, old.step / 4)
        residual = jnp.sqrt(dot(tuple(move), tuple(move)).max(0))
        finished &= converged if stopping.tol is None else residual <= stopping.tolerance(start, 0)

        if scale is not None and goal is not None:
            settled = accepted & (decrement**2 <= 0.01 * scale)
            scale = jnp.where(settled, jnp.maximum(0.5 * scale, goal), scale)
        max_cost = jnp.where(accepted, model.max_cost(scale), old.max_cost)
        base = jnp.where(accepted, old.nodes, old.base)
        return _Search(_retract(base, move), base, move, max_cost, scale), residual, finished

    no_max_cost = jnp.full_like(active, jnp.inf, start.dtype)
    first = _Search(start, start, 0 * start[1:], no_max_cost, widest)
    found = iterate(step, first, active, stopping)
    return found._replace(state=found.state.nodes)


def _newton_step(
    model: cost.Model, neg_gradient: Array, precondition: Operator
) -> tuple[Array, Array, Array]:
    """An inexact Newton step, the Newton decrement, and whether the search has converged.

    The decrement is √(gᵀH⁻¹g/Σw), with the preconditioner in place of H⁻¹: about the root mean
    square of what the step changes at the edges. It sees a long chain that is slightly bent, but
    not a node whose edges are light. So each node's gradient is also held against its own weighted
    degree, and the search has converged when both are rounding errors.
    """
    total, unit = model.weights.sum(0), eps(neg_gradient)
    squared = materialize(neg_gradient * precondition(neg_gradient)).sum((0, 1))
    decrement = jnp.sqrt(divide(squared, total, total > 0))
    balanced = (max_abs(neg_gradient) <= 32 * unit * model.graph.degrees(model.weights)).all(0)

    # The forcing term is the relative residual at which conjugate gradients stop. One that falls
    # with the decrement keeps the convergence quadratic (Dembo, Eisenstat and Steihaug). It rises
    # again once the residual would be below `floor`, which a bend of the whole graph would leave.
    floor = unit * min(2, 32 / len(model.graph.free))
    forcing = jnp.maximum(
        jnp.clip(decrement, unit**0.5, 0.1), divide(floor, decrement, decrement > 0)
    )
    stopping = Stopping(jnp.where(balanced, forcing, jnp.minimum(forcing, 0.01))[None, None], 1000)
    step = conjugate_gradients.solve(model.hessian, neg_gradient, (0, 1), stopping, precondition)
    return step, decrement, balanced & (decrement <= 4 * unit)


def _retract(nodes: Array, step: Array) -> Array:
    """Cayley's map, which is exp to second order but never turns by more than a half turn."""
    turn = jnp.ones_like(step[0]), *(0.5 * step)
    return jnp.stack(normalize(materialize(quaternion.multiply(turn, tuple(nodes)))))


def _solve(nodes: Array, problem: Problem, neg_gradient: Array) -> Array:
    graph, scale, plan = problem
    model = cost.model(graph, nodes, scale)
    precondition = preconditioner(graph, lax.stop_gradient(model.weights), plan)
    most = 200 + 12 * len(graph.free)  # a chain with no plan needs three for each node
    return conjugate_gradients.solve_for_derivative(
        model.hessian, neg_gradient, (0, 1), graph.on_free, most, precondition
    )


_STATIONARITY = Stationarity(
    neg_gradient=lambda nodes, problem: cost.model(
        problem.graph, nodes, problem.scale
    ).neg_gradient(),
    solve=_solve,
    velocity=lambda nodes, a: jnp.stack(quaternion.turn_left(tuple(nodes), tuple(a))),
)
