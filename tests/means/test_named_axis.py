"""Means over the members of a named axis, against those of the gathered samples."""

import math
import re
from functools import partial

import hasty
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from devices import cpu_mesh, cpus
from jax.sharding import PartitionSpec as P
from marks import cases
from reference import close

import rotjax
from rotjax import Status, quat, rigid

MEMBERS, SHARE = 4, 50
NAME = "members"


def in_segments(mean):
    """The ids follow from the samples, so that each member finds its own."""

    def call(x, weights, **options):
        ids = (1e3 * jnp.nan_to_num(x[0].reshape(x.shape[1], -1)[:, 0])).astype(int) % 2
        return mean(x, ids, 2, weights, **options)

    return call


def covariance(R, weights, return_info, **options):
    mean, info = rotjax.projected_mean(R, weights, return_info=True, **options)
    return rotjax.covariance(R, mean, weights, **options), info


def poses(R):
    return ref.pose(R, R[..., 0] * 3)


def in_4d(R):
    return ref.pose(R, 0 * R[..., 0])


MEANS = {
    "projected": (np.asarray, rotjax.projected_mean),
    "karcher": (np.asarray, rotjax.karcher_mean),
    "newton[4d]": (in_4d, partial(rotjax.karcher_mean, method="newton")),
    "geodesic_median": (np.asarray, rotjax.geodesic_median),
    "covariance": (np.asarray, covariance),
    "segments": (np.asarray, in_segments(partial(rotjax.segment_mean, method="projected"))),
    "rigid.mean": (poses, partial(rigid.mean, invariance="right")),
}
# These share their derivatives with one of the above.
OTHERS = {
    "chordal_median": (np.asarray, rotjax.chordal_median),
    "global": (np.asarray, partial(rotjax.karcher_mean, method="global", cells=32)),
    "unchecked": (np.asarray, partial(rotjax.projected_mean, assume_valid=True)),
    "quat.projected": (ref.quat, quat.projected_mean),
    "quat.karcher": (ref.quat, partial(quat.karcher_mean, signed_weights=True)),
    "quat.median": (ref.quat, quat.geodesic_median),
    "quat.segments": (ref.quat, in_segments(partial(quat.segment_mean, method="projected"))),
    "rigid.segments": (poses, in_segments(rigid.segment_mean)),
}


def shard_mapped(f):
    mesh = cpu_mesh(MEMBERS, NAME)
    return jax.shard_map(f, mesh=mesh, in_specs=P(None, NAME), out_specs=P())


def vmapped(f):
    def split(x):
        return x.reshape(len(x), MEMBERS, -1, *x.shape[2:])

    return lambda *x: jax.vmap(f, 1, None, axis_name=NAME)(*map(split, x))


def hard_sets(rng, convert):
    """A plain set, one with a member of no weight, one with a bad sample, and one with none."""
    x, weights = convert(ref.cloud(rng, 4, MEMBERS * SHARE)), rng.random((4, MEMBERS * SHARE))
    weights[1, :SHARE], x[1, 0], x[2, -1], weights[3] = 0, np.nan, np.nan, 0
    return x, weights


def with_gradient(mean):
    def loss(*arguments):
        found, info = mean(*arguments)
        return jnp.nansum(jnp.sin(jnp.nan_to_num(found))), (found, info.status, info.unique)

    return hasty.jit(jax.grad(loss, (0, 1), has_aux=True))


def assert_same(found, expected):
    jax.tree.map(partial(np.testing.assert_allclose, atol=1e-12, rtol=0), found, expected)


@pytest.mark.parametrize("name", cases(MEANS, "projected"))
def test_the_value_the_status_and_the_gradient_and_that_no_sample_is_sent(rng, name):
    convert, mean = MEANS[name]
    arguments, mean = hard_sets(rng, convert), partial(mean, return_info=True)
    expected = with_gradient(mean)(*arguments)
    worst = np.reshape(expected[1][1], (4, -1)).max(1)
    assert worst.tolist() == [Status.OK, Status.OK, Status.BAD_SAMPLE, Status.NO_SAMPLES]
    program = with_gradient(shard_mapped(partial(mean, axis_name=NAME))).lower(*arguments).compile()
    assert_same(program(*arguments), expected)
    sent = re.findall(r"= (.*) (all-\w+|collective-\w+)(?:-start)?\(", program.as_text())
    assert {kind for _, kind in sent} == {"all-reduce"}
    shapes = re.findall(r"\[([\d,]+)\]", " ".join(shapes for shapes, _ in sent))
    assert max(math.prod(map(int, x.split(","))) for x in shapes) < 4 * SHARE


@pytest.mark.parametrize("name", cases(OTHERS, "unchecked"))
def test_the_other_means_under_vmap(rng, name):
    convert, mean = OTHERS[name]
    arguments = hard_sets(rng, convert)

    def both(*arguments):
        named = vmapped(partial(mean, return_info=True, axis_name=NAME))
        found = named(*arguments), mean(*arguments, return_info=True)
        return [(x, info.status, info.unique) for x, info in found]

    assert_same(*hasty.jit(both)(*arguments))


@pytest.mark.exhaustive
def test_pmap_with_no_weights_two_names_and_starts_that_differ(rng):
    R = ref.cloud(rng, MEMBERS * 2 * SHARE)

    def mean(share):
        return rotjax.karcher_mean(share, init=share[0], axis_name=("outer", "inner"))

    inner = jax.vmap(mean, out_axes=None, axis_name="inner")
    found = jax.pmap(inner, "outer", devices=cpus(MEMBERS))(R.reshape(MEMBERS, 2, SHARE, 3, 3))
    close(np.asarray(found), np.broadcast_to(ref.karcher_mean(R), found.shape), 1e-12)


@pytest.mark.exhaustive
def test_a_median_on_a_sample_that_every_member_holds_and_its_gradient_under_vmap(rng):
    R, weights = ref.cloud(rng, 1, MEMBERS * 3), np.ones((1, MEMBERS * 3))
    R[0, 1::3], weights[0, 1::3] = R[0, 1], 3
    median = partial(rotjax.geodesic_median, return_info=True)
    (in_R, _), (found, status, unique) = with_gradient(vmapped(partial(median, axis_name=NAME)))(
        R, weights
    )
    close(found[0], R[0, 1], 1e-14)
    assert status == Status.OK and unique
    assert (np.abs(in_R[0]).max((1, 2)) > 0).tolist() == [False, True, False] * MEMBERS
    close(in_R[0, 1::3], np.broadcast_to(in_R[0, 1], (MEMBERS, 3, 3)), 1e-14)


def test_a_name_that_no_axis_has_raises(rng):
    with pytest.raises(NameError, match="nowhere"):
        rotjax.projected_mean(ref.cloud(rng, 3), axis_name="nowhere")
