"""The normaliser and the moments of a Bingham distribution of unit quaternions.

The density is exp(−Σ aₖ pₖ(q))/c, where the pₖ are the nine `quaternion.products` after w². The
values here hold in its principal axes, where only the concentrations d of x², y² and z² are not 0.
The derivatives hold in all nine coefficients: that of a moment is a covariance, and so made of
higher moments. No eigenvector is ever differentiated, and repeated concentrations are ordinary.

With d₀ = 0, c is the inverse Laplace transform of Π (z + dᵢ)^(−½) at 1. On a parabola round the
negative axis the midpoint rule converges geometrically, and the same nodes serve every d. See
Weideman and Trefethen, "Parabolic and Hyperbolic Contours for Computing the Bromwich Integral".
"""

import math
from functools import partial, reduce
from itertools import combinations_with_replacement
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra import Vector
from ..algebra.scalar import is_single, unit_scale
from ..algebra.vector import add, total
from ..xla import custom_jvp, is_few, materialize_jointly, reciprocal_sqrt

Monomial = tuple[int, ...]  # its factors in rising order, with 0 for w: (1, 1) is x²
Moments = dict[Monomial, Array]
Complex = tuple[Array, Array]  # as pairs of reals, which vectorise

PRODUCTS = (1, 1), (2, 2), (3, 3), (1, 2), (1, 3), (2, 3), (0, 1), (0, 2), (0, 3)


def log_normalizer(a: Vector) -> Array:
    return integrals(a, 0)[0]


def expected_products(a: Vector) -> Vector:
    moments = integrals(a, 1)[1]
    return tuple(moments[k] for k in PRODUCTS)


def covariance(moments: Moments, first: Monomial, second: Monomial) -> Array:
    return moments[tuple(sorted(first + second))] - moments[first] * moments[second]


def from_least(a: Vector) -> tuple[Vector, Array]:
    """All four concentrations less the least, and the least, which rounding may make negative."""
    least = reduce(jnp.minimum, a[:3], jnp.zeros_like(a[0]))
    return (-least, *(x - least for x in a[:3])), least


@partial(custom_jvp, nondiff_argnums=(1,))
def integrals(a: Vector, order: int) -> tuple[Array, Moments]:
    """log c, and the moments of the degrees 2, 4, … 2·order."""
    d, least = from_least(a)
    # Each factor of the integrand is taken at about unit size, so that no product overflows.
    scales = tuple(unit_scale(1 + x) for x in d)
    squares = [k for n in range(order + 1) for k in _monomials(n)]
    # Unrolled, the sum is one pass over the batch, but higher moments then compile for long.
    unroll = order <= (1 if is_few(least.size) else 2)
    mass, *sums = _contour_sums(d, scales, squares, unroll)
    log_c = jnp.log(mass) + 0.5 * total(map(jnp.log, scales)) - least

    # A moment with an odd power vanishes. Each other is like that of independent Gaussians.
    moments = {k: jnp.zeros_like(mass) for n in range(order) for k in _monomials(2 * n + 2)}
    for k, value in zip(squares[1:], sums):
        gaussian = math.prod((j + 0.5) for i in range(4) for j in range(k.count(i)))
        moments[tuple(sorted(k + k))] = math.prod(
            (scales[i] for i in k), start=gaussian * value / mass
        )
    return log_c, moments


@integrals.defjvp
def _integrals_jvp(order: int, primals: Any, tangents: Any) -> Any:
    (a,), (rates,) = primals, tangents
    log_c, moments = integrals(a, order + 1)
    lower = {k: x for k, x in moments.items() if len(k) <= 2 * order}
    slopes = {
        k: -total(covariance(moments, k, product) * rate for product, rate in zip(PRODUCTS, rates))
        for k in lower
    }
    return (log_c, lower), (-total(moments[k] * rate for k, rate in zip(PRODUCTS, rates)), slopes)


def _monomials(degree: int) -> list[Monomial]:
    return list(combinations_with_replacement(range(4), degree))


def _contour_sums(d: Vector, scales: Vector, extra: list[Monomial], unroll: bool) -> Vector:
    """The integral of the scaled factors, with one more division by each that is in `extra`."""

    def add_node(sums: Vector, node: Array) -> tuple[Vector, None]:
        x, y, *weight = node
        factors = [((x + shift) * size, y * size) for shift, size in zip(d, scales)]
        pairs = _multiply(*factors[:2]), _multiply(*factors[2:])
        terms: dict[Monomial, Complex] = {(): _multiply(weight, _inverse_root(*pairs))}
        inverses = [_inverse(factor) for factor in factors]
        for k in extra[1:]:
            terms[k] = _multiply(terms[k[:-1]], inverses[k[-1]])
        return add(sums, tuple(terms[k][0] for k in extra)), None

    zeros: Vector = (jnp.zeros_like(d[0]),) * len(extra)
    sums = lax.scan(add_node, zeros, _nodes(d[0], len(extra[-1])), unroll=unroll)[0]
    return materialize_jointly(sums)  # or each user would compile the sum again


def _nodes(like: Array, order: int) -> Array:
    """The points of the upper half of the parabola, and their weights, as rows of four reals."""
    count, more, apex, reach = (12, 2, 2.0, 3.0) if is_single(like) else (28, 4, 2.5, 3.8724)
    count += more * max(order - 1, 0)  # a higher moment has a stronger pole
    step = reach / count
    root = 1 + 1j * step * (np.arange(count)[::-1] + 0.5)  # the smallest terms are added first
    z = apex * root**2
    weights = 2 * apex * step / np.pi * root * np.exp(z)
    return jnp.asarray(np.stack([z.real, z.imag, weights.real, weights.imag], -1), like.dtype)


def _multiply(a: Any, b: Any) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _inverse(z: Complex) -> Complex:
    x, y = z
    factor = reciprocal_sqrt(x * x + y * y) ** 2
    return factor * x, -factor * y


def _inverse_root(a: Complex, b: Complex) -> Complex:
    """(ab)^(−½), for `a` and `b` whose arguments count from 0 to 2π."""
    x, y = _multiply(a, b)
    inverse_size = reciprocal_sqrt(x * x + y * y)
    larger, smaller = 1 + jnp.abs(x) * inverse_size, jnp.abs(y) * inverse_size
    # This is the direction of half the argument, as if that of the product were at most 2π.
    cos, sin = jnp.where(x < 0, smaller, larger), jnp.where(x < 0, larger, smaller)
    cos = jnp.where(y < 0, -cos, cos)
    wraps = jnp.where(y < 0, (a[1] < 0) & (b[1] < 0), (a[1] < 0) | (b[1] < 0))
    size = inverse_size * reciprocal_sqrt(2 * larger * inverse_size)
    size = jnp.where(wraps, -size, size)
    return size * cos, -size * sin
