"""Arguments that are wrong, or of an unusual kind."""

import jax
import jax.numpy as jnp
import numpy as np
import precision
import pytest
import reference as ref
from reference import close

import rotjax
from rotjax import graph, rigid, symmetry


@pytest.mark.parametrize("half", [jnp.float16, jnp.bfloat16])
def test_half_precision_is_computed_in_float32(rng, half):
    R, w = ref.cloud(rng, 2000, 4).astype(half), rng.normal(size=(100, 3)).astype(half)
    close(rotjax.exp(w), ref.exp(w), 1e-6)
    close(rotjax.projected_mean(R), ref.projected_mean(R), 2e-6)


def test_integers_and_lists_work_without_x64():
    quarter = [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    with precision.x64(False):
        found = rotjax.karcher_mean([quarter, np.eye(3, dtype=int)], [1, 1], where=[1, 1])
        assert found.dtype == np.float32
    close(found, ref.about_z(np.pi / 4), 1e-6)


R3, W3 = np.stack([np.eye(3)] * 4), np.ones(4)


MISUSES = {
    "`axis`": lambda: rotjax.karcher_mean(R3, axis=1),
    "`axis` must be an integer": lambda: rotjax.smooth(R3, [1], axis=None),
    "none twice": lambda: rotjax.karcher_mean(R3, axis=(0, -1)),
    "at least one axis": lambda: rotjax.karcher_mean(R3, axis=()),
    "several averaged axes": lambda: rotjax.log_mean(R3[None, :, None], W3, axis=(0, 1)),
    "`signed_weights` needs": lambda: rotjax.smooth(R3, [1], method="median", signed_weights=True),
    "'global'.*`signed": lambda: rotjax.karcher_mean(R3, W3, method="global", signed_weights=True),
    "`edges` must be integers": lambda: graph.synchronize(R3, np.ones((4, 2)), 2),
    r"`edges` must have shape \(..., 4, 2\)": lambda: graph.synchronize(R3, [[0, 1]], 2),
    "`anchor` must be a node": lambda: graph.synchronize(R3, [[0, 1]] * 4, 2, anchor=2),
    "`num_nodes` must be at least": lambda: graph.synchronize(R3, [[0, 1]] * 4, 0),
    "`init` must have shape": lambda: graph.synchronize(R3, [[0, 1]] * 4, 2, init=R3),
    "`plan` must be for 4": lambda: graph.certify(
        R3, R3, [[0, 1]] * 4, plan=graph.plan([[0, 1]], 2)
    ),
    "`edges` must be concrete": lambda: jax.jit(lambda e: graph.plan(e, 2))(np.eye(2, dtype=int)),
    "`order` must be 0, 1 or 2": lambda: rotjax.spline([0, 1, 2, 3], R3, 0.5, order=3),
    "`times`.*N >= 2": lambda: rotjax.angular_velocity([0], R3[:1]),
    r"`T` must have shape \(..., 2, 4, 4\)": lambda: rigid.interpolate([0, 1], [np.eye(4)], 0),
    r"`R0\['b'\]` must have shape": lambda: rotjax.optim.minimize(len, {"a": R3, "b": W3}),
    "`cells`": lambda: rotjax.karcher_mean(R3, cells=0),
    "need 3×3": lambda: rotjax.karcher_mean(R3[:, :2, :2], starts=2),
    "`threshold` must be positive": lambda: rotjax.robust_mean(R3, threshold=0),
    "`k` must be at least 1": lambda: rotjax.modes(R3, 0),
    "`level`": lambda: rotjax.confidence_region(R3, level=95),
    "`name`.*'C0'": lambda: symmetry.group("C0"),
    "`group` must have shape": lambda: symmetry.distance(R3, R3, np.eye(3)),
    "`group`.*symmetry.group": lambda: symmetry.distance(R3, R3, "O"),
    "`axis` must be finite": lambda: symmetry.axial([0, 0, 0]),
    "batch axis": lambda: rotjax.projected_mean(np.eye(3)),
    "not be empty": lambda: rotjax.projected_mean(R3[:0]),
    "`weights`": lambda: rotjax.projected_mean(R3, W3[:3]),
    "`where` must be boolean": lambda: rotjax.projected_mean(R3, where=W3),
    "`method`.*'svd'": lambda: rotjax.project(R3, method="qr"),
    "`method`.*'newton'": lambda: rotjax.karcher_mean(R3, method="adam"),
    "`method`.*'median'": lambda: rotjax.smooth(R3, [1], method="mean"),
    "`method`.*3D": lambda: rigid.mean(R3, method="karcher"),
    "`metric`": lambda: rotjax.distance(R3, R3, metric="angle"),
    "`invariance`": lambda: rigid.distance(R3, R3, invariance="both"),
    "`starts`": lambda: rotjax.karcher_mean(R3, starts=0),
    "`tol`": lambda: rotjax.karcher_mean(R3, tol=-1),
    "`max_iter`": lambda: rotjax.geodesic_median(R3, max_iter=2.5),
    "`init`": lambda: rotjax.karcher_mean(R3, init=R3),
    "`k`": lambda: rotjax.roots(R3, 0),
    "`kernel`": lambda: rotjax.smooth(R3, [1, 1]),
    "`segment_ids` must be integers": lambda: rotjax.segment_mean(R3, W3, 2),
    "`segment_ids` must have shape": lambda: rotjax.segment_mean(R3, [0, 1], 2),
    "`num_segments`": lambda: rotjax.segment_mean(R3, [0] * 4, -1),
    "`seq`.*'xYz'": lambda: rotjax.from_euler("xYz", [0, 0, 0]),
    "`seq`.*'xxy'": lambda: rotjax.to_euler("xxy", R3),
    "`times`": lambda: rotjax.interpolate([0, 1], R3, 0.5),
    "`dtype`": lambda: rotjax.random(jax.random.key(0), dtype=int),
    "`w` must be a regular array": lambda: rotjax.exp([[1, 2, 3], [1]]),
    "`q` must be a regular": lambda: rotjax.quat.interpolate([0, 1], [[0, 0, 0, 1], [1]], 0.5),
    "`new_times` must be a regular": lambda: rotjax.interpolate(W3, R3, [[0, 1], [2]]),
    "`edges` must be a regular": lambda: rotjax.graph.plan([[0, 1], [2]], 3),
    "`R0` must be a regular": lambda: rotjax.optim.minimize(len, [[1, 0, 0], [0, 1]]),
    "`R` must be a regular": lambda: rotjax.plot.frames([[1, 0, 0], [0, 1]]),
    "`R` must be an array": lambda: rotjax.log(None),
    "equally many": lambda: rotjax.align_vectors(np.ones((4, 3)), np.ones((1, 3))),
    "`a` must be a set": lambda: rotjax.pairwise_distance(np.eye(3), R3),
}


@pytest.mark.parametrize("message", MISUSES)
def test_misuse_is_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        MISUSES[message]()


def test_a_count_may_be_an_array_unless_it_is_traced(rng):
    R, ids = ref.cloud(rng, 6), jnp.array([0, 1, 0, 1, 2, 2])
    close(
        rotjax.segment_mean(R, ids, ids.max() + 1, method="projected")[2],
        ref.projected_mean(R[4:]),
        1e-14,
    )
    assert rotjax.roots(R, np.array(2)).shape == (6, 2, 3, 3)
    assert rotjax.random(jax.random.key(0), jnp.array([2, 1])).shape == (2, 1, 3, 3)
    close(rotjax.projected_mean(R, axis=jnp.array(0)), ref.projected_mean(R), 1e-14)
    with pytest.raises(TypeError, match=r"`num_segments`.*static"):
        jax.jit(lambda ids: rotjax.segment_mean(R, ids, ids.max() + 1))(ids)


IDS, MANY = np.arange(300), np.tile(np.eye(3), (300, 1, 1))


@pytest.mark.parametrize(
    "call",
    [
        lambda: rotjax.segment_mean(MANY, MANY[:24], IDS, 300),
        lambda: rotjax.segment_mean(MANY, IDS, IDS),
        lambda: rotjax.symmetry.segment_mean(MANY, IDS, 300, MANY[:24]),
        lambda: rotjax.symmetry.group(MANY),
        lambda: rotjax.symmetry.group("O", IDS),
        lambda: rotjax.karcher_mean(MANY, axis=IDS * 0),
        lambda: rotjax.karcher_mean(MANY, method=MANY),
        lambda: rotjax.karcher_mean(MANY, tol=IDS.tolist()),
        lambda: rotjax.power_mean(MANY, IDS),
        lambda: rotjax.roots(MANY, IDS),
        lambda: rotjax.from_euler(MANY, "xyz"),
        lambda: rotjax.to_euler(MANY, MANY),
        lambda: rotjax.exp([[1, 2, 3]] * 300 + [["a"]]),
        lambda: rotjax.random(jax.random.key(0), MANY),
        lambda: rotjax.grid(3, MANY),
        lambda: rotjax.graph.synchronize(MANY, IDS.reshape(-1, 2).repeat(2, 0), 300, anchor=IDS),
        lambda: rotjax.optim.minimize(MANY, MANY),
        lambda: rotjax.plot.iso_error(IDS),
    ],
)
def test_no_message_prints_a_whole_array(call):
    with pytest.raises((TypeError, ValueError), match="`") as error:
        call()
    assert len(str(error.value)) < 300
