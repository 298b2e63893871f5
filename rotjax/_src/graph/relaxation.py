"""Initialization by a rank-5 Burer-Monteiro relaxation.

Among rotations, a descent cannot undo a loop that winds the wrong way. So, as in SE-Sync and Shonan
averaging, each node gets a frame Z of three orthonormal rows in a larger space, where such a loop
can unwind. An edge with the mismatch D fits if DᵀZᵢ = Zⱼ. Each step is a damped Jacobi iteration,
with Nesterov's momentum and adaptive restarts, as long rings are ill-conditioned. Unless the noise
is extreme, all frames end in one subspace of three dimensions, and round to the global minimum.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Quaternion, extraction, matrix, quaternion
from ..algebra.scalar import divide, sign
from ..algebra.vector import dot, select, total
from ..core.iteration import Stopping, iterate
from ..xla import joint_barrier, materialize, pack, reciprocal_sqrt, sharded_like, unpack_matrix
from .incidence import Graph

_FITS = 0.32  # sin²(θ/2) for a mismatch of 1.2 radians, below which Newton's method is enough
_RANK = 5  # in 4 dimensions noisy rings often stay in a local minimum, and 6 gain nothing
_STRIDE, _MAX_STRIDES = 8, 125  # steps between the checks, which cost a third of one
_DAMPING = 0.34  # the share of Z that a step keeps. With less, a bipartite graph would oscillate
_State = tuple[Array, Array, Array, Array]  # Z, the last Z, its extrapolation, the momentum's age


def relax(graph: Graph, nodes: Array, active: Array) -> Array:
    """The `nodes` of a graph stay as they are if all its edges nearly fit."""
    mismatches = graph.mismatches(nodes)
    active &= ((dot(mismatches[1:], mismatches[1:]) > _FITS) & (graph.weights > 0)).any(0)
    # float32 is enough for a start.
    weights, *turn = (x.astype(jnp.float32) for x in (graph.weights, *mismatches))
    links = _as_blocks(matrix.times(weights, quaternion.to_matrix(tuple(turn))))
    degrees = graph.degrees(weights)[:, None, None]
    gains = divide(1 - _DAMPING, degrees, degrees > 1e-30)
    shares = divide(degrees, graph.over_components(degrees), degrees > 0)

    def inner(a: Array, b: Array) -> Array:
        """The mean over the nodes."""
        return materialize(shares * a * b).sum((0, 1, 2), keepdims=True)

    def advance(count: int, state: _State) -> _State:
        z, before, _, age = state
        ahead = z + age / (age + 3) * (z - before)
        first, second = (ahead.take(end, 0, mode="clip") for end in graph.ends)
        sums = jnp.zeros_like(z).at[graph.ends[0]].add(_product(links, second))
        sums = sums.at[graph.ends[1]].add(_product(_transposed(links), first))
        return _nearly_orthonormal(_DAMPING * ahead + gains * sums), z, ahead, age + 1

    def step(state: _State) -> tuple[_State, Array, Array]:
        z, before, ahead, age = lax.fori_loop(0, _STRIDE, advance, state)
        residual = jnp.sqrt(inner(z - ahead, z - ahead))
        overshot = inner(z - ahead, z - before) < 0
        return (z, before, ahead, jnp.where(overshot, 0, age)), residual, residual <= tol

    # A sparse graph unwinds slowly at first, and its steps are cheap, so its tolerance is tighter.
    tol = jnp.clip(1e-8 * (weights > 0).sum(0, jnp.float32), 1e-5, 1e-4)[None, None, None]
    # Break the symmetry, or the frames would never leave the first three dimensions.
    noise = jax.random.uniform(jax.random.key(0), (len(degrees), 3, _RANK, 1), jnp.float32) - 0.5
    start = (
        sharded_like(0.5 * noise, degrees) + jnp.eye(3, _RANK, dtype=jnp.float32)[None, ..., None]
    )
    first = start, start, start, sharded_like(0, degrees[:1])
    found = iterate(step, first, active[None, None, None], Stopping(None, _MAX_STRIDES))
    correction = _rounded(graph, found.state[0], shares, active)
    turned = quaternion.multiply(tuple(x.astype(nodes.dtype) for x in correction), tuple(nodes))
    return select(active, jnp.stack(turned), nodes)


def _rounded(graph: Graph, z: Array, shares: Array, active: Array) -> Quaternion:
    """Rotations from the frames, in each component's principal subspace, by power iteration."""
    moments = graph.over_components(shares * _product(_transposed(z), z))

    def step(axes: Array) -> tuple[Array, Array, Array]:
        new = _nearly_orthonormal(_product(axes, moments))
        change = jnp.abs(new - axes).max((0, 1, 2), keepdims=True)
        return new, change, change <= 1e-4

    axes = iterate(step, moments[:, :3], active[None, None, None], Stopping(None, 50)).state
    m = unpack_matrix(jnp.moveaxis(_product(axes, _transposed(z)), -1, 1))
    handedness = graph.over_components(shares[:, 0, 0] * matrix.determinant(m))
    return joint_barrier(extraction.approximate(matrix.times(sign(handedness), m)))


def _nearly_orthonormal(z: Array) -> Array:
    """The frames at unit size, after a Newton-Schulz step."""
    gram = materialize(_product(z, _transposed(z)))
    size = total(gram[:, k, None, k, None] for k in range(3)) / 3
    factor = materialize(reciprocal_sqrt(size + 1e-20))
    return factor * (1.5 * z - 0.5 * factor**2 * _product(gram, z))


def _as_blocks(m: Matrix) -> Array:
    """The matrices as `(nodes or edges, rows, columns, graphs)`, for gathering whole rows."""
    return jnp.moveaxis(pack(m), 1, -1)


def _transposed(blocks: Array) -> Array:
    return blocks.swapaxes(1, 2)


def _product(a: Array, b: Array) -> Array:
    return total(a[:, :, k, None] * b[:, None, k] for k in range(a.shape[2]))
