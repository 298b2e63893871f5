"""The scalar functions behind exp and log, as polynomials.

One covers every angle up to a half turn, so derivatives are exact through 0 at every order.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..xla import custom_jvp, root_and_inverse
from .scalar import eps, is_single, sign, wrap_angle

SERIES_LIMIT = 3.2**2


@partial(custom_jvp, nondiff_argnums=(0,))
def _polynomial(coefficients: Sequence[float], x: Array) -> Array:
    if len(coefficients) == 1:
        return jnp.full_like(x, coefficients[0])
    # Estrin's scheme: Horner's long chain of dependent steps would leave the processor waiting.
    terms: list[Any] = list(coefficients[1:])
    power = x
    while len(terms) > 1:
        paired = [low + high * power for low, high in zip(terms[::2], terms[1::2])]
        terms, power = paired + terms[2 * len(paired) :], power * power
    return coefficients[0] + x * terms[0]


@_polynomial.defjvp
def _polynomial_jvp(
    coefficients: Sequence[float], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    # One slope to keep, where autodiff would keep every partial sum.
    slopes = [n * c for n, c in enumerate(coefficients)][1:] or [0.0]
    return _polynomial(coefficients, *primals), _polynomial(slopes, *primals) * tangents[0]


def _half_angle_terms(t: Array) -> range:
    """Enough to leave the third derivative within rounding at a half turn."""
    return range(8 if is_single(t) else 13)


def cos_half(t: Array) -> Array:
    """cos(θ/2) for t = θ² up to `SERIES_LIMIT`."""
    return _polynomial([(-0.25) ** n / math.factorial(2 * n) for n in _half_angle_terms(t)], t)


def sinc_half(t: Array, order: int = 0) -> Array:
    """sin(θ/2)/θ for t = θ² up to `SERIES_LIMIT`, after `order` applications of (1/θ) d/dθ."""
    powers = [n + order for n in _half_angle_terms(t)]
    gain = 2.0 ** (order - 1)
    return _polynomial(
        [gain * math.perm(n, order) * (-0.25) ** n / math.factorial(2 * n + 1) for n in powers], t
    )


@partial(custom_jvp, nondiff_argnums=(1,))
def half_angle(t: Array, order: int) -> tuple[Array, ...]:
    """`cos_half`, then `sinc_half` of orders 0 to `order`, at any angle."""
    far = t > SERIES_LIMIT
    angle, inverse = root_and_inverse(jnp.maximum(t, SERIES_LIMIT))
    rest, turns = wrap_angle(angle)
    parity = 1 - 2 * (turns - 2 * jnp.floor(0.5 * turns))
    near_t = jnp.where(far, 0, t)
    reduced = jnp.where(far, rest * rest, t)
    cos = cos_half(reduced) * jnp.where(far, parity, 1)
    sinc = sinc_half(reduced) * jnp.where(far, parity * rest * inverse, 1)
    values = [cos, sinc]
    # Out there the spherical Bessel recurrence no longer cancels.
    for k in range(1, order + 1):
        lower = 0.5 * cos if k == 1 else -0.25 * values[-2]
        recurrence = (lower - (2 * k - 1) * values[-1]) * inverse * inverse
        values.append(jnp.where(far, recurrence, sinc_half(near_t, k)))
    return tuple(values)


@half_angle.defjvp
def _half_angle_jvp(
    order: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """d/dt is half of (1/θ) d/dθ, so each value's slope is half the next value."""
    values = half_angle(*primals, order + 1)
    slopes = (-0.25 * values[1], *(0.5 * value for value in values[2:]))
    return values[:-1], tuple(slope * tangents[0] for slope in slopes)


@partial(custom_jvp, nondiff_argnums=(1,))
def arc_ratio(cos: Array, order: int = 0) -> Array:
    """φ/sin φ for cos φ in [0, 1], or its derivative of that `order` in cos φ."""
    return _polynomial(_arc_ratio_terms(order, eps(cos)), 1 - cos)


@arc_ratio.defjvp
def _arc_ratio_jvp(
    order: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    return arc_ratio(*primals, order), arc_ratio(*primals, order + 1) * tangents[0]


@cache
def _arc_ratio_terms(order: int, precision: float) -> tuple[float, ...]:
    """The ratio's coefficients in z = 1 − cos φ, from Σ 2ⁿ n!²/(2n + 1)! zⁿ.

    The constant stays exact.
    """
    count = round(-math.log2(precision)) + 8 * (order + 1)
    constant, *rest = (
        Fraction((-1) ** order * math.perm(n, order) * 2**n, (2 * n + 1) * math.comb(2 * n, n))
        for n in range(order, order + count)
    )
    return tuple(map(float, (constant, *_economize(rest, precision / 4 * abs(constant)))))


def _economize(terms: list[Fraction], tolerance: float) -> list[Fraction]:
    """Shorten a polynomial on [0, 1], by cancelling its top term with a Chebyshev polynomial."""
    while abs(error := terms[-1] * 2 / 4 ** (top := len(terms) - 1)) < tolerance:
        terms = [
            term - error * (-1) ** (top - k) * 4**k * top * math.comb(top + k, 2 * k) / (top + k)
            for k, term in enumerate(terms[:-1])
        ]
    return terms


def argument(cos: Array, sin: Array) -> Array:
    """The angle in [−π, π] of a point on the unit circle, measured from the nearest axis."""
    across, up = sign(cos), sign(sin)
    x, y = across * cos, up * sin
    steep = y > x
    arc = jnp.where(steep, x, y) * arc_ratio(jnp.where(steep, y, x))
    flat = jnp.where(cos < 0, math.pi - arc, arc)
    return up * jnp.where(steep, math.pi / 2 - across * arc, flat)


def trisection(x: Array) -> Array:
    """2 cos(acos(x/2)/3), the largest root of y³ − 3y = x, for x in [0, 2].

    The series is about x = 1, and its terms follow from (4 − x²) y″ − x y′ + y/9 = 0.
    """
    root = 2 * math.cos(math.pi / 9)
    terms = [root, 1 / (3 * root * root - 3)]
    for n in range(9 if is_single(x) else 26):
        lower = (n + 1) * (2 * n + 1) * terms[n + 1] + (n * n - 1 / 9) * terms[n]
        terms.append(lower / (3 * (n + 1) * (n + 2)))
    return _polynomial(terms, x - 1)
