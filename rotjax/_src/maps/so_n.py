"""The logarithm of packed rotations of any size. It is real and skew, also at half turns.

The symmetric part of a rotation holds the cosine of each plane's angle, and the skew part K the
sine. So the logarithm is K·θ/sin θ, in the eigenvectors of the symmetric part. Toward a half turn
that ratio has a pole, and there it is πJ − K·(π − θ)/sin θ, where J turns each plane by a quarter.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra import series
from ..algebra.scalar import divide, eps, safe_sqrt
from ..algebra.square import identity, inner, matmul
from ..core.implicit import Stationarity, differentiable
from ..core.iteration import Stopping, iterate
from . import skew


def log(rotation: Array, sine: Array | None = None) -> Array:
    """`sine` is the skew part, if it is known to more digits."""
    sine = skew.part(rotation) if sine is None else sine
    return differentiable(_STATIONARITY, _log(*lax.stop_gradient((rotation, sine))), rotation)


_STATIONARITY = Stationarity(
    neg_gradient=lambda w, rotation: skew.part(matmul(skew.short_exp(w).mT, rotation)),
    solve=lambda w, _, spin: skew.log_rate(w, spin),
    velocity=lambda _, rate: rate,
)


def distance(a: Array, b: Array, squared: bool) -> Array:
    value = _squared_length(matmul(a.mT, b), skew.part(matmul(a.mT, b - a)))
    return value if squared else safe_sqrt(value)


@jax.custom_jvp
def _squared_length(rotation: Array, sine: Array) -> Array:
    return 0.5 * (log(rotation, sine) ** 2).sum((-2, -1))


@_squared_length.defjvp
def _squared_length_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Moakher (3.9), which has no pole at half turns."""
    w = log(*primals)
    return 0.5 * (w * w).sum((-2, -1)), (matmul(primals[0], w) * tangents[0]).sum((-2, -1))


def is_principal(rotation: Array) -> Array:
    """Whether no plane holds a half turn, so that there is one shortest logarithm."""
    chords = jnp.linalg.svdvals(lax.stop_gradient(rotation) + identity(rotation))
    return chords[..., -1] > 8 * rotation.shape[-1] * eps(rotation)


def _log(rotation: Array, sine: Array) -> Array:
    cos, vectors = jnp.linalg.eigh(rotation)  # which takes the symmetric part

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
    nudged = jnp.where(both_far, k + 4 * eps(k) * in_planes(_generic(k)), 0)
    quarter_turns = _polar_factor(skew.part(nudged), jnp.where(both_far, identity(k), 0))
    return skew.part(matmul(matmul(vectors, w + jnp.pi * quarter_turns), vectors.mT))


def _beyond_widest_gap(cos: Array) -> Array:
    """Which of rising cosines to treat as near a half turn. Close ones must stay together."""
    low, high = jnp.full_like(cos[..., :1], -0.7), jnp.zeros_like(cos[..., :1])
    edges = jnp.concatenate([low, jnp.clip(cos, low, high), high], -1)
    widest = lax.argmax(edges[..., 1:] - edges[..., :-1], cos.ndim - 1, jnp.int32)
    return lax.broadcasted_iota(jnp.int32, cos.shape, cos.ndim - 1) < widest[..., None]


def _generic(like: Array) -> Array:
    """A skew matrix with no pattern."""
    index = np.arange(like.shape[-1]) + 1
    upper = np.triu(1 - 0.5 * (np.outer(index, index) * 0.6180339887 % 1), 1)
    return jnp.asarray(upper - upper.T, like.dtype).reshape(identity(like).shape)


def _polar_factor(k: Array, projector: Array) -> Array:
    """The skew J along `k` with J² = −`projector`. Newton-Schulz steps keep it skew."""

    def step(j: Array) -> tuple[Array, Array, Array]:
        defect = matmul(j, j) + projector
        residual = inner(defect, defect)
        return skew.part(j + 0.5 * matmul(j, defect)), residual, residual <= eps(j)

    return iterate(step, k, inner(projector, projector) > 0, Stopping(None, 200)).state
