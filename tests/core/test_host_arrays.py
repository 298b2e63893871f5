"""What JAX would narrow, alias or refuse, if rotjax did not look first. All in 32-bit mode."""

import array
from fractions import Fraction
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from catalog import ENTRIES
from marks import cases
from precision import x64
from reference import about_z as z
from reference import close

import rotjax
from rotjax import Status, graph, online, quat, rigid


@pytest.fixture(autouse=True)
def _as_users_have_it():
    with x64(False):
        yield


def aligned(shape):
    """A float32 buffer that a CPU reads in place."""
    spare = np.empty(np.prod(shape) + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][: np.prod(shape)].reshape(shape)


def of_weights(R):
    return jax.jvp(lambda w: rotjax.projected_mean(R, w), (jnp.ones(len(R)),), (jnp.ones(len(R)),))


REFILLED = {
    "small": (1024, rotjax.karcher_mean),
    "large": (2**16, rotjax.projected_mean),
    "online": (1024, lambda R: online.mean(online.update(online.init(), R))),
    "jvp": (2**14, lambda R: of_weights(R)[0]),
    "keyframes": (4096, lambda R: rotjax.interpolate(np.arange(4096), R, 7.0)),
}


@pytest.mark.parametrize("name", cases(REFILLED, "small large"))
def test_a_buffer_may_be_refilled_at_once(rng, name):
    size, f = REFILLED[name]
    frames, buffer, found = ref.uniform(rng, 30), aligned((size, 3, 3)), []
    for frame in frames:
        buffer[:] = frame
        found.append(f(buffer))
    assert ref.angle_between(np.array(found), frames).max() < 0.01


class Refilling:
    """A reader with one buffer."""

    def __init__(self, x, rows):
        self.x, self.shape, self.buffer = x, x.shape, aligned((rows, *x.shape[1:]))

    def __getitem__(self, rows):
        self.buffer[:] = self.x[rows]
        return self.buffer


def test_a_source_may_reuse_its_buffer(rng):
    R, weights = z(np.linspace(0, 2, 2**16)), np.linspace(0, 1, 2**16)
    sources = Refilling(R, 2**12), Refilling(weights, 2**12)
    found = rotjax.chunked_mean(*sources, method="projected", chunk_size=2**12)
    close(found, ref.projected_mean(R, weights), 1e-6)


@pytest.mark.parametrize(
    "weights",
    [
        np.exp([-87.0, -88]),
        np.exp(np.float32([-87, -88])),
        np.array([10**9, 5 * 10**9]),
        np.uint64([2**63, 2**62]),
        np.array([1e300, 3e300]),
        np.array([5e-324, 15e-324]),
        np.longdouble([1, 3]) * np.finfo(np.longdouble).tiny,
        [1e-60, 3e-60],
        [10**30, 3 * 10**30],
    ],
    ids=str,
)
def test_weights_have_any_scale_that_numpy_can_store(weights):
    expected = z(float(weights[1] / (weights[0] + weights[1])))
    close(rotjax.karcher_mean(z([0, 1]), weights), expected, 1e-6)
    close(rotjax.chunked_mean(z([0, 1]), weights), expected, 1e-6)


@pytest.mark.parametrize(
    "entry", cases([x for x in ENTRIES if "weights" in x.kinds], "projected_mean")
)
def test_each_set_has_a_scale_of_its_own(rng, entry):
    *arguments, weights = entry.arguments(rng, (12,))
    found = entry.call(*arguments, weights * 10.0 ** rng.uniform(-300, 300, (12, 1)))
    close(found, entry.call(*arguments, weights), 2e-5, 2e-5)


@pytest.mark.exhaustive
def test_masks_segments_axes_and_kernels_with_such_weights(rng):
    R, weights, ids = ref.cloud(rng, 12), rng.uniform(0.5, 2, 12), np.arange(12) % 3
    scaled = weights * np.array([1e-200, 1, 1e200])[ids]
    expected = [ref.projected_mean(R[ids == k], weights[ids == k]) for k in range(3)]
    by_ids = partial(rotjax.segment_mean, R, num_segments=3, weights=scaled, method="projected")
    close([by_ids(ids), jax.jit(by_ids)(ids)], [expected] * 2, 1e-6)
    masked = jax.jit(lambda mask: rotjax.projected_mean(R, scaled, where=mask))
    close(masked(ids == 0), expected[0], 1e-6)
    columns = R.reshape(4, 3, 3, 3), scaled.reshape(4, 3)
    close(rotjax.projected_mean(*columns, axis=0), expected, 1e-6)
    close(rotjax.chunked_mean(*columns, method="projected", chunk_size=3), expected, 1e-6)
    smooth = partial(rotjax.smooth, R, method="projected")
    close(smooth(1e-50 * weights[:3]), smooth(weights[:3]), 1e-6)

    R[0] = np.nan  # its weight is small, but not 0
    assert rotjax.projected_mean(R, scaled, return_info=True)[1].status == Status.BAD_SAMPLE


def test_weights_that_jit_has_made_subnormal_are_bad_where_they_matter():
    weights = np.exp([[-87.0, -88], [-95, -96], [0, -88], [-86, -87]])
    found, info = jax.jit(partial(rotjax.projected_mean, return_info=True))(z([0, 1]), weights)
    assert info.status.tolist() == [Status.BAD_WEIGHT] * 2 + [Status.OK] * 2
    close(found[2:], [np.eye(3), ref.projected_mean(z([0, 1]), np.exp([0, -1]))], 1e-6)


def test_integers_beyond_32_bits_do_not_wrap():
    for ids in (np.array([0, 2**32]), np.uint64([0, 2**63]), [0, -(2**32)], [0, 2**70]):
        close(rotjax.segment_mean(z([0, 1]), ids, 1, method="projected"), [np.eye(3)], 1e-7)
    close(rotjax.projected_mean(z([0, 1]), where=np.array([0, 2**32])), z(1), 1e-6)
    close(rotjax.apply(np.eye(3), np.array([2**32, 0, 1])), [2**32, 0, 1], 0)


@pytest.mark.exhaustive
def test_a_huge_max_iter_is_no_small_one(rng):
    R = ref.cloud(rng, 9, spread=0.7)
    for most in (2**32, np.int64(2**32)):
        assert rotjax.karcher_mean(R, max_iter=most, return_info=True)[1].status == Status.OK


def track(origin, length, count=200):
    way = np.linspace(0, length, count)[:, None] * [0.6, 0.8, 0]
    return ref.pose(z(np.zeros(count)), origin + way)


UTM, ECEF = np.array([456789.12, 5428765.43, 0]), np.array([4157222.54, 664789.31, 4774952.09])
ON_POSES = [
    rigid.mean,
    rigid.inverse,
    rigid.log,
    lambda T: rigid.mean(T.tolist()),
    lambda T: rigid.compose(np.eye(4), T),
    lambda T: rigid.distance(T, np.eye(4)),
    lambda T: rigid.compose(T[:, [0, 1, 3]][..., [0, 1, 3]], np.eye(3)),
    lambda T: rigid.from_parts(np.eye(3), T[:, :3, 3]),
    lambda T: rigid.smooth(T, [1, 2, 1]),
    lambda T: rigid.segment_mean(T, np.zeros(len(T), int), 1),
    lambda T: rigid.interpolate(np.arange(len(T)), T, 0.5),
    lambda T: rotjax.riemannian_grad(jnp.sum)(T),
]


@pytest.mark.parametrize(
    "T", [track(UTM, 0.05, 2), track(UTM, 0, 1), track(UTM, 5000), track(ECEF, 1e5, 10**5)]
)
def test_map_coordinates_are_refused(T):
    for f in ON_POSES:
        with pytest.raises(ValueError, match=r"Subtract a nearby origin.*jax_enable_x64"):
            f(T)


def test_points_on_a_map_are_refused_but_not_a_long_vector():
    for f in (partial(rigid.apply, np.eye(4)), partial(rotjax.apply, np.eye(3))):
        with pytest.raises(ValueError, match="`v` has coordinates"):
            f(track(ECEF, 10)[:, :3, 3])
    close(rotjax.apply(np.eye(3), ECEF), ECEF, 0, 1e-7)


def test_positions_that_float32_holds_are_taken():
    standing = track(np.array([3000.1, 4000.2, 0]), 1e-4)
    holed = track(np.zeros(3), 1e5)
    holed[3] = np.nan
    in_millimetres = track(np.full(3, 5e4), 3e6)
    for T in (track(np.zeros(3), 5000), standing, holed, in_millimetres):
        kept = np.isfinite(T[:, 0, 0])
        close(rigid.mean(T, where=kept), T[kept].mean(0), 1e-6, 1e-6)
    jax.eval_shape(lambda: rigid.mean(track(UTM, 1).astype(np.float32)))
    with x64(True):
        jax.eval_shape(lambda: rigid.mean(track(UTM, 1)))


def test_a_mask_is_refused_unless_it_hides_nothing():
    R, hiding = z([0, 1]), np.ma.array([1.0, 1], mask=[0, 1])
    for call in (
        lambda: rotjax.chunked_mean(R, hiding),
        lambda: rotjax.chunked_mean(np.ma.masked_less(R, 0)),
        lambda: rotjax.projected_mean(R, hiding),
        lambda: rotjax.projected_mean(list(np.ma.masked_less(R, 0))),
        lambda: online.update(online.init(), R, hiding),
        lambda: rotjax.interpolate(hiding, R, 1),
        lambda: rigid.align_points(np.ma.masked_less(R[1], 0), R[0]),
        lambda: graph.synchronize(R, np.ma.masked_equal([[0, 1], [1, 2]], 2), 3),
    ):
        with pytest.raises(ValueError, match="has masked entries"):
            call()
    close(rotjax.projected_mean(np.ma.array(R), np.ma.array([1, 1], mask=False)), z(0.5), 1e-6)


class Table:
    """No more than `np.asarray` needs."""

    def __init__(self, x):
        self.x = x

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.x, dtype)


def test_whatever_numpy_takes_is_taken(rng):
    R = ref.cloud(rng, 3)
    q, expected = ref.quat(R), ref.quat(ref.projected_mean(R, np.arange(3)))
    forms = Table(q), Table(q.astype(object)), q.astype(">f8"), q.astype(np.longdouble)
    for given in (*forms, list(map(Table, q)), memoryview(q), q.view(np.matrix)):
        close(quat.projected_mean(given, np.arange(3.0)), expected, 1e-6)
    for weights in (range(3), array.array("d", [0, 1, 2]), [Fraction(k, 3) for k in range(3)]):
        close(quat.projected_mean(q, weights), expected, 1e-6)
    for wrong in ([[0, 0, None]], Table(["0", "0", "1"]), {1, 2, 3}):
        with pytest.raises((TypeError, ValueError), match="`w` must be"):
            rotjax.exp(wrong)


@pytest.mark.parametrize("entry", cases(ENTRIES, "exp distance projected_mean interpolate"))
def test_every_function_takes_another_librarys_arrays(rng, entry):
    arguments = entry.arguments(rng, (12,))
    found = jax.eval_shape(lambda: entry.call(*map(Table, arguments)))
    assert found == jax.eval_shape(entry.call, *arguments)


@pytest.mark.exhaustive
def test_pandas_and_pytorch(rng):
    pandas, torch = pytest.importorskip("pandas"), pytest.importorskip("torch")
    R = ref.cloud(rng, 9)
    table = pandas.DataFrame(ref.quat(R), index=np.arange(9)[::-1])
    for q in (table, table.astype("Float64"), torch.tensor(ref.quat(R))):
        for mean in (quat.projected_mean, partial(quat.chunked_mean, method="projected")):
            close(mean(q, pandas.Series(np.ones(9))), ref.quat(ref.projected_mean(R)), 1e-6)
    with pytest.raises(ValueError, match=r"`w` must be.*detach"):
        rotjax.exp(torch.ones(3, requires_grad=True))


def test_poses_are_not_taken_for_rotations(rng):
    T = ref.pose(np.stack([np.eye(3)] * 2), np.array([[0.01, 0, 0], [0.03, 0, 0]]))
    assert rotjax.projected_mean(T, return_info=True)[1].status == Status.BAD_SAMPLE
    T[:, 0, 3] = 0, 1e-9  # rotations that leave the last axis in place
    close(rotjax.projected_mean(T), np.eye(4), 1e-6)
    with pytest.raises(ValueError, match=r"for poses use rotjax\.rigid(?!.*rotjax\.quat)"):
        rotjax.robust_mean(T)


def test_one_sample_for_each_running_mean_must_say_so():
    R = z([0, 1])
    for shape, samples in (((2,), R), ((3, 2), R), ((2, 2), np.stack([R, R]))):
        with pytest.raises(ValueError, match=r"R\[\.\.\., None, :, :\].*R\[None\]"):
            online.update(online.init(shape), samples)
    close(online.mean(online.update(online.init(2), R[..., None, :, :])), R, 1e-6)
    close(online.mean(online.update(online.init(2), R[None])), z([0.5, 0.5]), 1e-6)
