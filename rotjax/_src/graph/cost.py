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


class Model(NamedTuple):
    """The quadratic model of the cost at some nodes. All but `graph` are per edge."""

    graph: Graph
    v: Vector
    u: Array
    gradients: Vector  # JᵀAv
    stiffness: Matrix  # JᵀAJ, the Gauss-Newton block
    weights: Array  # times ρ′
    rho_curvature: Array | float = 0.0  # −2ρ″/ρ′

    def edge_costs(self, k: Array | None) -> Array:
        share = 1 if k is None else agreement(self.u, k)
        return materialize(2 * self.graph.weights * self.u * share)

    def value(self, k: Array | None) -> Array:
        return self.edge_costs(k).sum(0)

    def max_cost(self, k: Array | None) -> Array:
        """The value plus a bound on its rounding error."""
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
        """The negative gradient. Graphs that are `probing` use `errors` as their mismatches."""
        gradients = scale(2, self.gradients)
        if probing is not None:
            if self.graph.information is not None:
                errors = add(matrix.apply(self.stiffness, errors), scale(jnp.sqrt(self.u), errors))
            gradients = select(probing[None], errors, gradients)
        return self.graph.net(scale(self.weights, gradients))

    def majorant(self) -> Matrix:
        """A semidefinite upper bound on each edge's Hessian, for Gauss-Newton steps."""
        if self.graph.information is None:
            return matrix.build(lambda i, j: jnp.full((1, 1), i == j, self.u.dtype))
        return matrix.shift(self.stiffness, self.u)

    def damping(self) -> Matrix:
        """Levenberg-Marquardt damping, without which a flat direction would amplify rounding.

        Along an axis with no information, the rounding error of the gradient is only eps·√u.
        """
        unit = eps(self.u)
        damping = matrix.times(unit**0.5, self.majorant())
        if self.graph.information is None:
            return damping
        return matrix.shift(damping, jnp.sqrt(unit * self.u) + 16 * unit)

    def hessian(self, neg_gradient: Array, added: Matrix, gauss_newton: Array) -> Operator:
        """The Hessian-vector product, with `added` damping on each edge.

        With `gauss_newton` a graph uses the majorant. Each edge has a 3 × 3 block, which acts on
        the difference of its ends. The remaining term is a cross product with the gradient.
        """
        graph, gauss_newton = self.graph, gauss_newton[None]
        half_gradient = or_zero(~gauss_newton, tuple(0.5 * neg_gradient))
        gradients, stiffness = self.gradients, self.stiffness
        robust = matrix.build_symmetric(
            lambda i, j: stiffness[i][j] - self.rho_curvature * gradients[i] * gradients[j]
        )
        exact = tuple(map(subtract, matrix.shift(robust, -self.u), matrix.hat(gradients)))
        chosen = select(gauss_newton, self.majorant(), exact)
        block = matrix.times(self.weights, tuple(map(add, chosen, added)))

        def product(a: Array) -> Array:
            first, second = graph.at_ends(a)
            gap = materialize(subtract(second, first))
            back = scale(-1, matrix.apply(matrix.transpose(block), gap))
            sums = graph.onto_nodes(back, matrix.apply(block, gap))
            return graph.on_free(jnp.stack(add(sums, cross(half_gradient, tuple(a)))))

        return product


def model(graph: Graph, nodes: Array, k: Array | None) -> Model:
    mismatch = graph.mismatches(nodes)
    c, v = mismatch[0], mismatch[1:]
    plain = Model(graph, v, *_terms(graph, nodes, c, v), graph.weights)
    if k is None:
        return plain
    share = agreement(plain.u, k)
    weights, rho_curvature = materialize((graph.weights * share**2, 4 * share / k[None]))
    return plain._replace(weights=weights, rho_curvature=rho_curvature)


def _terms(graph: Graph, nodes: Array, c: Array, v: Vector) -> tuple[Array, Vector, Matrix]:
    if graph.information is None:
        outer = matrix.build_symmetric(lambda i, j: -v[i] * v[j])
        return dot(v, v), scale(c, v), matrix.shift(outer, 1)
    axes, principal = world_axes(graph, graph.at_ends(nodes)[1]), graph.information.principal
    along = matrix.apply(axes, v)
    weighted = matrix.apply(principal, along)
    turned = matrix.transpose(tuple(add(scale(c, x), cross(v, x)) for x in axes))
    stiffness = matrix.build_symmetric(
        lambda i, j: dot(turned[i], matrix.apply(principal, turned[j]))
    )
    return materialize((dot(along, weighted), matrix.apply(turned, weighted), stiffness))


def world_axes(graph: Graph, frames: Quaternion) -> Matrix:
    """The eigenvectors of each edge's information, as rows, if its second node is at `frames`."""
    assert graph.information is not None
    to_world = quaternion.to_matrix(frames)
    return materialize(tuple(matrix.apply(to_world, x) for x in graph.information.axes))


def widened(k: Array) -> Array:
    """The scale for a wider threshold: five times a small one, and less for a large one."""
    return jnp.minimum(25 * k, 0.6 * jnp.sqrt(k))


def agreement(u: Array, k: Array) -> Array:
    """An inlier score, 1 − ρ/k: 1 for an edge that fits, and near 0 for an outlier."""
    return k[None] / (u + k[None])
