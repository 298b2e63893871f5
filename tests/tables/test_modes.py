"""Every function under JAX's strict modes and transformations."""

import gc
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import reference as ref
from catalog import DISTINCT
from catalog.kinds import EDGES, IDS, N
from jax import export
from jax.experimental import checkify
from marks import cases
from precision import strict
from reference import close

import rotjax
from rotjax import graph, rigid, symmetry


def checking_leaks():
    gc.freeze()  # it collects after every trace, and only what is new can leak
    return jax.checking_leaks()


def with_gradients(f):
    return jax.value_and_grad(lambda arguments: (f(*arguments) ** 2).sum())


@pytest.mark.parametrize(
    "entry", cases(DISTINCT, "exp distance slerp compose interpolate rigid.apply")
)
def test_strict_promotion_of_types_and_ranks_and_no_leak_of_a_tracer(rng, entry):
    """The first argument has one more batch axis than the others, and a narrower type."""
    first, *rest = entry.arguments(rng, (2,))
    arguments = [np.stack([first] * 3).astype(np.float32), *rest]
    with strict(), checking_leaks():
        _, gradients = jax.jit(with_gradients(entry.call)).trace(arguments).out_info
    assert [x.dtype for x in gradients] == [x.dtype for x in arguments]


R, R4, MASK = ref.about_z(np.arange(10.0).reshape(2, N) / 9), np.stack([np.eye(4)] * N), IDS > 0
PLAN = graph.plan(EDGES, 300)
OPTIONS = {
    "newton": lambda R: rotjax.karcher_mean(
        R,
        IDS,
        where=MASK,
        method="newton",
        starts=2,
        init=np.eye(3),
        tol=np.float64(1e-6),
        max_iter=np.int8(9),
        return_info=True,
    ),
    "signed": lambda R: (
        rotjax.karcher_mean(R, IDS - 0.1, axis=None, signed_weights=True, return_info=True),
        rotjax.smooth(R, [-1, 5, -1], method="projected", signed_weights=True, return_info=True),
    ),
    "global": lambda R: rotjax.karcher_mean(R, axis=(0, 1), method="global", return_info=True),
    "votes": lambda R: rotjax.robust_mean(jnp.tile(R, (20, 1, 1, 1)), axis=0, return_info=True),
    "region": lambda R: rotjax.confidence_region(
        R, where=MASK, method="median", level=np.float64(0.9)
    ),
    "symmetric": lambda R: symmetry.mean(
        R, np.eye(3)[None], left=R[0], method="median", return_info=True
    ),
    "graphs": lambda R: graph.synchronize(
        R,
        np.stack([EDGES] * 2).astype(np.uint8),
        300,
        IDS,
        where=MASK,
        threshold=np.float64(0.1),
        anchor=np.int8(1),
        init=jnp.tile(R[0], (60, 1, 1)),
        plan=PLAN,
        tol=1e-5,
        max_iter=np.int8(9),
        return_info=True,
    ),
    "view graphs": lambda R: graph.synchronize(
        R, EDGES, 300, IDS, information=np.eye(3), threshold="auto", anchor=None
    ),
    "certify": lambda R: graph.certify(R, R[0], EDGES, IDS, where=MASK, information=R[0]),
    "of graphs": lambda R: (
        graph.auto_threshold(R, R[0], EDGES, where=MASK),
        graph.components(np.stack([EDGES] * 2).astype(np.uint8), 4, where=MASK),
    ),
    "unchecked": lambda R: rotjax.projected_mean(
        R, assume_valid=True, method="svd", return_info=True
    ),
    "median": lambda R: rotjax.smooth(R, [1.0, 2, 1], axis=0, method="median", return_info=True),
    "segments": lambda R: rotjax.segment_mean(
        R, np.stack([IDS, IDS]).astype(np.uint8), 2, where=MASK, method="projected"
    ),
    "many segments": lambda R: rotjax.segment_mean(jnp.tile(R, (1, 20, 1, 1)), np.tile(IDS, 20), 2),
    "any size": lambda R: (
        rotjax.projected_mean(R4.astype(R.dtype) * R[0, 0, 0, 0], IDS),
        rotjax.distance(R4, R4[0], metric="chordal"),
    ),
    "poses": lambda R: rigid.mean(rigid.from_parts(R, np.ones(3, R.dtype)), method="karcher"),
    "times": lambda R: rotjax.interpolate(jnp.arange(N, dtype="int32"), R, R[0, 0]),
    "alignment": lambda R: rigid.align_points(R[..., 0], R[0, :, 1], IDS, return_info=True),
    "validity": lambda R: (
        checkify.checkify(rotjax.check)(R, atol=np.float64(0.1))[1] or rotjax.is_rotation(R)
    ),
    "random": lambda R: rotjax.random(jax.random.key(0), (2, 3), R.dtype),
    "samplers": lambda R: (
        rotjax.fisher.sample(jax.random.key(0), R, (3, 2, N)),
        rotjax.igso3.sample(jax.random.PRNGKey(0), R, IDS / 2),
        rotjax.grid(5, R.dtype),
    ),
    "minimize": lambda R: rotjax.optim.minimize(lambda X: ((X - R[1]) ** 2).sum(), R[0]),
    "minimize a tree": lambda R: rotjax.optim.minimize(
        lambda x: x["R"][0, 1] + (x["T"] ** 2).sum(), {"R": R[0, 0], "T": R4.astype(R.dtype)}
    ),
    "optax on poses": lambda R: (sgd := rotjax.optim.riemannian(optax.sgd(0.1))).update(
        R4, sgd.init(R4), R4
    ),
    "long products": lambda R: rotjax.accumulate(jnp.tile(R, (150, 1, 1, 1)), axis=0),
    "hessian": rotjax.riemannian_hessian(lambda R: rotjax.angle(R).sum()),
    "optax": lambda R: (sgd := rotjax.optim.riemannian(optax.sgd(0.1))).update(R, sgd.init(R), R),
}


@pytest.mark.parametrize("name", cases(OPTIONS, "newton unchecked segments times validity optax"))
def test_options_under_strict_promotion_leak_no_tracer(name):
    with strict(), checking_leaks():
        assert jax.tree.leaves(jax.eval_shape(OPTIONS[name], R.astype(np.float32)))


def test_options_and_host_times_need_no_implicit_transfer(rng):
    on_device = jax.device_put(R[0])
    with jax.transfer_guard("disallow"):
        rotjax.check(on_device, atol=1e-4)
        mean = rotjax.karcher_mean(on_device, tol=1e-9, max_iter=20)
        middle = rotjax.interpolate(np.arange(N), on_device, 2.0)
    close([mean, middle], [R[0, 2]] * 2, 1e-12)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("kernel", lambda R: rotjax.smooth(R, R[:, 0, 0])),
        ("`k`", lambda R: rotjax.roots(R, R.shape[0])),
        ("`starts`", lambda R: rotjax.karcher_mean(R, starts=R.shape[0])),
        ("R0", partial(rotjax.optim.minimize, jnp.sum)),
        ("rotations in R", rotjax.riemannian_hessian(jnp.sum)),
    ],
)
def test_a_size_that_must_be_concrete_says_so(message, call):
    with pytest.raises(ValueError, match=f"{message}.*concrete"):
        jax.eval_shape(call, jax.ShapeDtypeStruct(export.symbolic_shape("n, 3, 3"), "float32"))
