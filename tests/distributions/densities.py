"""The two distributions in mpmath, by other formulas than rotjax's own."""

from functools import cache
from itertools import pairwise

import mpmath
import numpy as np
from mpmath import mp, mpf
from mpmath.calculus.quadrature import GaussLegendre


@cache
@mp.workdps(30)
def fisher(s1, s2, s3):
    """log c − Σs, and 1 − ∂log c/∂s, from the Bessel integral. It needs s1 ≥ s2 ≥ |s3|."""
    s1, s2, s3 = map(mpf, (s1, s2, s3))
    # The integrand has a thin layer at either end, so the panels grow from both.
    cuts = [mpf(4) ** -k for k in range(int(mpmath.log(s1 + 1, 4)) + 1)]
    sums = np.zeros(4, object)
    for low, high in pairwise(sorted({0, 2, *cuts, *(2 - x for x in cuts)})):
        if (s1 + s3) * low > 60:
            break
        for v, weight in GaussLegendre(mp).get_nodes(low, high, 4, mp.prec):
            a, b = (s2 - s3) * v / 2, (s2 + s3) * (2 - v) / 2
            (a0, a1), (b0, b1) = ([mpmath.besseli(n, x) for n in (0, 1)] for x in (a, b))
            term = weight / 2 * a0 * b0 * mpmath.exp(-s1 * v - s2 - s3)
            in_a, in_b = a1 / a0 * v / 2, b1 / b0 * (2 - v) / 2
            sums += [term * x for x in (1, v, 1 - in_b - in_a, 1 - in_b + in_a)]
    return mpmath.log(sums[0]), sums[1:] / sums[0]


def igso3(angle, sigma):
    """The log density and its slope in the angle, by the series of characters wherever it can."""
    angle, t = mpf(angle), mpf(sigma) ** 2
    digits = 40 + int(angle**2 / t / 4)  # its terms cancel down to the density
    if digits > 120 or t < 0.005:
        with mp.workdps(100):
            return _with_slope(_images, angle, t)
    with mp.workdps(digits + 30):
        return _with_slope(_series, angle, t)


def _with_slope(f, angle, t):
    """Both formulas are 0/0 at 0, so they are taken just to either side."""
    step = mpf(10) ** -20
    ahead, behind = (mpmath.log(f(angle + x, t)) for x in (step, -step))
    return float((ahead + behind) / 2), float((ahead - behind) / (2 * step))


def _series(angle, t):
    count = int(mpmath.sqrt(5 * mp.dps / t)) + 3
    return mpmath.fsum(
        (2 * n + 1) * mpmath.exp(-n * (n + 1) * t / 2) * mpmath.sin((n + 0.5) * angle)
        for n in range(count)
    ) / mpmath.sin(angle / 2)


def _images(angle, t):
    arcs = {k: angle + 2 * mp.pi * k for k in range(-4, 5)}
    found = mpmath.fsum((-1) ** k * x * mpmath.exp(-x * x / (2 * t)) for k, x in arcs.items())
    return mpmath.sqrt(2 * mp.pi / t**3) * mpmath.exp(t / 8) * found / mpmath.sin(angle / 2)


def angle_about_z(R):
    """That of the rotation nearest to a rounded turn about z."""
    return mpmath.atan2(float(R[1, 0]), float(R[0, 0]))
