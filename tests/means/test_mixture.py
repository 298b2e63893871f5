"""The robust mean that finds its cluster's width, of rotations and of poses."""

import jax
import numpy as np
import pytest
import reference as ref
from differences import check_forward_over_reverse, in_a_loop_with_a_bad_item
from reference import close
from scipy.optimize import minimize

import rotjax
from rotjax import Status, rigid

SETS, SIZE = 200, 200  # one shape, so that the tests share a program


def solve(R, weights=1.0):
    weights = np.pad(weights * np.ones(R.shape[:2]), [(0, 0), (0, SIZE - R.shape[1])])
    R = np.pad(R, [(0, 0), (0, SIZE - R.shape[1]), (0, 0), (0, 0)])
    found, info = rotjax.robust_mean(*map(np.float32, (R, weights)), return_info=True)
    assert (info.status == Status.OK).all()
    return np.asarray(found)


def among_outliers(rng, inliers, size, noise):
    """Sets round the identity, and the error of their inliers' own mean."""
    R, w = ref.from_quat(rng.normal(size=(SETS, size, 4))), rng.normal(size=(SETS, inliers, 3))
    R[:, :inliers] = ref.exp(noise * w)
    return R[:, rng.permutation(size)], rms((noise * w).mean(1))


def rms(vectors):
    return np.sqrt((vectors**2).sum(-1).mean())


@pytest.mark.parametrize(
    ("inliers", "size", "noise"),
    [
        *((n, n, noise) for n in (3, 5, 10, 200) for noise in (0.005, 0.1, 0.3)),
        *((3, 5, 0.01), (5, 10, 0.1), (100, 200, 0.35), (40, 200, 0.2)),
        *((20, 200, 1e-5), (20, 200, 0.005), (20, 200, 0.1)),
        (100, 200, np.array([0.1, 0.01, 0.001])),
    ],
)
def test_it_is_nearly_as_good_as_the_mean_of_the_true_inliers(rng, inliers, size, noise):
    R, best = among_outliers(rng, inliers, size, noise)
    centres = ref.uniform(rng, SETS)
    assert rms(ref.log(centres.mT @ solve(centres[:, None] @ R))) < 1.25 * best


def test_it_is_a_maximum_of_the_likelihood_for_weights_in_any_scale(rng):
    R, weights = among_outliers(rng, 60, SIZE, 0.25)[0], rng.uniform(0.2, 1, SIZE)

    def cost(x, R):
        squares, width, share = ref.angle_between(ref.exp(x[:3]), R) ** 2, *x[3:]
        inlier = np.exp(-squares / (2 * width**2)) / (2 * np.pi * width**2) ** 1.5
        return -weights @ np.log(share * inlier + (1 - share) / (8 * np.pi**2))

    found = solve(R, 1e-20 * weights)
    for mean, samples in zip(found[:3], R):
        bounds = [(None, None)] * 3 + [(0.1, 1), (0.1, 0.9)]
        best = minimize(cost, [0, 0, 0, 0.25, 0.3], (samples,), bounds=bounds, tol=1e-13)
        close(ref.log(mean), best.x[:3], 1e-4)  # the least share of outliers moves it so far


def test_exact_data_comes_back_and_a_few_copies_do_not_take_over(rng):
    centres, R = ref.uniform(rng, SETS), ref.uniform(rng, SETS, 10)
    R[:, :4], R[:, 4] = centres[:, None], centres @ ref.about_z(1e-3)
    close(solve(R), centres, 1e-6)
    R = among_outliers(rng, 10, 10, 0.02)[0]
    R[:, :3] = R[:, :1]
    assert np.median(ref.angle_between(solve(R), ref.projected_mean(R))) < 1e-4


@pytest.mark.parametrize(("noise", "apart"), [(0.002, 0.1), (0.07, 0.55), (0.15, 1.2)])
def test_a_rival_close_by_is_not_merged(rng, noise, apart):
    R = ref.exp(noise * rng.normal(size=(SETS, SIZE, 3)))
    R[:, 130:] = ref.about_z(apart) @ R[:, 130:]
    assert rms(ref.log(solve(R))) < 1.5 * noise * (3 / 130) ** 0.5


@pytest.mark.exhaustive
def test_each_mode_has_a_width_of_its_own(rng):
    centres, R = ref.about_z([0, 1.5]), ref.uniform(rng, 20, 500)
    for k, (part, noise) in enumerate([(np.s_[:250], 0.2), (np.s_[250:350], 0.003)]):
        R[:, part] = centres[k] @ ref.exp(noise * rng.normal(size=R[:, part].shape[:-1]))
    found, shares = rotjax.modes(R, 2)
    assert (ref.angle_between(found, centres) < [0.06, 0.002]).all()
    close(shares, np.broadcast_to([0.5, 0.2], (20, 2)), 0.03)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("turned", "moved"), [(0, 0), (12, 12), (30, 0), (0, 22)])
def test_a_pose_is_dropped_for_its_rotation_or_its_translation_in_any_unit(rng, turned, moved):
    R, t = ref.exp(0.03 * rng.normal(size=(5, 40, 3))), 3 + 0.01 * rng.normal(size=(5, 40, 3))
    good = slice(turned, 40 - moved)
    expected = ref.karcher_mean(R[:, good]), t[:, good].mean(1)
    R[:, :turned] = R[:, :turned] @ ref.exp(rng.uniform(1, 3, (turned, 1)) * ref.axes(rng, turned))
    t[:, good.stop :] += rng.uniform(1, 10, (moved, 1)) * ref.axes(rng, moved)
    units, order = np.array([1, 1e-3, 1e3, 1e-25, 1e25])[:, None], rng.permutation(200)
    T = ref.pose(R, units[:, None] * t).reshape(200, 4, 4).astype(np.float32)
    found = np.asarray(rigid.segment_mean(T[order], order // 40, 5, method="robust"))
    close(found[:, :3, :3], expected[0], 1e-3)
    close(found[:, :3, 3] / units, expected[1], 3e-4)


@pytest.mark.exhaustive
def test_the_derivatives_of_a_pose_with_doubtful_inliers(rng):
    t = rng.normal(size=(30, 3))
    t[0], R = [5, 0, 0], among_outliers(rng, 20, 30, 0.3)[0][0]

    def mean(T, weights):
        return rigid.segment_mean(T, np.zeros(30, int), 1, weights, method="robust")

    arguments = ref.pose(R, t), rng.uniform(0.5, 1.5, 30)
    check_forward_over_reverse(in_a_loop_with_a_bad_item(mean), arguments, rng)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["median", "robust"])
def test_equal_poses_share_the_gradient_of_their_mean_and_failed_segments_add_none(method):
    T = np.tile(np.eye(4, dtype=np.float32), (9, 1, 1))
    T[4, 0, 3], T[8, 0, 0] = 7, np.nan
    ids, weights = [0] * 5 + [1, 2, 2, 2], np.float32([1] * 5 + [0, 1, 1, 1])

    def entry(T, weights):
        return rigid.segment_mean(T, ids, 4, weights, method=method)[0, 1, 3]

    in_poses, in_weights = jax.grad(entry, (0, 1))(T, weights)
    expected = np.zeros_like(T)
    expected[:4, 1, 3] = 0.25
    close(in_poses, expected, 1e-6)
    close(in_weights, np.zeros(9), 1e-6)


def test_it_needs_all_samples_in_one_place(rng):
    def mean(R):
        return rotjax.segment_mean(R, [0, 0], 1, method="robust", axis_name="i")

    with pytest.raises(ValueError, match=r"'robust'.*takes no `axis_name`"):
        jax.vmap(mean, axis_name="i")(ref.cloud(rng, 3, 2))
    with pytest.raises(ValueError, match=r"`method` must be.*'robust'"):
        rotjax.chunked_mean(ref.cloud(rng, 3), method="robust")


@pytest.mark.exhaustive
def test_a_segment_does_not_depend_on_the_others_nor_on_dropped_samples(rng):
    """Among so few inliers, the result shows which samples were tried."""
    R, ids = ref.uniform(rng, 6000), rng.integers(-2, 21, 6000)
    mean = jax.jit(lambda R, ids: rotjax.segment_mean(R, ids, 20, method="robust"))
    others = np.where(ids < 10, rng.integers(-2, 10, 6000), ids)
    moved = np.where(((ids < 10) | (ids == 20))[:, None, None], ref.uniform(rng, 1), R)
    order = np.argsort(others >= 10, kind="stable")
    close(mean(moved[order], others[order])[10:], mean(R, ids)[10:], 1e-9)
