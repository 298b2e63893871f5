"""The cost of a graph, Σ 2 w ρ(sin²(θ/2)) over its edges' mismatches, and its derivatives.

ρ(u) is u, or u·k/(u + k) after Geman and McClure. A step turns each node on the left, by exp(a).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..algebra import Vector, quaternion
from ..algebra.scalar import eps
from ..algebra.vector import add, cross, dot, scale, select, subtract
from ..core.groups import white_noise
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

    def total(self) -> Array:
        """Of the weights, or 1 if there are none."""
        total = self.weights.sum(0)
        return jnp.where(total > 0, total, 1)

    def least_slope(self, k: Array) -> Array:
        """The least ρ′ of any edge that counts."""
        worst = jnp.where(self.graph.weights > 0, dot(self.v, self.v), 0).max(0, keepdims=True)
        return agreement(worst, k)[0] ** 2

    def neg_gradient(self, probing: Array | None = None) -> Array:
        """For a graph that is `probing`, that of random mismatches of about one eps instead."""
        flows = scale(2 * self.c, self.v)
        if probing is not None:
            noise = tuple(
                eps(self.c) * 4 * white_noise((self.c.shape[0], 3), self.c.dtype).T[..., None]
            )
            flows = select(probing[None], noise, flows)
        return self.graph.net(scale(self.weights, flows))

    def gauss_newton(self, where: Array) -> "Model":
        """For those graphs, a model whose Hessian is the Laplacian, as if every edge fitted."""
        c, *v = materialize(select(where[None], quaternion.identity(self.c), (self.c, *self.v)))
        return self._replace(c=c, v=tuple(v))

    def hessian(self, a: Array, damping: float = 0.0) -> Array:
        """Its product with a step. `damping` times the graph's Laplacian is added to it."""
        graph, c, v, weights, rho_curvature = self
        first, second = graph.at_ends(a)
        gap = subtract(second, first)
        coupling = subtract(
            scale(c * c + damping, gap), scale((1 + rho_curvature) * dot(v, gap), v)
        )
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
