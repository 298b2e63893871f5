"""The cost of a graph, Σ 2 w ρ(u) over its edges, and its derivatives.

An edge's mismatch is the quaternion (c, v), in the world's frame. Its u is vᵀAv, where A is its
information turned into that frame. With none, A = I and u = sin²(θ/2). ρ(u) is u, or u·k/(u + k)
after Geman and McClure.

A step turns each node on the left, by exp(a). If the turns at an edge's ends differ by g, then v
changes by −Jg/2, with Jg = cg + g × v.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..algebra import Matrix, Quaternion, Vector, matrix, quaternion
from ..algebra.scalar import eps
from ..algebra.vector import add, cross, dot, or_zero, scale, select, subtract
from ..core.conjugate_gradients import Operator
from ..xla import materialize
from .incidence import Graph


class _Terms(NamedTuple):
    u: Array
    flows: Vector
    stiffness: Matrix


class Model(NamedTuple):
    """The cost round some nodes. All but `graph` are for each edge."""

    graph: Graph
    c: Array
    v: Vector
    informed: _Terms | None  # with no information they are cheaper to compute than to store
    weights: Array  # times ρ′
    rho_curvature: Array | float = 0.0  # −2ρ″/ρ′

    @property
    def u(self) -> Array:
        return dot(self.v, self.v) if self.informed is None else self.informed.u

    @property
    def flows(self) -> Vector:
        """JᵀAv."""
        return scale(self.c, self.v) if self.informed is None else self.informed.flows

    @property
    def stiffness(self) -> Matrix:
        """JᵀAJ."""
        if self.informed is not None:
            return self.informed.stiffness
        return matrix.shift(matrix.build_symmetric(lambda i, j: -self.v[i] * self.v[j]), 1)

    def edge_costs(self, k: Array | None) -> Array:
        share = 1 if k is None else agreement(self.u, k)
        return materialize(2 * self.graph.weights * self.u * share)  # speeds up graphs

    def value(self, k: Array | None) -> Array:
        return self.edge_costs(k).sum(0)

    def max_cost(self, k: Array | None) -> Array:
        """The highest that rounding alone could make the value."""
        value, total, unit = self.value(k), self.weights.sum(0), eps(self.u)
        return value + 8 * unit * (value + jnp.sqrt(value * total) + unit * total)

    def total(self) -> Array:
        """The sum of the weights, or 1 if there are none."""
        total = self.weights.sum(0)
        return jnp.where(total > 0, total, 1)

    def least_slope(self, k: Array) -> Array:
        """The least ρ′ of any edge that counts."""
        worst = jnp.where(self.graph.weights > 0, self.u, 0).max(0, keepdims=True)
        return agreement(worst, k)[0] ** 2

    def neg_gradient(self, probing: Array | None = None, errors: Vector = ()) -> Array:
        """The negative gradient. Graphs that are `probing` get that for the mismatches `errors`."""
        flows = scale(2, self.flows)
        if probing is not None:
            if self.graph.information is not None:
                errors = add(matrix.apply(self.stiffness, errors), scale(jnp.sqrt(self.u), errors))
            flows = select(probing[None], errors, flows)
        return self.graph.net(scale(self.weights, flows))

    def majorant(self) -> Matrix:
        """A semidefinite stand-in for each edge's curvature, as in the Gauss-Newton method."""
        if self.graph.information is None:
            return matrix.build(lambda i, j: jnp.full((1, 1), i == j, self.u.dtype))
        return matrix.shift(self.stiffness, self.u)

    def damping(self) -> Matrix:
        """What a search adds to each edge's curvature, or a flat direction would amplify rounding.

        Along an axis with no information, rounding leaves a flow of only eps·√u.
        """
        unit = eps(self.u)
        damping = matrix.times(unit**0.5, self.majorant())
        if self.graph.information is None:
            return damping
        return matrix.shift(damping, jnp.sqrt(unit * self.u) + 16 * unit)

    def hessian(self, neg_gradient: Array, added: Matrix, cautious: Array) -> Operator:
        """The Hessian's product with a step, with `added` curvature on each edge.

        Graphs that are `cautious` get the majorant's instead. An edge's part is one block, which
        acts on the difference of its ends. What that leaves out is a multiple of the gradient.
        """
        graph, cautious = self.graph, cautious[None]
        twist = or_zero(~cautious, tuple(0.5 * neg_gradient))
        flows, stiffness = self.flows, self.stiffness
        softened = matrix.build_symmetric(
            lambda i, j: stiffness[i][j] - self.rho_curvature * flows[i] * flows[j]
        )
        exact = tuple(map(subtract, matrix.shift(softened, -self.u), matrix.hat(flows)))
        chosen = select(cautious, self.majorant(), exact)
        block = matrix.times(self.weights, tuple(map(add, chosen, added)))

        def product(a: Array) -> Array:
            first, second = graph.at_ends(a)
            gap = materialize(subtract(second, first))  # speeds up graphs
            back = scale(-1, matrix.apply(matrix.transpose(block), gap))
            sums = graph.onto_nodes(back, matrix.apply(block, gap))
            return graph.on_free(jnp.stack(add(sums, cross(twist, tuple(a)))))

        return product


def model(graph: Graph, nodes: Array, k: Array | None) -> Model:
    mismatch = graph.mismatches(nodes)
    c, v = mismatch[0], mismatch[1:]
    informed = None if graph.information is None else _terms(graph, nodes, c, v)
    plain = Model(graph, c, v, informed, graph.weights)
    if k is None:
        return plain
    share = agreement(plain.u, k)
    # Storing it speeds up robust graphs.
    weights, rho_curvature = materialize((graph.weights * share**2, 4 * share / k[None]))
    return plain._replace(weights=weights, rho_curvature=rho_curvature)


def _terms(graph: Graph, nodes: Array, c: Array, v: Vector) -> _Terms:
    assert graph.information is not None
    axes, principal = world_axes(graph, graph.at_ends(nodes)[1]), graph.information.principal
    along = matrix.apply(axes, v)
    weighted = matrix.apply(principal, along)
    turned = matrix.transpose(tuple(add(scale(c, x), cross(v, x)) for x in axes))
    stiffness = matrix.build_symmetric(
        lambda i, j: dot(turned[i], matrix.apply(principal, turned[j]))
    )
    # Storing it speeds up informed graphs.
    return materialize(_Terms(dot(along, weighted), matrix.apply(turned, weighted), stiffness))


def world_axes(graph: Graph, frames: Quaternion) -> Matrix:
    """The eigenvectors of each edge's information, as rows, if its second node is at `frames`."""
    assert graph.information is not None
    to_world = quaternion.to_matrix(frames)
    # Storing it speeds up informed graphs.
    return materialize(tuple(matrix.apply(to_world, x) for x in graph.information.axes))


def widened(k: Array) -> Array:
    """The k of five times a small threshold, and of less than that times a large one."""
    return jnp.minimum(25 * k, 0.6 * jnp.sqrt(k))


def agreement(u: Array, k: Array) -> Array:
    """1 − ρ/k, which falls from 1 for an edge that fits toward 0."""
    return k[None] / (u + k[None])
