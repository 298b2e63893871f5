"""Each job in each other library, in the fastest form found: matrices in, matrices out."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.spatial.transform import Rotation as JaxRotation
from scipy.spatial.transform import Rotation

from .harness import Function, Runner, eager, jitted, optional, with_gradient
from .report import leave_out

Library = dict[str, Function]
scipy_rotation = partial(Rotation.from_matrix, assume_valid=True)


def product(a: Array, b: Array) -> Any:
    """Spelled out, as XLA's batched matmul is several times slower at this size."""
    return sum(a[..., :, k, None] * b[..., k, None, :] for k in range(a.shape[-1]))


def svd_project(M: Array) -> Array:
    u, _, vt = jnp.linalg.svd(M)
    side = jnp.sign(jnp.linalg.det(jax.lax.stop_gradient(M)))[..., None, None]
    return product(jnp.where(jnp.arange(3) == 2, side * u, u), vt)


def svd_align(target: Array, source: Array) -> tuple[Array, Array]:
    to, start = target.mean(-2, keepdims=True), source.mean(-2, keepdims=True)
    R = svd_project((target - to).mT @ (source - start))
    return R, (to - start @ R.mT)[..., 0, :]


def arccos_distance(a: Array, b: Array) -> Array:
    """The usual loss. The clip keeps its gradient finite."""
    return jnp.arccos(jnp.clip(((a * b).sum((-2, -1)) - 1) / 2, -1 + 1e-7, 1 - 1e-7))


def jaxlie_karcher(SO3: Any, R: Array, from_sample: bool = False) -> Array:
    """Log-averaging from the projected mean, with rotjax's tolerance and limit."""
    samples, tol = SO3.from_matrix(R), 8 * jnp.finfo(R.dtype).eps

    def step(state: tuple[Any, Array, int]) -> tuple[Any, Array, int]:
        mean, _, count = state
        pull = (mean.inverse() @ samples).log().mean(0)
        return (mean @ SO3.exp(pull)).normalize(), jnp.linalg.norm(pull), count + 1

    first = SO3.from_matrix(R[0] if from_sample else svd_project(R.sum(0)))
    start = first, jnp.ones((), R.dtype), 0
    return jax.lax.while_loop(lambda s: (s[1] > tol) & (s[2] < 100), step, start)[0].as_matrix()


PLAIN: Library = {
    "distance, gradient": arccos_distance,
    "project": svd_project,
    "projected_mean": lambda R: svd_project(R.sum(-3)),
    "rigid.align_points": svd_align,
}
JAX_SCIPY: Library = {
    "exp": lambda w: JaxRotation.from_rotvec(w).as_matrix(),
    "log": lambda R: JaxRotation.from_matrix(R).as_rotvec(),
    "distance": lambda a, b: JaxRotation.from_matrix(product(a.mT, b)).magnitude(),
    "projected_mean": jax.vmap(lambda R: JaxRotation.from_matrix(R).mean().as_matrix()),
}
SCIPY: Library = {
    "exp": lambda w: Rotation.from_rotvec(w).as_matrix(),
    "log": lambda R: scipy_rotation(R).as_rotvec(),
    "distance": lambda a, b: scipy_rotation(
        product(a.mT, b) if isinstance(a, Array) else a.mT @ b
    ).magnitude(),
    "from_quat": lambda q: Rotation.from_quat(q).as_matrix(),
    "projected_mean": lambda R: scipy_rotation(R).mean(axis=-1).as_matrix(),
}


def in_jaxlie(from_sample: bool = False) -> Library:
    if not (jaxlie := optional("jaxlie")):
        return {}
    SO3 = jaxlie.SO3
    return {
        "exp": lambda w: SO3.exp(w).as_matrix(),
        "log": lambda R: SO3.from_matrix(R).log(),
        "distance": lambda a, b: jnp.linalg.norm(SO3.from_matrix(product(a.mT, b)).log(), axis=-1),
        "from_quat": lambda q: SO3.from_quaternion_xyzw(q).normalize().as_matrix(),
        "to_euler": lambda R: jnp.stack(SO3.from_matrix(R).as_rpy_radians(), -1),
        "karcher_mean": jax.vmap(partial(jaxlie_karcher, SO3, from_sample=from_sample)),
    }


def in_roma() -> Library:
    if not (roma := optional("roma")):
        return {}
    if jax.default_backend() != "cpu" and not optional("torch").cuda.is_available():
        leave_out("roma", "this build of PyTorch cannot use JAX's device")
        return {}
    return {
        "exp": roma.rotvec_to_rotmat,
        "log": roma.rotmat_to_rotvec,
        "distance": roma.rotmat_geodesic_distance,
        "from_quat": lambda q: roma.unitquat_to_rotmat(roma.quat_normalize(q)),
        "project": roma.special_procrustes,
        "projected_mean": lambda R: roma.special_procrustes(R.sum(-3)),
        "rigid.align_points": lambda to, start: roma.rigid_points_registration(start, to),
    }


def on_torch(f: Function, *arrays: Any, gradient: bool, compiled: bool) -> Runner:
    """On JAX's device. With the `gradient`, it computes what `with_gradient` does."""
    torch = optional("torch")
    torch.cuda.empty_cache()  # hands the last job's memory back
    device = "cpu" if jax.default_backend() == "cpu" else "cuda"
    tensors = [torch.tensor(np.asarray(x), device=device) for x in arrays]
    tensors[0].requires_grad_(gradient)
    job = (lambda *x: (f(*x[:-1]) * x[-1]).sum()) if gradient else f
    if compiled:
        torch.compiler.reset()  # or it would give up on a function that it saw with many shapes
        job = torch.compile(job, dynamic=False)

    def call(*x: Any) -> Any:
        result = job(*x)
        if gradient:
            result = result.detach(), *torch.autograd.grad(result, x[0])
        if x[0].is_cuda:
            torch.cuda.synchronize()
        return result

    runner = Runner(call, lambda: tensors)
    return runner._replace(compile_seconds=runner.run()[1]) if compiled else runner


def every(job: str, *arrays: Any, gradient: bool = False) -> dict[str, Callable[[], Runner]]:
    """Each peer that has `job`. SciPy itself has no gradient, and runs on a CPU only."""
    on_jax = {"plain JAX": PLAIN, "jaxlie": in_jaxlie(), "jax.scipy": JAX_SCIPY}
    found: dict[str, Callable[[], Runner]] = {}
    for name, library in (on_jax if gradient else on_jax | {"SciPy jitted": SCIPY}).items():
        if f := library.get(job) or (gradient and library.get(f"{job}, gradient")):
            found[name] = partial(jitted, with_gradient(f) if gradient else f, *arrays)
    if job in SCIPY and jax.default_backend() == "cpu" and not gradient:
        found["SciPy"] = partial(eager, SCIPY[job], *arrays)
    if f := in_roma().get(job):
        for name, compiled in (("RoMa", False), ("RoMa compiled", True)):
            found[name] = partial(on_torch, f, *arrays, gradient=gradient, compiled=compiled)
    return found
