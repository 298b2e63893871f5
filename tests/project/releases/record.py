"""Record a release: a pickle of all that a user can hold.

Run it with that release installed. It writes `VERSION.pickle` beside itself.
"""

import inspect
import pickle
from pathlib import Path

import jax
import numpy as np
import optax

import rotjax

OPTIMIZERS = {"adam": optax.adam(0.1), "lbfgs": optax.lbfgs()}
VECTORS = np.linspace([0.1, 0.9, -0.4], [0.7, 0.2, 0.5], 6) ** 3
EDGES = np.array([(i, (i + 1) % 300) for i in range(300)])


def loss(R):
    return ((R - rotjax.exp(VECTORS[:2])) ** 2).sum()


def train(name, steps, R=None, state=None):
    optimizer = rotjax.optim.riemannian(OPTIMIZERS[name])
    R = rotjax.exp(-VECTORS[-2:]) if R is None else R
    state = optimizer.init(R) if state is None else state

    @jax.jit
    def step(R, state):
        value, grad = jax.value_and_grad(loss)(R)
        updates, state = optimizer.update(grad, state, R, value=value, grad=grad, value_fn=loss)
        return optax.apply_updates(R, updates), state

    for _ in range(steps):
        R, state = step(R, state)
    return R, state


def pytrees():
    R = rotjax.exp(VECTORS)
    held = {name: train(name, 2) for name in OPTIMIZERS}
    held["info"] = rotjax.projected_mean(R, where=np.tri(2, 6, -1, bool), return_info=True)[1]
    held["region"] = rotjax.confidence_region(R)
    held["plan"] = rotjax.graph.plan(EDGES, 300)
    held["axial"] = rotjax.symmetry.axial([0.0, 0.6, 0.8], flip=True)
    poses, pair = rotjax.rigid.from_parts(R, VECTORS), np.array([[0, 1]])
    held["trajectory"] = rotjax.io.Trajectory(10**9, np.arange(6.0), poses)
    held["graph"] = rotjax.io.PoseGraph(
        np.arange(6), poses, pair, poses[:1], np.eye(6)[None], np.arange(6) == 0
    )
    held["running"] = rotjax.online.update(rotjax.online.init(), R)
    held["fused"] = rotjax.fuse(R, covariance=np.eye(3))
    return jax.device_get(held)  # a pickle of JAX's own arrays is tied to its version


def functions():
    names = "quat rigid symmetry graph fisher igso3 online optim io plot"
    modules = [rotjax, *(getattr(rotjax, name) for name in names.split())]
    found = {f"{x.__name__}.{name}": getattr(x, name) for x in modules for name in x.__all__}
    return {name: f for name, f in found.items() if inspect.isfunction(f)}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    trees = pytrees()
    paths = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(trees)]
    stored = {"pytrees": trees, "paths": paths, "functions": functions()}
    stored["status"] = rotjax.Status.BAD_SAMPLE
    folder, version = Path(__file__).parent, rotjax.__version__
    (folder / f"{version}.pickle").write_bytes(pickle.dumps(stored, protocol=4))
