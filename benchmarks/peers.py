"""Each job in each other library, in the fastest form found: matrices in, matrices out."""

import os
import time

os.environ["SCIPY_ARRAY_API"] = "1"  # SciPy reads it on import

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.spatial.transform import Rotation as JaxRotation
from jaxlie import SO3
from scipy.spatial.transform import Rotation
from timing import Runner, jitted

try:
    import roma
    import torch
except ImportError:
    roma = None

Job = Callable[..., Any]
UNCHECKED = "of the sum"


def scipy_rotation(R: Any) -> Rotation:
    return Rotation.from_matrix(R, assume_valid=True)


def relative(a: Array, b: Array) -> Array:
    """aᵀb. Spelled out, as XLA's batched matmul is several times slower at this size."""
    return sum(a[..., k, :, None] * b[..., k, None, :] for k in range(a.shape[-1]))  # type: ignore[return-value]


def svd_project(M: Array) -> Array:
    u, _, vt = jnp.linalg.svd(M)
    side = jnp.sign(jnp.linalg.det(M))[..., None, None]
    return jnp.where(jnp.arange(3) == 2, side * u, u) @ vt


def svd_mean(R: Array) -> Array:
    return svd_project(R.sum(-3))


def svd_align(target: Array, source: Array) -> Array:
    to, start = target.mean(-2, keepdims=True), source.mean(-2, keepdims=True)
    R = svd_project((target - to).mT @ (source - start))
    return jnp.concatenate([R, to.mT - R @ start.mT], -1)


def svd_smooth(R: Array, kernel: Array) -> Array:
    padded = jnp.pad(R, [(len(kernel) // 2,) * 2, (0, 0), (0, 0)])
    return svd_project(sum(tap * padded[k : k + len(R)] for k, tap in enumerate(kernel)))  # type: ignore[arg-type]


def arccos_distance(a: Array, b: Array) -> Array:
    """The usual loss. The clip keeps its gradient finite."""
    return jnp.arccos(jnp.clip(((a * b).sum((-2, -1)) - 1) / 2, -1 + 1e-7, 1 - 1e-7))


def gram_schmidt(x: Array) -> Array:
    def unit(v: Array) -> Array:
        return v / jnp.linalg.norm(v, axis=-1, keepdims=True)

    first, second = unit(x[..., :3]), x[..., 3:]
    second = unit(second - (first * second).sum(-1, keepdims=True) * first)
    return jnp.stack([first, second, jnp.cross(first, second)], -1)


def jax_scipy_mean(R: Array) -> Array:
    return JaxRotation.from_matrix(R).mean().as_matrix()


def jaxlie_karcher(R: Array, from_sample: bool = False) -> Array:
    """Log-averaging from the projected mean, with rotjax's tolerance and limit."""
    samples, tol = SO3.from_matrix(R), 8 * jnp.finfo(R.dtype).eps

    def step(state: tuple[SO3, Array, int]) -> tuple[SO3, Array, int]:
        mean, _, count = state
        pull = (mean.inverse() @ samples).log().mean(0)
        return (mean @ SO3.exp(pull)).normalize(), jnp.linalg.norm(pull), count + 1

    start = (
        SO3.from_matrix(R[0] if from_sample else svd_project(R.sum(0))),
        jnp.ones((), R.dtype),
        0,
    )
    return jax.lax.while_loop(lambda s: (s[1] > tol) & (s[2] < 100), step, start)[0].as_matrix()


SCIPY: dict[str, Job] = {
    "exp": lambda w: Rotation.from_rotvec(w).as_matrix(),
    "log": lambda R: scipy_rotation(R).as_rotvec(),
    "distance": lambda a, b: scipy_rotation(
        relative(a, b) if isinstance(a, Array) else a.mT @ b
    ).magnitude(),
    "from_quat": lambda q: Rotation.from_quat(q).as_matrix(),
    "projected_mean": lambda R: scipy_rotation(R).mean(axis=-1).as_matrix(),
}
ON_JAX: dict[str, dict[str, Job]] = {
    "jaxlie": {
        "exp": lambda w: SO3.exp(w).as_matrix(),
        "log": lambda R: SO3.from_matrix(R).log(),
        "distance": lambda a, b: jnp.linalg.norm(SO3.from_matrix(relative(a, b)).log(), axis=-1),
        "from_quat": lambda q: SO3.from_quaternion_xyzw(q).normalize().as_matrix(),
        "karcher_mean": jax.vmap(jaxlie_karcher),
    },
    "jax.scipy": {
        "exp": lambda w: JaxRotation.from_rotvec(w).as_matrix(),
        "log": lambda R: JaxRotation.from_matrix(R).as_rotvec(),
        "distance": lambda a, b: JaxRotation.from_matrix(relative(a, b)).magnitude(),
        "projected_mean": jax.vmap(jax_scipy_mean),
    },
    "SciPy jitted": SCIPY,
    "jnp.linalg.svd": {"project": svd_project, "rigid.align_points": svd_align},
}
ON_JAX[f"jnp.linalg.svd {UNCHECKED}"] = {"projected_mean": svd_mean}
# What compiles for a GPU with no linear algebra library at hand.
WITHOUT_LAPACK: dict[str, dict[str, Job]] = {
    "jaxlie": ON_JAX["jaxlie"]
    | {"karcher_mean": jax.vmap(partial(jaxlie_karcher, from_sample=True))},
    "jax.scipy": {job: ON_JAX["jax.scipy"][job] for job in ("exp", "log", "distance")},
    "arccos": {"distance": arccos_distance},
}


def roma_align(target: Any, source: Any) -> Any:
    R, t = roma.rigid_points_registration(source, target)
    return torch.cat([R, t[..., None]], -1)


ON_TORCH: dict[str, dict[str, Job]] = {}
ROMA_LOSSES: dict[str, Job] = {}
if roma is not None:
    ON_TORCH["RoMa"] = {
        "exp": roma.rotvec_to_rotmat,
        "log": roma.rotmat_to_rotvec,
        "distance": roma.rotmat_geodesic_distance,
        "from_quat": lambda q: roma.unitquat_to_rotmat(roma.quat_normalize(q)),
        "project": roma.special_procrustes,
        "rigid.align_points": roma_align,
    }
    ON_TORCH[f"RoMa {UNCHECKED}"] = {"projected_mean": lambda R: roma.special_procrustes(R.sum(-3))}
    ROMA_LOSSES = {
        "geodesic loss": roma.rotmat_geodesic_distance,
        "6D loss": lambda x, b: roma.rotmat_geodesic_distance(
            roma.special_gramschmidt(x.reshape(-1, 2, 3).mT), b
        ),
        "exp": roma.rotvec_to_rotmat,
        "log": roma.rotmat_to_rotvec,
    }


def check_agreement(what: str, ours: Any, theirs: Any) -> None:
    """Nearly all items must agree. A few are half turns or ties, where peers lose digits."""
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    if ours.shape[-2:] == (4, 4) and theirs.shape[-2:] == (3, 4):  # a pose without its last row
        ours = ours[..., :3, :]
    gaps = np.abs(ours - theirs).reshape(len(ours), -1).max(1)
    gap = np.quantile(gaps, 0.999)
    if not gap <= np.finfo(ours.dtype).eps ** 0.5:
        raise SystemExit(f"error: {what} differs from rotjax by {gap:.1e}")


def runners(job: str, *arrays: np.ndarray) -> dict[str, Runner]:
    """Every peer that has `job`, with its input already in its own kind of array."""
    found = {name: jitted(jobs[job], *arrays) for name, jobs in ON_JAX.items() if job in jobs}
    if job in SCIPY:
        found["SciPy"] = Runner(partial(SCIPY[job], *arrays))
    for name, jobs in ON_TORCH.items():
        if job in jobs:
            found |= on_torch(name, jobs[job], *arrays)
    return found


def on_torch(name: str, f: Job, *arrays: np.ndarray, gradient: bool = False) -> dict[str, Runner]:
    """With and without `torch.compile`. For the `gradient`, the last array weighs the result."""
    tensors = list(map(torch.tensor, arrays))
    job = (lambda *x: (f(*x[:-1]) * x[-1]).sum()) if gradient else f
    tensors[0].requires_grad_(gradient)

    def run(job: Job) -> Any:
        value = job(*tensors)
        return torch.autograd.grad(value, tensors[0]) if gradient else value

    torch.compiler.reset()  # or it would give up on a function that it has seen with many shapes
    compiled, start = partial(run, torch.compile(job, dynamic=False)), time.perf_counter()
    compiled()
    return {
        name: Runner(partial(run, job)),
        name.replace("RoMa", "RoMa compiled"): Runner(compiled, time.perf_counter() - start),
    }
