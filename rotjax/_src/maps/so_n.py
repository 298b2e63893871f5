"""The exponential and the logarithm on packed matrices of any size.

The exponential is a Taylor polynomial with scaling and squaring. No eigenvector enters, so its
derivatives are exact at 0 and at repeated angles.

The logarithm is real and skew, also at half turns. The symmetric part of a rotation holds the
cosine of each plane's angle, and the skew part K the sine. So the logarithm is K·θ/sin θ, in the
eigenvectors of the symmetric part. Toward a half turn that ratio has a pole, and there it is
πJ − K·(π − θ)/sin θ, where J turns each plane by a quarter.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra import series
from ..algebra.scalar import divide, eps, is_single, safe_sqrt
from ..algebra.square import identity, inner, matmul, reorthogonalize
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Stopping, iterate
from ..xla import custom_jvp
from ..xla.lapack import decompose

_SHORT = 4.0  # the longest turn that needs no more than the usual squarings
_MORE_SQUARINGS = 14
LONGEST = _SHORT * 2**_MORE_SQUARINGS


def skew_part(m: Array) -> Array:
    return 0.5 * (m - m.mT)


def length(w: Array) -> Array:
    """The root of the sum of the squared angles, with two axes of length 1."""
    return jnp.sqrt(0.5 * inner(w, w))


def exp(w: Array) -> Array:
    """The exponential, by scaling and squaring, for a `length` up to `LONGEST`."""
    halvings = jnp.ceil(jnp.log2(jnp.maximum(length(lax.stop_gradient(w)) / _SHORT, 1)))

    def square_again(excess: Array, done: Array) -> tuple[Array, None]:
        needed = done < halvings
        squared = jax.checkpoint(lambda x: jnp.where(needed, _squared(x), x))
        return lax.cond(needed.any(), squared, lambda x: x, excess), None

    excess = _expm1(w * jnp.ldexp(jnp.ones_like(halvings), -halvings.astype(jnp.int32)))
    excess, _ = lax.scan(square_again, excess, lax.iota(w.dtype, _MORE_SQUARINGS))
    return reorthogonalize(identity(w) + excess, 2)


def short_exp(w: Array) -> Array:
    """The exponential, for angles up to a little over a half turn."""
    return identity(w) + _expm1(w)


def _expm1(w: Array) -> Array:
    """exp(w) − I, which keeps the digits of a small turn."""
    x, degree = w / 8, 8 if is_single(w) else 14

    def horner(tail: Array, k: Array) -> tuple[Array, None]:
        return (x + matmul(x, tail)) / k, None

    excess, _ = lax.scan(horner, x / degree, jnp.arange(degree - 1, 0, -1, w.dtype))
    return lax.fori_loop(0, 3, lambda _, excess: _squared(excess), excess)


def _squared(excess: Array) -> Array:
    return 2 * excess + matmul(excess, excess)


def _log_rate(w: Array, spin: Array) -> Array:
    """How a logarithm w changes when its rotation turns at the rate `spin`, on the right."""
    # These eigenvectors only serve the solve, so they are never differentiated.
    angles, vectors = decompose(jnp.linalg.eigh, lax.complex(jnp.zeros_like(w), -w))
    half = 0.5 * (angles[..., None] - angles[..., None, :])
    # Where two planes both hold a half turn, the logarithm has a pole. Nothing moves that way.
    regular = jnp.abs(half) < jnp.pi * (1 - 4 * w.shape[-1] * eps(w))
    across = jnp.where(half == 0, 1, divide(half, jnp.tan(half), regular & (half != 0)))

    def solver(side: int) -> Callable[[object, Array], Array]:
        gains, back = lax.complex(across, jnp.where(regular, side * half, 0)), vectors.mT.conj()

        def solve(_: object, b: Array) -> Array:
            turned = matmul(matmul(back, skew_part(b).astype(vectors.dtype)), vectors)
            return skew_part(matmul(matmul(vectors, gains * turned), back).real)

        return solve

    rotation, velocity = jax.linearize(short_exp, w)
    return lax.custom_linear_solve(
        lambda rate: matmul(rotation.mT, velocity(rate)), spin, solver(1), solver(-1)
    )


def log(rotation: Array, sine: Array | None = None) -> Array:
    """The principal logarithm. `sine` is the skew part, if it is known to more digits."""
    sine = skew_part(rotation) if sine is None else sine
    return differentiable(_STATIONARITY, _log(*lax.stop_gradient((rotation, sine))), rotation)


_STATIONARITY = Stationarity(
    neg_gradient=lambda w, rotation: skew_part(matmul(short_exp(w).mT, rotation)),
    solve=lambda w, _, spin: _log_rate(w, spin),
    velocity=lambda _, rate: rate,
)


def distance(a: Array, b: Array, squared: bool) -> Array:
    value = _squared_length(matmul(a.mT, b), skew_part(matmul(a.mT, b - a)))
    return value if squared else safe_sqrt(value)


@custom_jvp
def _squared_length(rotation: Array, sine: Array) -> Array:
    return 0.5 * (log(rotation, sine) ** 2).sum((-2, -1))


@_squared_length.defjvp
def _squared_length_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The gradient of θ²/2 is the logarithm itself, so this has no pole at half turns."""
    w = log(*primals)
    return 0.5 * (w * w).sum((-2, -1)), (matmul(primals[0], w) * tangents[0]).sum((-2, -1))


def is_principal(rotation: Array) -> Array:
    """Whether no plane holds a half turn, so that there is one shortest logarithm."""
    (chords,) = decompose(jnp.linalg.svdvals, rotation + identity(rotation))
    return chords[..., -1] > 8 * rotation.shape[-1] * eps(rotation)


def _log(rotation: Array, sine: Array) -> Array:
    cos, vectors = decompose(jnp.linalg.eigh, rotation)  # which takes the symmetric part

    def in_planes(m: Array) -> Array:
        return matmul(matmul(vectors.mT, m), vectors)

    far = _beyond_widest_gap(cos)
    both_far, both_near = (x[..., None] & x[..., None, :] for x in (far, ~far))
    ratio = series.arc_ratio(jnp.abs(cos))
    obtuse = divide(jnp.pi, jnp.sqrt(1 - cos * cos), ~far & (cos < 0)) - ratio
    ratio = jnp.where(cos < 0, obtuse, ratio)
    k = in_planes(sine)
    w = jnp.where(both_far | both_near, 0.5 * (ratio[..., None] + ratio[..., None, :]) * k, 0)
    # At a half turn K is mere rounding. A nudge breaks that tie, the same way for every rotation.
    nudged = jnp.where(both_far, k + 4 * eps(k) * in_planes(without_pattern(k)), 0)
    quarter_turns = _polar_factor(skew_part(nudged), jnp.where(both_far, identity(k), 0))
    return skew_part(matmul(matmul(vectors, w + jnp.pi * quarter_turns), vectors.mT))


def _beyond_widest_gap(cos: Array) -> Array:
    """Which of rising cosines to treat as near a half turn. Close ones must stay together."""
    low, high = jnp.full_like(cos[..., :1], -0.7), jnp.zeros_like(cos[..., :1])
    edges = jnp.concatenate([low, jnp.clip(cos, low, high), high], -1)
    widths = (edges[..., 1:] - edges[..., :-1]).astype(jnp.float32)  # for `enable_x64` blocks
    widest = lax.argmax(widths, cos.ndim - 1, jnp.int32)
    return lax.broadcasted_iota(jnp.int32, cos.shape, cos.ndim - 1) < widest[..., None]


def without_pattern(like: Array) -> Array:
    """A skew matrix with no pattern."""
    index = np.arange(like.shape[-1]) + 1
    upper = np.triu(1 - 0.5 * (np.outer(index, index) * 0.6180339887 % 1), 1)
    return jnp.asarray(upper - upper.T, like.dtype).reshape(identity(like).shape)


def _polar_factor(k: Array, projector: Array) -> Array:
    """The skew J along `k` with J² = −`projector`. Newton-Schulz steps keep it skew."""

    def step(j: Array) -> tuple[Array, Array, Array]:
        defect = matmul(j, j) + projector
        residual = inner(defect, defect)
        return skew_part(j + 0.5 * matmul(j, defect)), residual, residual <= eps(j)

    return iterate(step, k, inner(projector, projector) > 0, Stopping(None, 200)).state
