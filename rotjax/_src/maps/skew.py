"""Packed skew matrices of any size, and their exponential.

The exponential is a polynomial, squared a few times. No eigenvector enters, so its derivatives are
exact at 0 and at repeated angles.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra.scalar import divide, eps, is_single
from ..algebra.square import identity, inner, matmul, reorthogonalize

_SHORT = 4.0  # the longest turn that needs no more than the usual squarings
_MORE_SQUARINGS = 14
LONGEST = _SHORT * 2**_MORE_SQUARINGS


def part(m: Array) -> Array:
    return 0.5 * (m - m.mT)


def length(w: Array) -> Array:
    """The root of the sum of the squared angles, with two axes of length 1."""
    return jnp.sqrt(0.5 * inner(w, w))


def exp(w: Array) -> Array:
    """For a `length` up to `LONGEST`."""
    halvings = jnp.ceil(jnp.log2(jnp.maximum(length(lax.stop_gradient(w)) / _SHORT, 1)))

    def square_again(excess: Array, done: Array) -> tuple[Array, None]:
        needed = done < halvings
        squared = jax.checkpoint(lambda x: jnp.where(needed, _squared(x), x))
        return lax.cond(needed.any(), squared, lambda x: x, excess), None

    excess = _excess(w * jnp.ldexp(jnp.ones_like(halvings), -halvings.astype(jnp.int32)))
    excess, _ = lax.scan(square_again, excess, lax.iota(w.dtype, _MORE_SQUARINGS))
    return reorthogonalize(identity(w) + excess, 2)


def short_exp(w: Array) -> Array:
    """For angles up to a little over a half turn."""
    return identity(w) + _excess(w)


def _excess(w: Array) -> Array:
    """exp(w) − I, which keeps the digits of a small turn."""
    x, degree = w / 8, 8 if is_single(w) else 14

    def horner(tail: Array, k: Array) -> tuple[Array, None]:
        return (x + matmul(x, tail)) / k, None

    excess, _ = lax.scan(horner, x / degree, jnp.arange(degree - 1, 0, -1, w.dtype))
    return lax.fori_loop(0, 3, lambda _, excess: _squared(excess), excess)


def _squared(excess: Array) -> Array:
    return 2 * excess + matmul(excess, excess)


def log_rate(w: Array, spin: Array) -> Array:
    """How a logarithm w changes when its rotation turns at the rate `spin`, on the right."""
    # These eigenvectors only serve the solve, so they are never differentiated.
    angles, vectors = jnp.linalg.eigh(lax.complex(jnp.zeros_like(w), -lax.stop_gradient(w)))
    half = 0.5 * (angles[..., None] - angles[..., None, :])
    # Where two planes both hold a half turn, the logarithm has a pole. Nothing moves that way.
    regular = jnp.abs(half) < jnp.pi * (1 - 4 * w.shape[-1] * eps(w))
    across = jnp.where(half == 0, 1, divide(half, jnp.tan(half), regular & (half != 0)))

    def solver(side: int) -> Callable[[object, Array], Array]:
        gains, back = lax.complex(across, jnp.where(regular, side * half, 0)), vectors.mT.conj()

        def solve(_: object, b: Array) -> Array:
            turned = matmul(matmul(back, part(b).astype(vectors.dtype)), vectors)
            return part(matmul(matmul(vectors, gains * turned), back).real)

        return solve

    rotation, velocity = jax.linearize(short_exp, w)
    return lax.custom_linear_solve(
        lambda rate: matmul(rotation.mT, velocity(rate)), spin, solver(1), solver(-1)
    )
