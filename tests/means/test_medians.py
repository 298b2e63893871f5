import jax
import numpy as np
import pytest
import reference as ref
from reference import close, eps
from scipy.spatial.transform import Rotation

import rotjax
from rotjax import Status
from rotjax._src.core.iteration import Stopping
from rotjax._src.core.representations import MATRICES
from rotjax._src.core.sample_inputs import read_samples
from rotjax._src.means import medoid, projected, weiszfeld

both = pytest.mark.parametrize("chordal", [False, True], ids=["geodesic", "chordal"])


def median(R, weights, chordal):
    """Sets of up to 12 are padded to one shape, so that the tests share a compiled program."""
    solver = rotjax.chordal_median if chordal else rotjax.geodesic_median
    count, size = R.shape[:2]
    if size > 12:
        return solver(R, weights, return_info=True)
    padding = [(0, 1800 - count), (0, 12 - size)]
    weights = np.pad(np.ones((count, size)) if weights is None else weights, padding)
    result = solver(np.pad(R, [*padding, (0, 0), (0, 0)]), weights, return_info=True)
    return jax.tree.map(lambda x: np.asarray(x)[:count], result)


def awkward_sets(rng, count):
    """Sets of 12, cut to between 2 and 12 by weights: clouds, near lines, clusters, repeats."""
    w = rng.normal(size=(6, count, 12, 3)) * rng.choice([1e-3, 0.05, 0.3], (6, count, 1, 1))
    w[1, ..., 1:] *= 10.0 ** rng.uniform(-9, -1, (count, 1, 1))
    w[2, ..., 1:] = 0
    w[3, :, ::2] = w[3, :, :1] + w[3, :, ::2] * 10.0 ** rng.uniform(-15, -2, (count, 1, 1))
    w[4, :, 1::3] = w[4, :, ::3]
    weights = 1.0 * (np.arange(12) < rng.integers(2, 13, (6, count, 1)))
    weights[5] *= rng.random((count, 12))
    return (ref.uniform(rng, 6, count, 1) @ ref.exp(w)).reshape(-1, 12, 3, 3), weights.reshape(
        -1, 12
    )


@pytest.mark.exhaustive
@pytest.mark.optimized
@both
def test_reaches_the_cost_of_an_independent_optimiser(rng, chordal):
    R, weights = awkward_sets(rng, 8)
    if chordal:  # along a line its cost has a local minimum at each of the middle samples
        R, weights = np.delete(R, np.s_[8:24], 0), np.delete(weights, np.s_[8:24], 0)
    found, _ = median(R, weights, chordal)
    for center, samples, scale in zip(found, R, weights):
        cost = ref.median_cost(center, samples, scale, chordal)
        assert cost <= ref.best_median_cost(samples, scale, chordal) + 1e-13


@pytest.mark.exhaustive
@pytest.mark.optimized
@both
def test_converges_to_a_local_minimum_on_awkward_sets(rng, dtype, chordal):
    R, weights = awkward_sets(rng, 300)
    found, info = median(R.astype(dtype), weights, chordal)
    assert (info.status == Status.OK).all()
    found = np.asarray(found, float)
    cost = ref.median_cost(found, R, weights, chordal)
    along_the_line = ref.log(found.mT @ R[:, 0])
    along_the_line /= np.linalg.norm(along_the_line, axis=-1, keepdims=True) + 1e-300
    for length in (1e-4, -1e-4) if dtype == np.float32 else (1e-7, -1e-7):
        for direction in (along_the_line, *ref.axes(rng, 3)):
            nearby = ref.median_cost(found @ ref.exp(length * direction), R, weights, chordal)
            assert (cost <= nearby + 32 * eps(dtype)).all()


@pytest.mark.exhaustive
@both
def test_holds_with_40_percent_outliers(rng, chordal):
    truth = ref.uniform(rng, 50, 1)
    R = truth @ ref.exp(0.02 * rng.normal(size=(50, 101, 3)))
    R[:, :40] = ref.uniform(rng, 50, 40)
    found, info = median(R, None, chordal)
    assert (info.status == Status.OK).all()
    assert ref.angle_between(found, truth[:, 0]).max() < 0.02
    assert np.median(ref.angle_between(ref.karcher_mean(R), truth[:, 0])) > 0.1
    best = ref.best_median_cost(R[0], None, chordal)
    assert ref.median_cost(found[0], R[0], None, chordal) <= best + 1e-13


@both
def test_a_median_that_is_a_sample_is_found_exactly(rng, dtype, chordal):
    R, weights = ref.cloud(rng, 1800, 12), np.ones((1800, 12))
    weights[:, 3] = 11.5
    found, info = median(R.astype(dtype), weights, chordal)
    close(found, R[:, 3], 8 * eps(dtype))
    assert info.unique.all()
    assert (info.residual == 0).all()


def test_two_samples_have_no_unique_median(rng):
    R = ref.cloud(rng, 200, 2)
    for chordal in (False, True):
        found, info = median(R, None, chordal)
        assert (info.status == Status.OK).all()
        assert not info.unique.any()
        at_a_sample = ref.median_cost(R[:, 0], R, None, chordal)
        close(ref.median_cost(found, R, None, chordal), at_a_sample, 1e-14)


def test_on_one_axis_the_geodesic_median_is_the_ordinary_one(rng):
    angles = rng.uniform(-0.7, 0.7, (50, 101))
    found, info = median(ref.about_z(angles), None, chordal=False)
    close(found, ref.about_z(np.median(angles, 1)), 1e-14)
    assert info.unique.all()


def wide_sets(rng, count):
    """Sets of 12, cut by weights: uniform, on one axis, of a cube's turns, and with outliers."""
    R = ref.uniform(rng, 4, count, 12)
    R[1] = ref.about_z(rng.uniform(-np.pi, np.pi, (count, 12)))
    R[2] = Rotation.create_group("O").as_matrix()[rng.integers(24, size=(count, 12))]
    R[3, :, ::2] = ref.exp(0.3 * rng.normal(size=(count, 6, 3)))
    weights = (np.arange(12) < rng.integers(2, 13, (4, count, 1))) * 1.0
    weights[:, ::2] *= rng.integers(1, 4, weights[:, ::2].shape)
    return R.reshape(-1, 12, 3, 3), weights.reshape(-1, 12)


def assert_no_sample_is_cheaper(found, R, weights, chordal=False):
    costs = [ref.median_cost(x, R, weights, chordal) for x in np.moveaxis(R, -3, 0)]
    least = np.where(weights > 0, np.stack(costs, -1), np.inf).min(-1)
    cost = ref.median_cost(np.asarray(found, float), R, weights, chordal)
    assert (cost <= least + 32 * eps(found.dtype)).all()


@both
def test_wide_sets_converge_soon_and_no_sample_is_cheaper(rng, dtype, chordal):
    R, weights = wide_sets(rng, 200)
    found, info = median(R.astype(dtype), weights, chordal)
    assert (info.status == Status.OK).all()
    assert info.iterations.max() < 80
    assert_no_sample_is_cheaper(found, R, weights, chordal)


@both
def test_leaves_a_local_minimum(chordal):
    R = ref.about_z(np.array([[0, 0, -2.5, -3, 1.7] if chordal else [-2.5, 0, 2.4, 0, 0.9]]))
    close(median(R.astype(np.float32), None, chordal)[0][0], np.eye(3), 1e-6)


def test_a_median_far_from_every_sample_does_not_stall(dtype):
    half_turns = np.eye(3), np.diag([1, -1, -1]), np.diag([-1, -1, 1])
    R = np.array([half_turns, ref.exp([[0, -0.2, 0.4], [2.2, 1.3, 0.2], [1.1, -2.1, 0.1]])])
    weights = np.array([[1, 2, 2], [1, 1, 1]])
    found, info = median(R.astype(dtype), weights, chordal=False)
    assert (info.status == Status.OK).all()
    assert info.iterations.max() < 30
    best = [1.83387, ref.best_median_cost(R[1])]
    close(ref.median_cost(found.astype(float), R, weights), best, 5e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("way", ["mask", "segments", "quaternions", "file"])
def test_no_sample_is_cheaper_however_64_of_them_come(rng, way):
    R, weights = ref.about_z(rng.uniform(-np.pi, np.pi, (40, 64))), np.ones((40, 64))
    if way == "mask":
        padded = np.concatenate([np.full_like(R, np.nan), R], 1)
        found = rotjax.geodesic_median(padded, where=np.arange(128) >= 64)
    elif way == "segments":
        found = rotjax.segment_mean(
            R.swapaxes(0, 1).reshape(-1, 3, 3), np.arange(40 * 64) % 40, 40, method="median"
        )
    elif way == "quaternions":
        found = ref.from_quat(jax.jit(rotjax.quat.geodesic_median)(ref.quat(R)))
    else:
        found = rotjax.chunked_mean(R.swapaxes(0, 1), method="median", chunk_size=32)
    assert_no_sample_is_cheaper(found, R, weights)


@pytest.mark.exhaustive
@both
def test_the_bound_that_spares_samples_lies_below_the_distance(rng, chordal):
    q, y = rng.normal(size=(2, 4, 20_000))
    y[1:] *= 10 ** rng.uniform(-2, 0, 20_000)
    q, y = (x * np.sign(x[0]) / np.linalg.norm(x, axis=0) for x in (q, y))
    size = np.sin if chordal else lambda angle: angle
    way, start, end = (size(np.arccos(np.abs(x))) for x in (y[0], q[0], (q * y).sum(0)))
    identity = tuple(np.eye(4)[0])
    outer, isotropic = medoid._rise(tuple(q), identity, way * rng.uniform(1, 2, 20_000), chordal)
    cosine = (q[1:] * y[1:]).sum(0) / np.linalg.norm(q[1:], axis=0) / np.linalg.norm(y[1:], axis=0)
    curvature = isotropic.factor + outer.factor * (1 - q[0] ** 2) * cosine**2
    fall = cosine * way * (q[0] * y[0] if chordal else 1)
    assert (end >= start - fall + curvature * way**2 / 2 - 1e-12).all()


@pytest.mark.exhaustive
def test_only_a_real_doubt_starts_new_searches(rng):
    """Large inputs always have a sample at a half turn, or a median that is very near one."""

    @jax.jit
    def search(weights):
        samples = read_samples(MATRICES, R, weights, None, -1)
        start, stopping = projected.start(samples), Stopping(None, 200)
        return weiszfeld.search(samples, start, samples.is_ok(), False, stopping)

    def is_suspect(heavy, ridge):
        end, suspect = search(np.array([*[1] * 12, heavy, ridge], np.float32))
        assert end.found.converged
        return suspect

    w = 0.7 * rng.normal(size=(12, 3))
    R = np.array([*ref.exp(w), np.eye(3), np.diag([1, -1, -1])], np.float32)
    assert is_suspect(heavy=100, ridge=1) and not is_suspect(heavy=100, ridge=1e-5)
    # A weight just short of the others' pull leaves the median about 2e-5 from it.
    pull = np.linalg.norm((w / np.linalg.norm(w, axis=1, keepdims=True)).sum(0))
    assert not is_suspect(heavy=pull - 1e-4, ridge=0)
