"""From a start to the minimum, by Newton's method with conjugate gradients."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..algebra import Vector, quaternion
from ..algebra.scalar import divide, eps
from ..algebra.vector import dot, normalize, select
from ..core import conjugate_gradients
from ..core.conjugate_gradients import Operator
from ..core.iteration import Progress, Stopping, iterate
from ..xla import barrier, materialize
from . import cost
from .aggregation import Plan
from .incidence import Graph
from .information import LEAST_ISOTROPY
from .preconditioner import of_laplacian, preconditioner

MAX_ITER = 100
_MAX_CG = 1000
_NARROW = 0.002  # sin²(θ/2) at 5°, below which few edges change sides and the scale may fall fast

# From the vector parts of the mismatches, the scale of the robust cost: sin²(threshold/2).
Goal = Callable[[Vector], Array]


class Problem(NamedTuple):
    graph: Graph
    plan: Plan | None
    bottleneck: Array  # every part of the graph is held by an edge of at least this weight


class _Search(NamedTuple):
    nodes: Array
    base: Array  # where the last step was taken from
    step: Array
    max_cost: Array  # if the cost is now above this, the step was too long
    judged_at: Array | None  # the scale of that cost, for which the step was made
    scale: Array | None
    misled: Array  # whether Newton's model has just failed, so that Gauss-Newton takes a step
    probing: Array  # whether the last step was so short, and so exact, that the probe is due
    noise: Array  # how far the last probe moved a node


def descend(
    problem: Problem,
    start: Array,
    active: Array,
    stopping: Stopping,
    goal: Goal | None = None,
    widest: Array | None = None,
    rough: Array | bool = False,
) -> tuple[Progress, Array | None]:
    """Newton's method with backtracking: a step that raises the cost is cut to a quarter.

    After such a step, or negative curvature, comes a Gauss-Newton step. So it does while stiff
    edges are out of balance by more than light ones can bear, which makes the Hessian indefinite.

    With a `goal` this is graduated non-convexity. The scale starts at `widest`, and shrinks
    whenever the nodes have slowed down. It is returned too. A `rough` search ends when they do so
    at the goal.

    A small gradient proves nothing, as stiff edges hide light ones and a saddle has none. So the
    search ends with a probe, which solves Newton's system for random errors of one eps in the
    measurements. At a saddle, conjugate gradients then meet negative curvature and follow it.
    Otherwise their answer shows how far rounding can move a node, and the search has converged if
    its last step moved no node much farther.
    """
    graph, plan, bottleneck = problem
    is_fixed = goal is None and graph.information is None
    shared = of_laplacian(graph, graph.weights, plan) if is_fixed else None
    unit, tol = eps(start), stopping.tolerance(start, default_in_eps=0)
    heaviest = graph.weights.max(0)
    evenness = divide(bottleneck, heaviest, bottleneck > 0)
    # The decrement up to which Newton's model is trusted.
    is_even = evenness >= 1 / 64
    trusted = jnp.where(~is_even, jnp.sqrt(jnp.maximum(1e-3 * evenness, unit)), jnp.inf)
    # A node may drift along a direction that nothing fixes, by more than one probe happens to show.
    drift = jnp.where(graph.least_isotropy() <= LEAST_ISOTROPY, 32 * unit**0.5 + 0 * tol, 64 * unit)
    shape = graph.weights.shape[0], 3, 1  # edges first, so that padding them changes no draw
    errors = tuple(
        unit * jax.random.uniform(jax.random.key(0), shape, start.dtype, -2, 2).swapaxes(0, 1)
    )

    def step(old: _Search) -> tuple[_Search, Array, Array]:
        model, scale = cost.model(graph, old.nodes, old.scale), old.scale
        accepted = at_goal = barrier(model.value(old.judged_at) <= old.max_cost)
        lightest, radius = bottleneck, 0.5 * jnp.ones_like(bottleneck)
        if scale is not None and goal is not None:
            # While the scale shrinks, reweighted least squares is safer.
            least = goal(model.v)
            has_shrunk = barrier(scale <= 1.001 * least)
            at_goal &= has_shrunk
            model = model._replace(
                rho_curvature=jnp.where(has_shrunk & ~rough, model.rho_curvature, 0)
            )
            lightest, radius = bottleneck * model.least_slope(scale), radius * jnp.sqrt(scale)
        precondition = shared or preconditioner(model, plan)
        probing = old.probing & accepted
        rhs = jnp.where(accepted, model.neg_gradient(probing, errors), 0)
        decrement = _decrement(model, rhs, precondition)
        settled = at_goal & (decrement <= jnp.maximum(16 * unit, tol / 4))
        softness = _softness(model, lightest, is_even)
        forcing = jnp.where(rough, 0.1, _forcing(decrement, softness, settled, probing, tol))
        cautious = (old.misled | (decrement > trusted)) & ~probing
        radius = jnp.where(settled | probing, radius, 0)
        hessian = model.hessian(rhs, model.damping(), cautious)
        newton, solved = _step(hessian, rhs, precondition, forcing, radius)

        at_minimum = probing & solved
        noise = jnp.where(at_minimum, _longest(newton), old.noise)
        move = jnp.where(accepted & ~at_minimum, newton, jnp.where(accepted, 0, old.step / 4))
        residual = _longest(jnp.where(at_minimum, old.step, move))
        allowed = jnp.maximum(8 * noise, jnp.maximum(tol, drift))
        is_short = residual <= jnp.maximum(tol, 32 * unit**0.5)
        converged = at_minimum & (residual <= allowed)
        if scale is not None:
            converged |= rough & at_goal & (decrement**2 <= 0.001 * scale)
            shrinks = accepted & ~has_shrunk & (decrement**2 <= 0.01 * scale)
            narrower = jnp.where(scale > _NARROW, scale / 2, scale / 16)
            scale = jnp.where(shrinks, jnp.maximum(narrower, least), scale)
        base = jnp.where(accepted, old.nodes, old.base)
        new = _Search(
            nodes=_retract(base, move),
            base=base,
            step=move,
            max_cost=jnp.where(accepted, model.max_cost(old.scale), old.max_cost),
            judged_at=select(accepted, old.scale, old.judged_at),
            scale=scale,
            misled=~accepted | (~solved & ~cautious),
            probing=settled & solved & is_short & ~probing & ~cautious,
            noise=noise,
        )
        return new, residual, converged

    no_max_cost = jnp.full_like(active, jnp.inf, start.dtype)
    no = jnp.zeros_like(active)
    first = _Search(start, start, 0 * start[1:], no_max_cost, widest, widest, no, no, no_max_cost)
    found = iterate(step, first, active, stopping)
    # Past a ratio of about 1/eps, stiff edges may drown the light ones that hold them in rounding.
    # The probe shows that, up to a ratio of 1/eps².
    is_quiet = found.state.noise <= 16 * unit * jnp.sqrt(1 + graph.free.sum(0, start.dtype))
    resolved = bottleneck >= jnp.where(is_quiet, unit**2 * heaviest, unit / 16 * heaviest)
    last = found.state
    return found._replace(state=last.nodes, converged=found.converged & resolved), last.scale


def _decrement(model: cost.Model, rhs: Array, precondition: Operator) -> Array:
    """Newton's decrement √(gᵀH⁻¹g/Σw): about the root mean square of the step's effect on edges."""
    # Storing it speeds up graphs.
    return jnp.sqrt(materialize(rhs * precondition(rhs)).sum((0, 1)) / model.total())


def _softness(model: cost.Model, lightest: Array, is_even: Array) -> Array:
    """How little an error in the graph's softest part may show in the decrement.

    Under the poorest preconditioner, that is the weight that holds the part over the whole weight.
    With even weights the preconditioner is good, and then it is the root of that.
    """
    share = lightest / model.total()
    share = jnp.where(is_even, jnp.maximum(share, 0.1 * jnp.sqrt(share)), share)
    return share * model.graph.least_isotropy()


def _forcing(
    decrement: Array, softness: Array, settled: Array, probing: Array, tol: Array
) -> Array:
    """The forcing term: the relative residual at which conjugate gradients may stop.

    One that falls with the decrement keeps the convergence quadratic (Dembo, Eisenstat and
    Steihaug). Once the graph has `settled`, the solve must also find an error of one eps, or of
    `tol`, in its softest part.
    """
    unit = eps(decrement)
    softness = jnp.maximum(softness, unit**2)
    floor = divide(jnp.maximum(unit, tol / 64), decrement, decrement > 0) * softness
    forcing = jnp.where(settled, floor, jnp.maximum(floor, jnp.maximum(decrement, unit**0.5)))
    return jnp.minimum(jnp.where(probing, 0.1 * softness, forcing), 0.1)


def _step(
    hessian: Operator, rhs: Array, precondition: Operator, forcing: Array, radius: Array
) -> tuple[Array, Array]:
    """Newton's step, and whether conjugate gradients solved for it."""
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
    return jnp.stack(normalize(quaternion.multiply(turn, tuple(nodes))))
