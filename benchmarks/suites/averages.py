"""Means in many shapes and with their options, beside plain JAX that checks nothing."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.spatial.transform import Rotation

import rotjax

from .. import inputs
from ..harness import Function, Jobs, Row, compare, jitted, settings
from ..peers import svd_project

MODULES = {"matrices": rotjax, "quaternions": rotjax.quat, "poses": rotjax.rigid}
MEANS = {"projected": "projected_mean", "karcher": "karcher_mean", "median": "geodesic_median"}
GROUPS = ["", "gradient"]
NOISE = np.array([0.15, 0.2, 0.25], "f4")  # uneven, as an SVD's gradient needs distinct values


class Sets(NamedTuple):
    """Samples lie as (number, size), as (size, number) if "leading", and as (1, size) if "shared".

    "ragged" ones lie in one row, with sorted ids. The other options are weights, mask and gradient.
    """

    method: str
    kind: str
    number: int
    size: int
    options: str = ""
    ids: Any = None

    @property
    def axis(self) -> int:
        return 0 if "leading" in self.options or "ragged" in self.options else 1

    def total(self, x: Array, weights: Array | None = None) -> Array:
        """Only the layouts along axis 1 are given weights."""
        if weights is not None and self.number == 1:  # in blocks, or a float32 product drifts
            weights = weights.reshape(np.gcd(self.size, 256), -1)
            blocks = jnp.einsum("bn,bn...->b...", weights, x.reshape(weights.shape + x.shape[2:]))
            return blocks.sum(0, keepdims=True)
        if weights is not None:
            return jnp.einsum("sn,sn...->s...", weights, x)
        if self.ids is None:
            return x.sum(self.axis)
        return jax.ops.segment_sum(x, self.ids, self.number, indices_are_sorted=True)


def with_rotjax(sets: Sets, x: Array, weights: Array | None) -> Array:
    module = MODULES[sets.kind]
    given = {"where" if "mask" in sets.options else "weights": weights}
    if "ragged" in sets.options:
        return module.segment_mean(x, sets.ids, sets.number, method=sets.method, **given)
    if sets.kind == "poses":
        return module.mean(x, axis=sets.axis, method=sets.method, **given)
    return getattr(module, MEANS[sets.method])(x, axis=sets.axis, **given)


def unit(q: Array) -> Array:
    return q / jnp.linalg.norm(q, axis=-1, keepdims=True)


def quaternions(R: Array) -> Array:
    """4qqᵀ is linear in R, and its row with the largest diagonal entry is a safe multiple of q."""
    trace = R[..., 0, 0] + R[..., 1, 1] + R[..., 2, 2]
    skew = [R[..., i, j] - R[..., j, i] for i, j in ((2, 1), (0, 2), (1, 0))]
    q, pivot = [*skew, 1 + trace], 1 + trace
    for i in range(3):
        row = [R[..., i, j] + R[..., j, i] + (1 - trace if i == j else 0) for j in range(3)]
        q = [jnp.where(row[i] > pivot, new, old) for new, old in zip([*row, skew[i]], q)]
        pivot = jnp.maximum(pivot, row[i])
    return unit(jnp.stack(q, -1))


def top_eigenvector(sets: Sets, q: Array, weights: Array | None) -> Array:
    """The projected mean of quaternions."""
    weighted = q if weights is None else weights[..., None] * q
    return jnp.linalg.eigh(sets.total(weighted[..., None] * q[..., None, :]))[1][..., 3]


def improved(sets: Sets, mean: Array, q: Array, weights: Array | None) -> Array:
    """One step of log-averaging on the sphere, or of Weiszfeld's method for a median."""
    base = jnp.expand_dims(mean, sets.axis) if sets.ids is None else mean[sets.ids]
    cosine = (base * q).sum(-1)
    tangent = q - cosine[..., None] * base
    sine = jnp.sqrt((tangent**2).sum(-1) + 1e-14)
    angle = jnp.arctan2(sine, jnp.abs(cosine))
    share = jnp.ones_like(angle) if weights is None else weights
    if sets.method == "median":
        share = share / angle
    pull = sets.total((share * jnp.copysign(angle / sine, cosine))[..., None] * tangent)
    return unit(mean + pull / sets.total(share)[..., None])


def searched(sets: Sets, q: Array, weights: Array | None) -> Array:
    """From the projected mean. A `while_loop` has no gradient, so two more steps supply one."""
    constants = lax.stop_gradient((q, weights))

    def step(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        mean = improved(sets, state[0], *constants)
        return mean, jnp.abs(mean - state[0]).max(), state[2] + 1

    start = top_eigenvector(sets, *constants), jnp.ones((), q.dtype), 0
    mean = lax.while_loop(lambda state: (state[1] > 1e-6) & (state[2] < 100), step, start)[0]
    for _ in range(2 if "gradient" in sets.options else 0):
        mean = improved(sets, mean, q, weights)
    return mean


def with_plain_jax(sets: Sets, x: Array, weights: Array | None) -> Array:
    weights = None if weights is None else weights.astype(x.dtype)
    is_projected = sets.method == "projected"
    if sets.kind == "quaternions":
        return (top_eigenvector if is_projected else searched)(sets, x, weights)
    total = sets.total(x, weights)
    if is_projected:
        R = svd_project(total[:, :3, :3])
    else:
        R = Rotation(searched(sets, quaternions(x[..., :3, :3]), weights)).as_matrix()
    return R if sets.kind == "matrices" else (total / total[:, 3:, 3:]).at[:, :3, :3].set(R)


def arguments(sets: Sets) -> tuple[Array, np.ndarray | None, np.ndarray | None]:
    """Samples, their weights or mask, and their ids."""
    rng, weights, ids = np.random.default_rng(0), None, None
    centres = inputs.normal(1 if "shared" in sets.options else sets.number, 1, 3)
    shape: tuple[int, ...] = len(centres), sets.size
    if "leading" in sets.options:
        centres, shape = centres[:, 0], shape[::-1]
    if "ragged" in sets.options:
        ids = np.sort(rng.integers(sets.number, size=sets.number * sets.size, dtype="int32"))
        centres, shape = centres[ids, 0], ids.shape
    x = inputs.near(centres, shape, NOISE, rotjax.quat if sets.kind == "quaternions" else rotjax)
    if sets.kind == "poses":
        x = jax.jit(rotjax.rigid.from_parts)(x, inputs.normal(*shape, 3, seed=2))
    if "weights" in sets.options:
        weights = 0.5 + rng.random((sets.number, sets.size), "float32")
    if "mask" in sets.options:
        weights = (rng.random(shape) < 0.9) | (np.arange(sets.size) == 0)
    return x, weights, ids


def measure(sets: Sets) -> Row:
    def program(mean: Function) -> Function:
        def value(x: Array, weights: Array | None, ids: Array | None) -> Array:
            return mean(sets._replace(ids=ids), x, weights)

        # The loss is even, as a quaternion's sign is free.
        gradient = jax.grad(lambda *x: jnp.cos(3 * value(*x)).sum(), argnums=(0, 1))
        return gradient if "gradient" in sets.options else value

    def view(result: Any) -> np.ndarray:
        if "gradient" in sets.options:
            return result[1]  # in the weights, as that in the samples differs off the group
        return result[:, None] * result[..., None] if sets.kind == "quaternions" else result

    arrays = jax.device_put(arguments(sets))
    peer = {"plain JAX": partial(jitted, program(with_plain_jax), *arrays)}
    # The peer's search stops early, and its gradient is that of two steps.
    tolerance = None if sets.method == "projected" else 1e-3
    return compare(jitted(program(with_rotjax), *arrays), peer, "Reads", view, tolerance)


def jobs() -> Jobs:
    n = settings.size
    huge, long, many = (1, 4 * n), (32, n // 32), (n // 64, 64)
    found = []
    for method in ("projected", "karcher"):
        matrices: Function = partial(Sets, method, "matrices")
        found += [matrices(*x) for x in ((1, 16), (1, 1000), huge, long, many, (n // 5 | 1, 5))]
        found += [Sets(method, "quaternions", *x) for x in (huge, many)]
        found += [matrices(*x, "weights") for x in (huge, many)]
        found += [matrices(*long, "mask"), matrices(n // 12, 12, "leading")]
        found += [matrices(n // 100, 100, "ragged")]
        found += [matrices(*x, "weights gradient") for x in ((max(n // 8192, 2), 1024), many)]
    found += [
        Sets("projected", "quaternions", *huge, "weights"),
        Sets("projected", "quaternions", *long, "weights gradient"),
        Sets("projected", "matrices", 256, n // 32, "weights shared"),
        Sets("projected", "matrices", 256, n // 32, "weights shared gradient"),
        Sets("projected", "poses", n // 32, 24, "weights shared"),
        Sets("projected", "poses", 1, n, "weights"),
        Sets("karcher", "poses", *many),
        Sets("median", "matrices", 1, 1000),
        Sets("median", "matrices", *many),
        Sets("median", "quaternions", 1, n),
    ]
    for sets in found:
        name = f"{sets.method} {sets.kind} {sets.number}×{sets.size} {sets.options}"
        yield name.strip(), partial(measure, sets)
