"""The worked examples of Taylor, Averaging Rotations, and Moakher, Means and Averaging."""

from functools import reduce

import numpy as np
import pytest
import reference as ref
from reference import close
from scipy.spatial.transform import Rotation

import rotjax

CUBE = Rotation.create_group("O").as_matrix().round()
QUARTER_TURNS = ref.exp(np.pi / 2 * np.eye(3)).round()
U = np.array([[2, -1, 2], [2, 2, -1], [-1, 2, 2]]) / 3


def mean_of_cube(keep):
    return rotjax.projected_mean(CUBE, where=keep, return_info=True)


def is_among(rotations):
    return (CUBE[:, None] == rotations).all((2, 3)).any(1)


def test_taylor_example_1_three_quarter_turns():
    mean, info = mean_of_cube(is_among(QUARTER_TURNS))
    close(mean, U, 1e-15)
    assert info.unique


def test_taylor_example_2_the_whole_cube_group_has_no_unique_mean():
    mean, info = mean_of_cube(np.ones(24, bool))
    assert rotjax.is_rotation(mean, atol=1e-14)
    assert not info.unique


def test_taylor_example_3_without_the_identity_any_half_turn_is_a_mean():
    mean, info = mean_of_cube(~is_among(np.eye(3)[None]))
    close(rotjax.angle(mean), np.pi, 1e-15)
    assert not info.unique


def test_taylor_example_4_a_negative_determinant_with_a_unique_mean():
    mean, info = mean_of_cube(~is_among(QUARTER_TURNS))
    close(mean, -U @ (np.eye(3) - 2 / 3), 1e-15)
    assert info.unique


def test_the_projected_mean_is_covariant_and_the_log_mean_is_not(rng):
    R, G = ref.exp([[0, 0, 0.5], [0.5, 0, 0]]), ref.exp([0, 1, 0])
    close(rotjax.projected_mean(G @ R), G @ rotjax.projected_mean(R), 1e-14)
    assert ref.angle_between(rotjax.log_mean(G @ R), G @ rotjax.log_mean(R)) > 1e-3
    close(rotjax.log_mean(G @ R @ G.T), G @ rotjax.log_mean(R) @ G.T, 1e-14)


def test_moakher_example_1_rotations_about_one_axis(rng):
    angles = rng.uniform(-np.pi, np.pi, (20, 5))
    R = ref.about_z(angles)
    close(rotjax.projected_mean(R), ref.about_z(np.angle(np.exp(1j * angles).sum(1))), 1e-13)
    stationary = ref.about_z((angles.sum(1, keepdims=True) + 2 * np.pi * np.arange(5)) / 5)
    costs = (ref.angle_between(stationary[:, :, None], R[:, None]) ** 2).sum(-1)
    close(rotjax.karcher_mean(R, starts=32), stationary[np.arange(20), costs.argmin(1)], 1e-13)


@pytest.mark.parametrize(("alpha", "theta"), [(0.3, 2.5), (1.2, 1.0), (1.2, 2.1), (1.2, 2.2)])
def test_moakher_example_2_holds_only_within_its_bound(alpha, theta):
    beta = 2 * np.pi * np.arange(3) / 3
    u = np.c_[np.sin(alpha) * np.cos(beta), np.sin(alpha) * np.sin(beta), [np.cos(alpha)] * 3]
    R = ref.exp(theta * u)
    stationary = ref.about_z(2 * np.arctan(np.cos(alpha) * np.tan(theta / 2)))  # (4.2)
    within = (np.sin(alpha) * np.sin(theta / 2)) ** 2 < 2 / 3
    assert within == (alpha < 1 or theta < 2.2)
    close(rotjax.distance(rotjax.projected_mean(R), stationary), 0 if within else np.pi, 1e-13)
    close(rotjax.karcher_mean(R, init=stationary), stationary, 1e-14)
    # The Karcher mean has a bound of its own: it stays only while no other rotation does better.
    grid = ref.uniform(np.random.default_rng(0), 20_000, 1)
    costs = [(ref.angle_between(x, R) ** 2).sum(-1).min() for x in (grid, stationary)]
    stays = rotjax.distance(rotjax.karcher_mean(R, starts=32), stationary) < 1e-13
    assert stays == (costs[1] < costs[0])


def test_moakher_3_14_the_mean_of_two_is_a_square_root(rng):
    a, b = ref.uniform(rng, 2, 20)
    mean = rotjax.karcher_mean(np.stack([a, b], 1))
    close(mean, a @ rotjax.power(a.mT @ b, 0.5), 1e-14)
    close(mean, b @ rotjax.roots(b.mT @ a, 2)[:, 0], 1e-14)


def test_moakher_3_15_and_3_16_on_one_geodesic(rng):
    R = ref.exp(rng.uniform(-1.5, 1.5, (5, 1)) * ref.axes(rng))
    close(rotjax.karcher_mean(R), reduce(np.matmul, rotjax.power(R, 1 / 5)), 1e-14)
    R = ref.uniform(rng) @ R
    nested = R[-1]
    for count, sample in enumerate(R[-2::-1], start=1):
        nested = sample @ rotjax.power(sample.T @ nested, count / (count + 1))
    close(rotjax.karcher_mean(R), nested, 1e-14)


def test_moakher_remark_4_1_a_half_turn_apart_neither_mean_is_unique():
    R = ref.about_z([0.4, 0.4 + np.pi])
    projected, info = rotjax.projected_mean(R, return_info=True)
    close(projected[2], [0, 0, 1], 1e-15)
    assert not info.unique
    karcher, info = rotjax.karcher_mean(R, return_info=True)
    close(ref.angle_between(karcher, R), np.pi / 2, 1e-14)
    assert (info.status, info.unique) == (rotjax.Status.OK, False)


@pytest.mark.exhaustive
def test_the_power_mean_is_even_in_s_and_tends_to_the_log_mean(rng):
    R = ref.exp(0.3 + 0.4 * rng.normal(size=(9, 3)))
    close(rotjax.power_mean(R, 0.4), rotjax.power_mean(R, -0.4), 1e-14)
    close(rotjax.power_mean(R, 1.0), ref.projected_mean(R), 1e-14)
    close(rotjax.harmonic_mean(R), ref.projected_mean(R.mT).T, 1e-14)
    gaps = [rotjax.distance(rotjax.power_mean(R, s), rotjax.log_mean(R)) for s in (1e-2, 1e-4)]
    close(gaps[1] / gaps[0], 1e-4, 0, 1e-2)
    assert rotjax.distance(rotjax.power_mean(R, 1e-4), rotjax.karcher_mean(R)) > 1e-3
