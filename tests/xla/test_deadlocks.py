"""JAX 0.10 splits a large batch of LAPACK among its threads, and two such calls can hang."""

import math
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from marks import cases
from reference import close

import rotjax

pytestmark = pytest.mark.cpu_compiler

RING = np.c_[np.arange(40), np.arange(1, 41) % 40]
JOBS = {  # each with the shape of one item
    "logm": (rotjax.logm, (4, 4)),
    "project": (rotjax.project, (4, 4)),
    "svd": (lambda x: rotjax.project(x, method="svd"), (3, 3)),
    "large": (rotjax.logm, (17, 17)),
    "distance": (lambda x: rotjax.distance(x, x.T), (4, 4)),
    "log_mean": (lambda x: rotjax.log_mean(x, return_info=True), (3, 4, 4)),
    "karcher_mean": (
        lambda x: rotjax.karcher_mean(x, [2, 2, -1], signed_weights=True, return_info=True),
        (3, 4, 4),
    ),
    "synchronize": (lambda x: rotjax.graph.synchronize(x, RING, 40), (40, 3, 3)),
    "minimize": (lambda x: rotjax.optim.minimize(lambda R: (R * x).sum(), np.eye(3)), (3, 3)),
}


def is_split(f, shape):
    """Whether the program has a batch for LAPACK that jaxlib may split."""
    text = jax.jit(f).lower(jax.ShapeDtypeStruct(shape, np.float32)).as_text()
    shapes = re.findall(r"custom_call @lapack_.* : \(tensor<([\dx]+)x[fc]", text)
    assert shapes
    sizes = [list(map(int, x.split("x"))) for x in shapes]
    return any(math.prod(x[:-2]) > 1 and 12 * math.prod(x) * x[-1] > 200_000 for x in sizes)


affected = pytest.mark.skipif(
    not (0, 10) <= jax.__version_info__ < (0, 11, 2), reason="this JAX cannot deadlock"
)


def test_a_plain_decomposition_is_split():
    assert is_split(jnp.linalg.eigh, (10_000, 4, 4))


@affected
@pytest.mark.parametrize("name", cases(JOBS, "project"))
def test_no_batch_is_split_under_vmap_or_in_a_gradient(name):
    f, item = JOBS[name]

    def loss(x):
        found = jax.vmap(f)(x)
        return (jax.tree.leaves(found)[0] ** 3).sum(), found

    assert not is_split(jax.grad(loss, has_aux=True), (10_000, *item))


@pytest.mark.exhaustive
def test_chunks_keep_each_item_in_its_place(rng):
    M = rng.normal(size=(7, 101, 4, 4))
    symbolic = jax.ShapeDtypeStruct(jax.export.symbolic_shape("a, b, 4, 4"), M.dtype)
    for f in (jax.jit(rotjax.project), jax.export.export(jax.jit(rotjax.project))(symbolic).call):
        close(f(M), ref.project(M), 1e-11)


@pytest.mark.exhaustive
def test_two_logarithms_in_one_program_return():
    program = """
import os
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
import jax, numpy as np, rotjax
jax.config.update("jax_num_cpu_devices", 2)
R = np.asarray(rotjax.expm(np.random.default_rng(0).normal(size=(2, 10_000, 4, 4))))
both = jax.jit(lambda a, b: (rotjax.logm(a), rotjax.logm(b)))
for place in (None, jax.NamedSharding(jax.sharding.Mesh(jax.devices("cpu"), "x"), jax.P("x"))):
    for _ in range(10):
        found = jax.block_until_ready(both(*jax.device_put(tuple(R), place)))
    assert np.allclose(rotjax.expm(np.array(found)), R, atol=1e-4)
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=240)
