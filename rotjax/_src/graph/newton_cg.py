"""From a start to the minimum, by Newton's method with conjugate gradients."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import quaternion
from ..algebra.scalar import divide, eps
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
_MAX_CG = 1000
_ROUNDS = 4  # of moving nodes off their outliers
_WIDEST = 0.5  # sin²(θ/2) at 90°, the scale at which a robust search begins
_Round = tuple[Array, Array, Progress]


class Problem(NamedTuple):
    graph: Graph
    scale: Array | None  # sin²(threshold/2)
    plan: Plan | None
    bottleneck: Array  # every part of the graph is held by an edge of at least this weight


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
    graph, goal = problem.graph, problem.scale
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
    misled: Array  # whether Newton's model has just failed, so that Gauss-Newton takes a step
    probing: Array  # whether the last step was so short, and so exact, that the probe is due
    noise: Array  # how far the last probe moved a node


def _descend(
    problem: Problem, start: Array, widest: Array | None, active: Array, stopping: Stopping
) -> Progress:
    """Newton's method with backtracking: a step that raises the cost is cut to a quarter.

    After such a step, or negative curvature, comes a Gauss-Newton step. So it does while stiff
    edges are out of balance by more than light ones can bear, which makes the Hessian indefinite.

    With outliers this is graduated non-convexity. The scale starts at `widest`, and halves whenever
    the nodes have settled.

    A small gradient proves nothing, as stiff edges hide light ones and a saddle has none. So the
    search ends with a probe, which solves Newton's system for random errors of one eps in the
    measurements. At a saddle, conjugate gradients then meet negative curvature and follow it.
    Otherwise their answer shows how far rounding can move a node, and the search has converged if
    its last step moved no node much farther.
    """
    graph, goal, plan, bottleneck = problem
    shared = preconditioner(graph, graph.weights, plan) if goal is None else None
    unit, tol = eps(start), stopping.tolerance(start, default_in_eps=0)
    heaviest = graph.weights.max(0)
    evenness = divide(bottleneck, heaviest, bottleneck > 0)
    # The decrement up to which Newton's model is trusted.
    trusted = jnp.where(evenness < 1 / 64, jnp.sqrt(jnp.maximum(1e-3 * evenness, unit)), jnp.inf)

    def step(old: _Search) -> tuple[_Search, Array, Array]:
        model, scale = cost.model(graph, old.nodes, old.scale), old.scale
        accepted = at_goal = barrier(model.value(scale) <= old.max_cost)
        lightest, radius = bottleneck, 0.5 * jnp.ones_like(bottleneck)
        if scale is not None and goal is not None:
            # While the scale shrinks, reweighted least squares is safer.
            at_goal &= scale <= goal
            model = model._replace(rho_curvature=jnp.where(scale <= goal, model.rho_curvature, 0))
            lightest, radius = bottleneck * model.least_slope(scale), radius * jnp.sqrt(scale)
        precondition = shared or preconditioner(graph, model.weights, plan)
        probing = old.probing & accepted
        rhs = jnp.where(accepted, model.neg_gradient(probing), 0)
        decrement = _decrement(model, rhs, precondition)
        settled = at_goal & (decrement <= jnp.maximum(16 * unit, tol / 4))
        forcing = _forcing(decrement, lightest / model.total(), settled, probing, tol)
        cautious = barrier((old.misled | (decrement > trusted)) & ~probing)
        radius = jnp.where(settled | probing, radius, 0)
        newton, solved = _step(model.gauss_newton(cautious), rhs, precondition, forcing, radius)

        at_minimum = probing & solved
        noise = jnp.where(at_minimum, _longest(newton), old.noise)
        move = jnp.where(accepted & ~at_minimum, newton, jnp.where(accepted, 0, old.step / 4))
        residual = _longest(jnp.where(at_minimum, old.step, move))
        allowed = jnp.maximum(8 * noise, jnp.maximum(tol, 64 * unit))
        is_short = residual <= jnp.maximum(tol, 32 * unit**0.5)
        if scale is not None and goal is not None:
            halves = accepted & (decrement**2 <= 0.01 * scale)
            scale = jnp.where(halves, jnp.maximum(0.5 * scale, goal), scale)
        base = jnp.where(accepted, old.nodes, old.base)
        new = _Search(
            nodes=_retract(base, move),
            base=base,
            step=move,
            max_cost=jnp.where(accepted, model.max_cost(scale), old.max_cost),
            scale=scale,
            misled=barrier(~accepted | (~solved & ~cautious)),
            probing=barrier(settled & solved & is_short & ~probing & ~cautious),
            noise=noise,
        )
        return new, residual, at_minimum & (residual <= allowed)

    no_max_cost = jnp.full_like(active, jnp.inf, start.dtype)
    no = jnp.zeros_like(active)
    first = _Search(start, start, 0 * start[1:], no_max_cost, widest, no, no, no_max_cost)
    found = iterate(step, first, active, stopping)
    # Past a ratio of about 1/eps, stiff edges may drown the light ones that hold them in rounding.
    # The probe shows that, up to a ratio of 1/eps².
    is_quiet = found.state.noise <= 16 * unit * jnp.sqrt(1 + graph.free.sum(0, start.dtype))
    resolved = bottleneck >= jnp.where(is_quiet, unit**2 * heaviest, unit / 16 * heaviest)
    return found._replace(state=found.state.nodes, converged=found.converged & resolved)


def _decrement(model: cost.Model, rhs: Array, precondition: Operator) -> Array:
    """Newton's decrement √(gᵀH⁻¹g/Σw): about the root mean square of the step's effect on edges."""
    return jnp.sqrt(materialize(rhs * precondition(rhs)).sum((0, 1)) / model.total())


def _forcing(
    decrement: Array, softness: Array, settled: Array, probing: Array, tol: Array
) -> Array:
    """The forcing term: the relative residual at which conjugate gradients may stop.

    One that falls with the decrement keeps the convergence quadratic (Dembo, Eisenstat and
    Steihaug). Once the graph has `settled`, the solve must also find an error of one eps, or of
    `tol`, in its softest part. Under the poorest preconditioner, that shows in the decrement only
    times the part's `softness`: the weight that holds it, over the whole weight.
    """
    unit = eps(decrement)
    softness = jnp.maximum(softness, unit**2)
    floor = divide(jnp.maximum(unit, tol / 64), decrement, decrement > 0) * softness
    forcing = jnp.where(settled, floor, jnp.maximum(floor, jnp.maximum(decrement, unit**0.5)))
    return jnp.minimum(jnp.where(probing, 0.1 * softness, forcing), 0.1)


def _step(
    model: cost.Model, rhs: Array, precondition: Operator, forcing: Array, radius: Array
) -> tuple[Array, Array]:
    """And whether it was solved for. Without damping, a flat direction would amplify rounding."""
    hessian = partial(model.hessian, damping=eps(rhs) ** 0.5)
    stopping = Stopping(forcing[None, None], _MAX_CG)
    found = conjugate_gradients.solve(
        hessian, rhs, (0, 1), stopping, precondition, radius[None, None]
    )
    return found.x, found.solved[0, 0]


def _longest(step: Array) -> Array:
    return jnp.sqrt(dot(tuple(step), tuple(step)).max(0))


def _retract(nodes: Array, step: Array) -> Array:
    """Cayley's map, which is exp to second order but never turns by more than a half turn."""
    turn = jnp.ones_like(step[0]), *(0.5 * step)
    return jnp.stack(normalize(materialize(quaternion.multiply(turn, tuple(nodes)))))


def _solve(nodes: Array, problem: Problem, neg_gradient: Array) -> Array:
    graph, scale, plan, _ = problem
    model = cost.model(graph, nodes, scale)
    precondition = preconditioner(graph, lax.stop_gradient(model.weights), plan)
    most = 200 + 12 * len(graph.free)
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
