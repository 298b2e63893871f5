import numpy as np
import pytest
import reference as ref
from reference import close, eps
from scipy.linalg import expm
from scipy.spatial.transform import RigidTransform

from rotjax import rigid


def poses(rng, *shape, n=3):
    R = ref.cloud(rng, *shape) if n == 3 and shape else ref.uniform(rng, *shape, n=n)
    return ref.pose(R, rng.normal(size=(*shape, n)))


@pytest.mark.parametrize("n", [2, 3, 4])
def test_group_operations_match_numpy(rng, n):
    a, b, v = poses(rng, 4, 1, n=n), poses(rng, 5, n=n), rng.normal(size=(5, n))
    R, t = rigid.to_parts(a)
    close(ref.pose(R, t), a, 0)
    close(rigid.from_parts(R, v), ref.pose(R, v), 0)
    close(rigid.compose(a, b), a @ b, 1e-14)
    close(rigid.inverse(a), np.linalg.inv(a), 1e-14)
    close(rigid.apply(a, v), (a @ np.c_[v, np.ones(5)][..., None])[..., :n, 0], 1e-14)


def test_exp_and_log_from_zero_to_a_half_turn(rng, dtype):
    angles = ref.hard_angles(200, top=np.pi - 1e-5)
    twist = np.c_[angles[:, None] * ref.axes(rng, len(angles)), ref.axes(rng, len(angles))]
    generator = ref.pose(ref.hat(twist[:, :3]), twist[:, 3:]) - np.diag([0, 0, 0, 1])
    T = expm(generator)
    close(T, RigidTransform.from_exp_coords(twist).as_matrix(), 1e-9)
    close(rigid.exp(twist.astype(dtype)), T, 16 * eps(dtype))
    close(rigid.log(T.astype(dtype)), twist, 32 * eps(dtype))
    u = ref.axes(rng, len(angles))
    half_turns = ref.pose(2 * u[:, None] * u[..., None] - np.eye(3), twist[:, 3:]).astype(dtype)
    close(rigid.exp(rigid.log(half_turns)), half_turns, 16 * eps(dtype))


@pytest.mark.parametrize(
    ("n", "method"), [(2, "projected"), (3, "projected"), (3, "karcher"), (4, "projected")]
)
def test_each_mean_is_covariant_on_its_own_side_only(rng, n, method):
    T, G, weights = poses(rng, 6, n=n), poses(rng, n=n), rng.random(6)

    def mean(T, side):
        return np.asarray(rigid.mean(T, weights, invariance=side, method=method))

    R, t = T[:, :n, :n], T[:, :n, n]
    center = (ref.projected_mean if method == "projected" else ref.karcher_mean)(R, weights)
    body = np.average((R.mT @ t[..., None])[..., 0], 0, weights)
    close(mean(T, "left"), ref.pose(center, np.average(t, 0, weights)), 1e-13)  # (6.12)
    close(mean(T, "right"), ref.pose(center, center @ body), 1e-13)  # (6.13)
    close(mean(G @ T, "left"), G @ mean(T, "left"), 1e-13)
    close(mean(T @ G, "right"), mean(T, "right") @ G, 1e-13)
    assert np.abs(mean(T @ G, "left") - mean(T, "left") @ G).max() > 1e-3
    assert np.abs(mean(G @ T, "right") - G @ mean(T, "right")).max() > 1e-3


def test_masked_poses_may_hold_anything(rng):
    T = poses(rng, 6)
    expected = rigid.mean(T[2:])
    T[0], T[1, 0, 3] = 0, np.inf
    mean, info = rigid.mean(T, where=np.arange(6) > 1, return_info=True)
    close(mean, expected, 1e-14)
    assert info.unique


@pytest.mark.parametrize("n", [2, 3, 4])
def test_each_distance_is_invariant_on_its_own_side(rng, n):
    a, b, G = poses(rng, 3, 10, n=n)
    left = rigid.distance(a, b)
    close(left, np.linalg.norm(a - b, axis=(1, 2)), 1e-14)  # (6.9)
    close(rigid.distance(G @ a, G @ b), left, 1e-14)
    right = np.linalg.norm(np.linalg.inv(a) - np.linalg.inv(b), axis=(1, 2))  # (6.10)
    close(rigid.distance(a @ G, b @ G, invariance="right"), right, 1e-14)
