import hasty
import jax
import jax.numpy as jnp
import numpy as np
import precision
import pytest
import reference as ref
from differences import check_forward_over_reverse
from reference import close, eps, poses
from scipy.spatial.transform import Rotation

import rotjax
from rotjax import Status, rigid

COUNT = 200


def padded(align, target, source, weights, dtype):
    """Sets of up to 12 in one shape, so that the tests share a compiled program."""
    target, source = np.broadcast_arrays(target, source)
    weights = np.broadcast_to(weights, target.shape[:-1])
    spare = [(0, COUNT - len(target)), (0, 12 - target.shape[1])]
    arrays = (
        np.pad(target, [*spare, (0, 0)]),
        np.pad(source, [*spare, (0, 0)]),
        np.pad(weights, spare),
    )
    result = align(*(x.astype(dtype) for x in arrays), return_info=True)
    return jax.tree.map(lambda x: np.asarray(x)[: len(target)], result)


def turned(R, v):
    return v @ R.mT


def shortest_turn(start, end):
    return np.array([Rotation.align_vectors(b, a)[0].as_matrix() for a, b in zip(start, end)])


def test_align_vectors_matches_scipy_at_any_scale(rng):
    target, source, weights = *rng.normal(size=(2, 10, 3)), rng.random(10)
    expected = Rotation.align_vectors(target, source, weights)[0].as_matrix()
    for scale in (1, 1e-200, 1e200):
        close(rotjax.align_vectors(scale * target, scale * source, weights), expected, 1e-13)


def test_a_pair_of_weight_zero_may_hold_anything(rng):
    target, source, weights = *rng.normal(size=(2, 10, 3)), np.arange(10.0)
    expected = rotjax.align_vectors(target, source, weights)
    for junk in (np.nan, np.inf, 1e300):
        target[0] = source[0] = junk
        close(rotjax.align_vectors(target, source, weights), expected, 0)


def test_one_pair_of_vectors_is_aligned_the_short_way(rng):
    target, source = rng.normal(size=(2, 100, 1, 3))
    expected = [Rotation.align_vectors(a, b)[0].as_matrix() for a, b in zip(target, source)]
    close(rotjax.align_vectors(target, source), expected, 1e-13)


def test_align_points_recovers_a_pose_far_from_the_origin(rng):
    T, source = poses(rng, 4), 1e4 + rng.normal(size=(4, 20, 3))
    source[0, :, 2] = 0  # a flat cloud has a mirror image that fits as well
    target = source @ T[:, :3, :3].mT + T[:, None, :3, 3]
    target[:, 0] = np.nan
    found = rigid.align_points(target, source, np.arange(20))
    close(found[:, :3, :3], T[:, :3, :3], 1e-11)
    close(found, T, 1e-7)


def test_random_problems_of_every_shape_match_the_svd(rng, dtype):
    stretch = 10 ** rng.uniform(-1.5, 0, (2, COUNT, 1, 3))
    target, source = turned(
        ref.uniform(rng, 2, COUNT), stretch * rng.normal(size=(2, COUNT, 12, 3))
    ).astype(dtype)
    found, info = padded(rotjax.align_vectors, target, source, 1, dtype)
    M = target.astype(float).mT @ source
    values = np.linalg.svd(M)[1]
    gap = (values[:, 1] + np.sign(np.linalg.det(M)) * values[:, 2]) / values[:, 0]
    assert (np.abs(found - ref.project(M)).max((1, 2)) * gap < 32 * eps(dtype)).all()
    assert info.unique.all()


@pytest.mark.exhaustive
@pytest.mark.optimized
def test_a_cloud_that_is_one_point_gives_no_turn(rng, dtype):
    points = rng.normal(size=(2, COUNT, 1, 3)) * 10 ** rng.uniform(-2, 6, (2, COUNT, 1, 1))
    points[:, 0, 0] = (0.1, 0.2, 0.3), (0.7, 0.1, 0.9)
    target, source = np.repeat(points, 10, 2)
    source[1::3] += rng.normal(size=source[1::3].shape)  # one cloud moves
    target[2::3] *= 1 + 0.4 * eps(dtype) * rng.uniform(-1, 1, target[2::3].shape)  # or is rounded
    found, info = padded(rigid.align_points, target, source, 1, dtype)
    close(found[:, :3, :3] - np.eye(3), 0, 0)
    close(found[0, :3, 3], [-0.6, 0.1, -0.6], 2 * eps(dtype))
    assert (info.status == Status.OK).all()
    assert not info.unique.any()


@pytest.mark.exhaustive
@pytest.mark.optimized
def test_a_line_far_from_the_origin_is_turned_the_short_way(rng, dtype):
    ends, steps = ref.axes(rng, 2, COUNT), rng.normal(size=(COUNT, 10, 1))
    target, source = steps * ends[:, :, None] + 300 * rng.normal(size=(2, COUNT, 1, 3))
    found, info = padded(rigid.align_points, target, source, 1, dtype)
    error = np.abs(found[:, :3, :3] - shortest_turn(ends[1], ends[0])).max((1, 2))
    assert (error * np.linalg.norm(ends.sum(0), axis=1) < 2000 * eps(dtype)).all()
    assert not info.unique.any()


@pytest.mark.parametrize(
    ("weights", "lengths"), [([1e7, 1], [1, 1]), ([1, 1e-15], [1, 1]), (1, [9.8, 5e-5])]
)
def test_a_light_pair_still_fixes_the_twist(rng, weights, lengths):
    source, truth = ref.uniform(rng, COUNT)[:, :2], ref.uniform(rng, COUNT)
    source[0], truth[0] = np.eye(3)[:2], [[0, 0, 1], [1, 0, 0], [0, 1, 0]]
    source[1:, 1] += source[1:, 0]
    source *= np.array(lengths)[:, None]
    found, info = padded(rotjax.align_vectors, turned(truth, source), source, weights, np.float32)
    close(found, truth, 16 * eps(np.float32))
    assert info.unique.all()


def test_a_twist_that_the_type_cannot_resolve_is_not_called_unique(rng):
    source, truth = ref.uniform(rng, COUNT)[:, :2], ref.uniform(rng, COUNT)
    weights = np.c_[np.ones(COUNT), 10 ** np.linspace(-30, -15, COUNT)]
    found, info = padded(rotjax.align_vectors, turned(truth, source), source, weights, np.float32)
    assert 0 < info.unique.sum() < COUNT
    close(found[info.unique], truth[info.unique], 1e-4)


def test_one_infinite_weight_is_as_in_scipy(rng, dtype):
    target, source = rng.normal(size=(2, 50, 4, 3))
    weights = rng.random((50, 4))
    weights[np.arange(50), rng.integers(4, size=50)] = np.inf
    expected = [Rotation.align_vectors(*x)[0].as_matrix() for x in zip(target, source, weights)]
    weights[0, :2] = np.inf
    found, info = padded(rotjax.align_vectors, target, source, weights, dtype)
    close(found[1:], expected[1:], 200 * eps(dtype))
    assert info.status.tolist() == [Status.BAD_WEIGHT] + [Status.OK] * 49
    assert np.isnan(found[0]).all()

    T, _ = padded(rigid.align_points, target[1:], source[1:], weights[1:], dtype)
    fixed = weights[1:] == np.inf
    t, s = (x[1:] - x[1:][fixed][:, None] for x in (target, source))
    close(
        T[:, :3, :3],
        ref.project((np.where(fixed, 0, weights[1:])[..., None] * t).mT @ s),
        200 * eps(dtype),
    )
    close(rigid.apply(T, source[1:][fixed]), target[1:][fixed], 32 * eps(dtype))


def test_map_coordinates_keep_their_digits_in_32_bit_mode(rng):
    R, cloud = ref.uniform(rng), rng.normal(size=(20, 3))
    with precision.x64(False):
        T = rigid.align_points(
            turned(R, cloud) + np.array([4e5, 5e6, 100]), cloud + np.array([7e5, 6e6, 0])
        )
    close(T[:3, :3], R, 1e-6)


@pytest.mark.exhaustive
def test_the_gradient_in_the_twist_of_a_thin_cloud(rng):
    frames = np.concatenate([[np.eye(3)], ref.uniform(rng, 50)]).astype(np.float32)
    cloud = np.array([[500, 0, 0], [-500, 0, 0], [0, 0.5, 0], [0, -0.5, 0]], np.float32)

    def recovered(twist, frame):
        target = rotjax.apply(frame, rotjax.rotate(twist * np.eye(3, dtype=np.float32)[0], cloud))
        R = rigid.align_points(target, rotjax.apply(frame, cloud))[:3, :3]
        return rotjax.log(frame.T @ R @ frame)[0]

    value, slope = jax.jit(jax.vmap(jax.value_and_grad(recovered), (None, 0)))(
        np.float32(0.5), frames
    )
    close(value, 0.5, 1e-5)
    close(slope, 1, 1e-5)


@pytest.mark.exhaustive
def test_the_gradient_is_that_of_the_value_returned(rng):
    """For one pair, an exact pair, opposite vectors with a twist, and nothing at all."""
    target, source, direction = rng.normal(size=(3, 5, 3, 3))
    weights = np.array([[1, 0, 0], [1, 0, 0], [np.inf, 1, 2], [1e4, 1, 1], [1, 1, 1]])
    target[0, 0], source[0, 0], direction[0, 0] = np.eye(3)[[0, 2, 1]]
    target[3, 0], source[4] = -source[3, 0], 0

    @jax.jit
    def probe(target):
        return jax.jvp(lambda x: rotjax.align_vectors(x, source, weights), (target,), (direction,))

    ahead, behind = (probe(target + step * direction)[0] for step in (1e-6, -1e-6))
    rate = probe(target)[1]
    close(rate, (ahead - behind) / 2e-6, 1e-7)
    close(rate[0, 1, 0], -1, 1e-15)


def umeyama(target, source, weights):
    to, start = (np.average(x, -2, weights, keepdims=True) for x in (target, source))
    outer = (target - to).mT * weights @ (source - start)
    R = ref.project(outer)
    scale = (R * outer).sum((-2, -1)) / (((source - start) ** 2).sum(-1) @ weights)
    return ref.pose(R, (to - scale[..., None, None] * start @ R.mT)[..., 0, :]), scale


@pytest.mark.exhaustive
def test_a_similarity_is_umeyamas_also_for_mirrored_clouds_at_any_scale(rng, dtype):
    source, weights = rng.normal(size=(60, 9, 3)) * [3, 2, 1], rng.uniform(0.5, 1, 9)
    target = source @ ref.uniform(rng, 60) + 0.1 * rng.normal(size=(60, 9, 3)) + 1
    target[::2] *= -1
    sizes = 10 ** rng.uniform(-15, 15, (2, 60, 1, 1))
    target, source = (sizes * [target, source]).astype(dtype)
    T, scale = rigid.align_similarity(target, source, weights)
    expected, factor = umeyama(target.astype(float), source.astype(float), weights)
    close(scale, factor, 0, 16 * eps(dtype))
    close(T[:, :3, :3], expected[:, :3, :3], 64 * eps(dtype))
    close(T[:, :3, 3:] / sizes[0], expected[:, :3, 3:] / sizes[0], 128 * eps(dtype))


@pytest.mark.exhaustive
def test_a_similarity_of_points_lines_map_coordinates_and_an_exact_pair(rng):
    cloud, point, R = rng.normal(size=(10, 3)), np.tile([0.1, 0.2, 0.3], (10, 1)), ref.uniform(rng)
    line, far = np.outer(np.arange(10), [0.3, 0.1, 0.7]), np.array([4.3e5, 5.4e6, 120])
    target = np.stack(
        [cloud, point, 3 * line, 2 * cloud @ R.T + far, 2 * cloud + 0.1 * cloud[::-1]]
    )
    source, weights = np.stack([point, cloud, line, cloud, cloud]), np.ones((5, 10))
    weights[4, 3] = np.inf
    with precision.x64(False):
        (T, scale), info = jax.device_get(
            rigid.align_similarity(target, source, weights, return_info=True)
        )
    assert info.unique.tolist() == [False, False, False, True, True]
    close(scale[:4], [1, 0, 3, 2], 1e-6)
    close(T[:4, :3, :3], [*[np.eye(3)] * 3, R], 1e-6)
    close(scale[4] * T[4, :3, :3] @ source[4, 3] + T[4, :3, 3], target[4, 3], 2e-6)


def mixed_sets(rng, dtype):
    """More points than are aligned in one way only. The first sets are hard, each in its way."""
    source = rng.normal(size=(200, 12, 3)) + 10 ** rng.uniform(-1, 3, (200, 1, 1))
    source[0, :, 1:] *= 1e-3
    source[1] *= 1e20
    source[2] *= 1e-20
    source[3] = source[3, 0]
    target = turned(ref.uniform(rng, 200), source * (1 + 1e-5 * rng.normal(size=source.shape)))
    weights = rng.uniform(0.5, 1.5, (200, 12))
    weights[4, 5], weights[5, 5], weights[6], target[7, 0, 0] = np.inf, 1e7, 0, np.nan
    return [x.astype(dtype) for x in (target, source, weights)]


@pytest.mark.exhaustive
@pytest.mark.parametrize("align", [rotjax.align_vectors, rigid.align_similarity])
def test_a_large_batch_agrees_with_small_ones_and_hard_sets_touch_no_other(rng, align):
    arrays = mixed_sets(rng, np.float64)
    found = jax.device_get(align(*arrays, return_info=True))
    for rows in np.split(np.arange(200), 2):
        few, info = align(*(x[rows] for x in arrays), return_info=True)
        for x, y in zip(jax.tree.leaves(few), jax.tree.leaves(found[0])):
            size = np.nan_to_num(np.abs(x)).reshape(100, -1).max(1).reshape(-1, *[1] * (x.ndim - 1))
            np.testing.assert_allclose(x / (1 + size), y[rows] / (1 + size), rtol=0, atol=1e-9)
        assert (info.status == found[1].status[rows]).all()
        assert (info.unique == found[1].unique[rows]).all()

    easy = align(*(np.concatenate([x[-8:], x[8:]]) for x in arrays), return_info=True)
    jax.tree.map(lambda x, y: close(x[8:], y[8:], 0), easy, found)


@pytest.mark.exhaustive
def test_the_derivatives_of_a_large_batch_with_hard_and_bad_sets(rng):
    target, source, weights = mixed_sets(rng, np.float64)
    chosen = np.array([0, 5, 7, 8])
    source[chosen[:2]] -= source[chosen[:2]].mean(1, keepdims=True)

    def some(moved):
        T = rigid.align_points(jnp.asarray(target).at[chosen].add(moved), source, weights)[chosen]
        return jnp.where(np.array([1, 1, 0, 1], bool)[:, None, None], T[:, :3, :3], 0)

    check_forward_over_reverse(
        lambda x: some(1e-3 * x), [np.zeros((4, 12, 3))], rng, 1e-5, hasty.jit
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("shared", ["source", "both"])
def test_many_sets_that_share_a_cloud_and_a_bad_one_among_them(rng, shared):
    source, weights = rng.normal(size=(12, 3)) + 5, rng.uniform(0.5, 1.5, (200, 12))
    target = turned(ref.uniform(rng, 200), source) + 0.1 * rng.normal(size=(200, 12, 3))
    weights[:, 3], source[3] = 0, np.nan
    weights[0, 3] = 1
    target = target[1] if shared == "both" else target

    def loss(source):
        T = rigid.align_points(target, source, weights)
        return T[1:].sum(), T

    gradient, T = hasty.jit(jax.grad(loss, has_aux=True))(source)
    assert np.isnan(T[0]).all()
    close(gradient[3], 0, 0)

    def expected(source):
        targets = np.broadcast_to(np.nan_to_num(target), (200, 12, 3))
        to, start = (
            (weights[..., None] * x).sum(1, keepdims=True) / weights.sum(1)[:, None, None]
            for x in (targets, np.nan_to_num(source))
        )
        R = ref.project((targets - to).mT * weights[:, None] @ (np.nan_to_num(source) - start))
        return ref.pose(R, (to - start @ R.mT)[:, 0])[1:]

    close(T[1:], expected(source), 1e-12)
    step = 1e-6 * rng.normal(size=source.shape)
    close(
        (gradient * step).sum(),
        (expected(source + step) - expected(source - step)).sum() / 2,
        1e-10,
    )


def test_nearly_opposed_vectors_are_aligned_the_short_way(rng):
    frames, short = ref.uniform(rng, 100), 10 ** rng.uniform(-10, -1, (100, 1))
    source = frames[:, 0]
    target = np.sin(short) * frames[:, 1] - np.cos(short) * source
    target[0] = -source[0]
    found = np.asarray(rotjax.align_vectors(target[:, None], source[:, None]))
    close(turned(found, source[:, None])[:, 0], target, 1e-14)
    close(((found - ref.exp((np.pi - short) * frames[:, 2])) * short[..., None])[1:], 0, 1e-14)


@pytest.mark.exhaustive
def test_the_derivatives_where_singular_values_are_equal(rng):
    """The singular vectors have no derivative there, but the rotation has."""
    source = np.eye(3) * np.array([[1, 1, 1], [1, 1, 0.5], [2, 1, 1], [1, 1, 0]])[:, None]
    target = turned(ref.uniform(rng, 4), source)
    check_forward_over_reverse(
        lambda x: rotjax.align_vectors(x, source), [target], rng, 1e-6, hasty.jit
    )
