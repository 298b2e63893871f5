"""Every lowering of a sum gives what NumPy does in float64, with its derivatives."""

from functools import partial

import hasty
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from devices import cpu_mesh
from differences import check_forward_over_reverse
from jax import export
from jax.experimental import checkify
from jax.sharding import PartitionSpec as P
from marks import cases
from reference import close, eps

import rotjax
from rotjax import Status, online, quat, rigid

# The batch shapes of the samples and of the weights, and the axis.
SHAPES = {
    "folded": ((3, 2003), (3, 2003), -1),
    "long": ((1, 70_001), (1, 70_001), -1),
    "short": ((1001, 5), (1001, 5), -1),
    "first": ((13, 400), (13, 1), 0),
    "two_axes": ((37, 3, 41), (37, 3, 41), (0, 2)),
    "shared": ((1, 1031), (9, 1031), -1),
    "shared_by_few": ((1, 3001), (2, 3001), -1),
    "shared_in_batches": ((2, 1, 300), (2, 9, 300), -1),
}


def weighted(rng, name):
    """Samples, their weights, the axis, and what averages matrices along it."""
    batch, weighed, axis = SHAPES[name]
    R, weights = ref.cloud(rng, *batch), rng.uniform(0.1, 1, weighed)
    return R, weights, axis, partial(averages, axis=axis)


def averages(x, weights, axis):
    weights = weights * np.ones(x.shape[:-2])
    axes = tuple(np.atleast_1d(axis) % weights.ndim)
    return np.nansum(weights[..., None, None] * x, axes) / weights.sum(axes)[..., None, None]


@pytest.mark.parametrize("name", cases(SHAPES, "folded shared"))
def test_a_sample_of_no_weight_may_hold_anything(rng, name):
    R, weights, axis, mean = weighted(rng, name)
    first = (0, ...) if axis == 0 else (..., 0)
    weights[first] = 0
    np.moveaxis(R, (-2, -1), (0, 1))[(slice(None), slice(None), *first)] = np.nan
    found = rotjax.projected_mean(R.astype(np.float32), weights.astype(np.float32), axis=axis)
    close(found, ref.project(mean(R, weights)), 4 * eps(np.float32))


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["folded", "short", "shared"])
def test_poses_quaternions_and_the_karcher_mean(rng, name):
    R, weights, _, mean = weighted(rng, name)
    T = ref.pose(R, rng.normal(size=(*R.shape[:-2], 3)))
    expected = mean(T, weights)
    expected[..., :3, :3] = ref.project(expected[..., :3, :3])
    close(jax.jit(rigid.mean)(T, weights), expected, 1e-14)
    found = jax.jit(quat.projected_mean)(ref.quat(R), weights)
    close(ref.from_quat(found), expected[..., :3, :3], 1e-14)
    logs = ref.log(np.asarray(jax.jit(rotjax.karcher_mean)(R, weights)).mT[:, None] @ R)
    close((weights[..., None] * logs).mean(1), 0, 1e-14)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["folded", "shared"])
def test_faults_stay_in_their_sets_and_pass_no_gradient(rng, name):
    R, weights, *_ = weighted(rng, name)
    R[0, 5], weights[1:, 5], weights[1, 7] = np.nan, 0, -1

    def loss(R, weights):
        found, info = rotjax.projected_mean(R, weights, return_info=True)
        return jnp.nansum(found), info.status

    (in_R, in_weights), status = hasty.jit(jax.grad(loss, (0, 1), has_aux=True))(R, weights)
    assert status[:3].tolist() == [Status.BAD_SAMPLE, Status.BAD_WEIGHT, Status.OK]
    assert np.isfinite(in_R).all() and not in_R[0, 5].any()
    assert not in_weights[:2].any() and np.isfinite(in_weights).all() and in_weights[2].any()


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["folded", "shared_in_batches"])
def test_second_derivatives(rng, name):
    R, weights, *_ = weighted(rng, name)
    check_forward_over_reverse(rotjax.projected_mean, [R, weights], rng, jit=hasty.jit)


@pytest.mark.cpu_compiler
def test_shared_samples_are_not_spread_over_the_sets():
    def arrays_like_the_weights(mean, *batch):
        R, weights = (jax.ShapeDtypeStruct(x, "float32") for x in ((*batch, 3, 3), (60, 1000)))
        memory = hasty.jit(mean).lower(R, weights).compile().memory_analysis()
        return memory.temp_size_in_bytes / (4 * weights.size)

    assert arrays_like_the_weights(rotjax.projected_mean, 1000) < 3
    from_init = partial(rotjax.karcher_mean, init=np.eye(3))
    assert arrays_like_the_weights(from_init, 1000) < 4  # as the quaternions alone would be


@pytest.mark.parametrize("weights", [None, np.ones(1000, np.float32)])
def test_a_thousand_copies_of_one_pose_lose_no_digits(weights):
    X = ref.pose(ref.exp([0.7, -1.1, 0.4]), np.array([3000.1, 4000.2, 0])).astype(np.float32)
    found = jax.jit(rigid.mean)(np.tile(X, (1000, 1, 1)), weights)
    close(found, X, 4 * eps(np.float32), 8 * eps(np.float32))


@pytest.mark.optimized
@pytest.mark.exhaustive
def test_copies_of_one_rotation_lose_no_digits():
    X = ref.exp([0.7, -1.1, 0.4]).astype(np.float32)
    copies = jnp.broadcast_to(X, (2**24, 3, 3))
    close(online.mean(online.update(online.init(dtype=np.float32), copies)), X, 1e-6)
    close(rotjax.projected_mean(copies, np.full(2**24, 0.3, np.float32)), X, 1e-6)
    for size, atol in ((2**15, 1e-6), (2**17, 3e-6)):
        shared = rotjax.projected_mean(copies[:size], np.ones((8, size), np.float32))
        close(shared, np.broadcast_to(X, shared.shape), atol)


@pytest.mark.exhaustive
def test_no_index_of_a_list_is_out_of_range(rng):
    R = ref.cloud(rng, 2048, 32, spread=0.05)
    R[::100] = ref.cloud(rng, len(R[::100]), 32, spread=1.2)
    checked = checkify.checkify(rotjax.karcher_mean, errors=checkify.index_checks)
    assert hasty.jit(checked)(R)[0].get() is None


def test_an_export_with_a_named_axis_and_a_symbolic_size(rng):
    R, (n,) = ref.cloud(rng, 2, 5), export.symbolic_shape("n")
    mean = jax.vmap(partial(rotjax.projected_mean, axis_name="i"), out_axes=None, axis_name="i")
    exported = export.export(jax.jit(mean))(jax.ShapeDtypeStruct((2, n, 3, 3), R.dtype))
    close(exported.call(R), ref.projected_mean(R.reshape(10, 3, 3)), 1e-14)


@pytest.mark.exhaustive
def test_a_scan_from_a_new_state_inside_shard_map(rng):
    def of_share(R):
        state, _ = jax.lax.scan(lambda x, R: (online.update(x, R), None), online.init(), R)
        return online.mean(state)[None]

    R = ref.cloud(rng, 6, 4)
    mapped = jax.shard_map(of_share, mesh=cpu_mesh(2, "d"), in_specs=P("d"), out_specs=P("d"))
    close(jax.jit(mapped)(R), ref.projected_mean(R.reshape(2, 12, 3, 3)), 1e-14)
