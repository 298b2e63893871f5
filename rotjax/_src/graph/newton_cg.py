"""A truncated Newton method on the rotations of a graph, with graduated non-convexity."""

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
from ..xla import barrier, materialize, sharded_like
from . import cost
from .aggregation import Plan
from .incidence import Graph
from .information import LEAST_ISOTROPY
from .preconditioner import of_laplacian, preconditioner

MAX_ITER = 100
_MAX_CG = 1000
_NARROW = 0.002  # sin²(θ/2) at 5°, below which the inliers hardly change and the scale falls fast

# From the vector parts of the mismatches, the scale of the robust cost: sin²(threshold/2).
TargetScale = Callable[[Vector], Array]


class Problem(NamedTuple):
    graph: Graph
    plan: Plan | None
    bottleneck: Array  # the least weight in a maximum spanning forest


class _Search(NamedTuple):
    nodes: Array
    base: Array  # where the last step was taken from
    step: Array
    max_cost: Array  # if the cost is now above this, the step was too long
    cost_scale: Array | None  # the scale at which `max_cost` was computed
    scale: Array | None
    newton_failed: Array  # if so, the next step is Gauss-Newton's
    probing: Array  # whether the next solve is the probe, as the last step was tiny and exact
    noise: Array  # how far the last probe moved a node


def descend(
    problem: Problem,
    start: Array,
    active: Array,
    stopping: Stopping,
    target: TargetScale | None = None,
    first_scale: Array | None = None,
    coarse: Array | bool = False,
) -> tuple[Progress, Array | None]:
    """Newton's method with backtracking: a step that raises the cost is cut to a quarter.

    A Gauss-Newton step follows a rejected step or negative curvature. It is also used while the
    residuals of heavy edges are large enough to make the Hessian indefinite along light ones.

    With a `target` this is graduated non-convexity. The scale starts at `first_scale`, shrinks
    whenever the Newton decrement is small, and is returned too. A `coarse` search stops as soon as
    the decrement is small at the target.

    A small gradient does not prove convergence: heavy edges can hide light ones, and it is 0 at a
    saddle. So the search ends with a probe, which solves Newton's system for random errors of one
    eps in the measurements. At a saddle, conjugate gradients then meet negative curvature and
    follow it. Otherwise the solution is the noise floor of the nodes, and the search has converged
    if its last step was not much longer.
    """
    graph, plan, bottleneck = problem
    has_fixed_weights = target is None and graph.information is None
    fixed_preconditioner = of_laplacian(graph, graph.weights, plan) if has_fixed_weights else None
    unit, tol = eps(start), stopping.tolerance(start, default_in_eps=0)
    heaviest = graph.weights.max(0)
    evenness = divide(bottleneck, heaviest, bottleneck > 0)
    # The decrement up to which Newton's model is trusted.
    is_even = evenness >= 1 / 64
    trusted = jnp.where(~is_even, jnp.sqrt(jnp.maximum(1e-3 * evenness, unit)), jnp.inf)
    # Along an unobservable direction, a node may drift by more than a single probe shows.
    drift = jnp.where(
        graph.least_isotropy() <= LEAST_ISOTROPY, sharded_like(32 * unit**0.5, tol), 64 * unit
    )
    # The probe's errors. Edges come first, so that padding them changes no draw.
    draws = jax.random.uniform(jax.random.key(0), (graph.weights.shape[0], 3), start.dtype, -2, 2)
    errors = tuple(unit * draws.T[..., None])

    def step(old: _Search) -> tuple[_Search, Array, Array]:
        model, scale = cost.model(graph, old.nodes, old.scale), old.scale
        accepted = at_target = barrier(model.value(old.cost_scale) <= old.max_cost)
        lightest, radius = bottleneck, 0.5 * jnp.ones_like(bottleneck)
        if scale is not None and target is not None:
            # While the scale shrinks, drop ρ″, which gives iteratively reweighted least squares.
            least = target(model.v)
            has_shrunk = barrier(scale <= 1.001 * least)
            at_target &= has_shrunk
            model = model._replace(
                rho_curvature=jnp.where(has_shrunk & ~coarse, model.rho_curvature, 0)
            )
            lightest, radius = bottleneck * model.least_slope(scale), radius * jnp.sqrt(scale)
        precondition = fixed_preconditioner or preconditioner(model, plan)
        probing = old.probing & accepted
        rhs = jnp.where(accepted, model.neg_gradient(probing, errors), 0)
        decrement = _decrement(model, rhs, precondition)
        settled = at_target & (decrement <= jnp.maximum(16 * unit, tol / 4))
        conditioning = _conditioning(model, lightest, is_even)
        forcing = jnp.where(coarse, 0.1, _forcing(decrement, conditioning, settled, probing, tol))
        gauss_newton = (old.newton_failed | (decrement > trusted)) & ~probing
        radius = jnp.where(settled | probing, radius, 0)
        hessian = model.hessian(rhs, model.damping(), gauss_newton)
        newton, solved = _step(hessian, rhs, precondition, forcing, radius)

        at_minimum = probing & solved
        noise = jnp.where(at_minimum, _longest(newton), old.noise)
        move = jnp.where(accepted & ~at_minimum, newton, jnp.where(accepted, 0, old.step / 4))
        residual = _longest(jnp.where(at_minimum, old.step, move))
        allowed = jnp.maximum(8 * noise, jnp.maximum(tol, drift))
        is_short = residual <= jnp.maximum(tol, 32 * unit**0.5)
        converged = at_minimum & (residual <= allowed)
        if scale is not None:
            converged |= coarse & at_target & (decrement**2 <= 0.001 * scale)
            shrinks = accepted & ~has_shrunk & (decrement**2 <= 0.01 * scale)
            narrower = jnp.where(scale > _NARROW, scale / 2, scale / 16)
            scale = jnp.where(shrinks, jnp.maximum(narrower, least), scale)
        base = jnp.where(accepted, old.nodes, old.base)
        new = _Search(
            nodes=_retract(base, move),
            base=base,
            step=move,
            max_cost=jnp.where(accepted, model.max_cost(old.scale), old.max_cost),
            cost_scale=select(accepted, old.scale, old.cost_scale),
            scale=scale,
            newton_failed=~accepted | (~solved & ~gauss_newton),
            probing=settled & solved & is_short & ~probing & ~gauss_newton,
            noise=noise,
        )
        return new, residual, converged

    inf = jnp.full_like(active, jnp.inf, start.dtype)
    no = jnp.zeros_like(active)
    first = _Search(
        start, start, sharded_like(0, start[1:]), inf, first_scale, first_scale, no, no, inf
    )
    found = iterate(step, first, active, stopping)
    # If weights span more than 1/eps, rounding in the heavy edges may swamp the light ones. The
    # probe detects that, up to a span of 1/eps².
    is_low_noise = found.state.noise <= 16 * unit * jnp.sqrt(1 + graph.free.sum(0, start.dtype))
    resolved = bottleneck >= jnp.where(is_low_noise, unit**2 * heaviest, unit / 16 * heaviest)
    last = found.state
    return found._replace(state=last.nodes, converged=found.converged & resolved), last.scale


def _decrement(model: cost.Model, rhs: Array, precondition: Operator) -> Array:
    """Newton's decrement √(gᵀH⁻¹g/Σw): about the root mean square of the step's effect on edges."""
    products = materialize(rhs * precondition(rhs))
    return jnp.sqrt(products.sum((0, 1)) / model.total())


def _conditioning(model: cost.Model, lightest: Array, is_even: Array) -> Array:
    """An estimate of the preconditioned Hessian's inverse condition number.

    At worst it is the bottleneck over the total weight. With even weights the preconditioner is
    good, and it is about the square root of that.
    """
    share = lightest / model.total()
    share = jnp.where(is_even, jnp.maximum(share, 0.1 * jnp.sqrt(share)), share)
    return share * model.graph.least_isotropy()


def _forcing(
    decrement: Array, conditioning: Array, settled: Array, probing: Array, tol: Array
) -> Array:
    """The forcing term: the relative residual at which conjugate gradients may stop.

    One that falls with the decrement keeps the convergence quadratic (Dembo, Eisenstat and
    Steihaug). Once the graph has `settled`, the solve must also resolve an error of one eps, or of
    `tol`, along the least eigenvalue.
    """
    unit = eps(decrement)
    conditioning = jnp.maximum(conditioning, unit**2)
    floor = divide(jnp.maximum(unit, tol / 64), decrement, decrement > 0) * conditioning
    forcing = jnp.where(settled, floor, jnp.maximum(floor, jnp.maximum(decrement, unit**0.5)))
    return jnp.minimum(jnp.where(probing, 0.1 * conditioning, forcing), 0.1)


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
