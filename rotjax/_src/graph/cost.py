"""The cost of a graph, Σ 2 w ρ(sin²(θ/2)) over its edges' mismatches, and its derivatives.

ρ(u) is u, or u·k/(u + k) after Geman and McClure. A step turns each node on the left, by exp(a).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..algebra import Vector
from ..algebra.scalar import eps
from ..algebra.vector import add, cross, dot, scale, subtract
from ..xla import materialize
from .incidence import Graph


class Model(NamedTuple):
    """The cost round some nodes, from each edge's mismatch (c, v)."""

    graph: Graph
    c: Array
    v: Vector
    weights: Array  # times ρ′
    rho_curvature: Array | float  # −2c²ρ″/ρ′

    def value(self, k: Array | None) -> Array:
        u = dot(self.v, self.v)
        return 2 * materialize(self.graph.weights * (u if k is None else u * agreement(u, k))).sum(
            0
        )

    def max_cost(self, k: Array | None) -> Array:
        """The highest that rounding alone could make the value."""
        value, total, unit = self.value(k), self.weights.sum(0), eps(self.c)
        return value + 8 * unit * (value + jnp.sqrt(value * total) + unit * total)

    def neg_gradient(self) -> Array:
        moment = scale(2 * self.weights * self.c, self.v)
        return self.graph.on_free(jnp.stack(self.graph.onto_nodes(scale(-1, moment), moment)))

    def hessian(self, a: Array) -> Array:
        """Its product with a step."""
        graph, c, v, weights, rho_curvature = self
        first, second = graph.at_ends(a)
        gap = subtract(second, first)
        coupling = subtract(scale(c * c, gap), scale((1 + rho_curvature) * dot(v, gap), v))
        back = subtract(scale(c, cross(second, v)), coupling)
        forth = add(scale(c, cross(v, first)), coupling)
        sums = graph.onto_nodes(scale(weights, back), scale(weights, forth))
        return graph.on_free(jnp.stack(sums))


def model(graph: Graph, nodes: Array, k: Array | None) -> Model:
    c, *v = graph.mismatches(nodes)
    if k is None:
        return Model(graph, c, tuple(v), graph.weights, 0.0)
    share = materialize(agreement(dot(tuple(v), tuple(v)), k))
    weights, rho_curvature = materialize((graph.weights * share**2, 4 * c * c * share / k[None]))
    return Model(graph, c, tuple(v), weights, rho_curvature)


def agreement(u: Array, k: Array) -> Array:
    """1 − ρ/k, which falls from 1 for an edge that fits toward 0."""
    return k[None] / (u + k[None])
