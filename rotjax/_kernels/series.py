"""The scalar functions behind exp and log, as power series in a squared argument.

One series covers every angle up to a half turn, so autodiff is exact through 0 at every order.
The lengths leave the third derivative within rounding at the far end.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .fusion import pin
from .scalar import is_single, reciprocal, wrap_angle

SERIES_LIMIT = 3.2**2


@partial(jax.custom_jvp, nondiff_argnums=(0,))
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


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def half_angle(t: Array, order: int) -> tuple[Array, ...]:
    """`cos_half`, then `sinc_half` of orders 0 to `order`, at any angle."""
    far = t > SERIES_LIMIT
    far_t = jnp.where(far, t, SERIES_LIMIT)
    angle = jnp.sqrt(far_t)
    rest, turns = wrap_angle(angle)
    parity = 1 - 2 * (turns - 2 * jnp.floor(0.5 * turns))
    reduced = jnp.where(far, rest * rest, t)
    cos = cos_half(reduced) * jnp.where(far, parity, 1)
    sinc = sinc_half(reduced) * jnp.where(far, parity * rest / angle, 1)
    values = [cos, sinc]
    # Out there the spherical Bessel recurrence no longer cancels.
    for k in range(1, order + 1):
        lower = 0.5 * cos if k == 1 else -0.25 * values[-2]
        recurrence = (lower - (2 * k - 1) * values[-1]) / far_t
        values.append(jnp.where(far, recurrence, sinc_half(reduced, k)))
    return pin(tuple(values))


@half_angle.defjvp
def _half_angle_jvp(
    order: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """d/dt is half of (1/θ) d/dθ, so each value's slope is half the next value."""
    values = half_angle(*primals, order + 1)
    slopes = (-0.25 * values[1], *(0.5 * value for value in values[2:]))
    return values[:-1], tuple(slope * tangents[0] for slope in slopes)


@jax.custom_jvp
def angle_ratio(cos: Array, sin_squared: Array, side: Array) -> Array:
    """side·atan2(s, side·c)/s, given c, s² and a sign that makes side·c ≥ 0, at any moderate scale.

    Adding the hypotenuse to c halves the angle. Twice over, the tangent is below tan(π/8).
    """
    cos = side * cos + jnp.sqrt(cos * cos + sin_squared)
    inverse = -(-side / (cos + jnp.sqrt(cos * cos + sin_squared)))  # spelled as in `reciprocal`
    terms = range(12 if is_single(cos) else 24)
    tan_squared = sin_squared * inverse * inverse
    return inverse * _polynomial([4 * (-1) ** n / (2 * n + 1) for n in terms], tan_squared)


@angle_ratio.defjvp
def _angle_ratio_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    """For the ratio r and θ = 2rs, the slopes are −1/(c² + s²) and −2r³·(θ − sin θ)/θ³."""
    cos, sin_squared, _ = primals
    ratio = pin(angle_ratio(*primals))
    terms = range(10 if is_single(cos) else 16)
    series = [-2 * (-1) ** n / math.factorial(2 * n + 3) for n in terms]
    slope = pin(ratio**3 * _polynomial(series, 4 * ratio * ratio * sin_squared))
    return ratio, slope * tangents[1] - reciprocal(cos * cos + sin_squared) * tangents[0]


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
