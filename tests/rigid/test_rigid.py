import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from differences import check_forward_over_reverse
from reference import close, eps, poses, twist_matrices
from scipy import linalg
from scipy.linalg import expm
from scipy.spatial.transform import RigidTransform

import rotjax
from rotjax import rigid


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


@pytest.mark.exhaustive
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


def test_powers_and_adjoints_against_scipys_matrix_functions(rng, dtype):
    angles = np.array([0, 1e-12, 1e-5, 1, 2, 3, np.pi - 1e-3])
    T = ref.pose(ref.exp(angles[:, None] * ref.axes(rng, 7)), rng.normal(size=(7, 3)))
    s, twists = rng.uniform(-3, 3, (7, 1, 1)), rng.normal(size=(7, 6))
    expected = linalg.expm(s * linalg.logm(T).real)
    # SciPy's logarithm loses digits toward a half turn.
    close(rigid.power(T.astype(dtype), s.ravel()), expected, max(50 * eps(dtype), 1e-11))
    turned = (rigid.adjoint(T.astype(dtype)) @ twists[..., None])[..., 0]
    expected = T @ linalg.expm(twist_matrices(twists)) @ np.linalg.inv(T)
    close(linalg.expm(twist_matrices(np.asarray(turned))), expected, 50 * eps(dtype))


@pytest.mark.exhaustive
def test_derivatives_of_a_power_at_the_identity_and_near_a_half_turn(rng):
    twists = np.array([[0, 0, 0, 0, 0, 0], [0, 0, 0, 1, 2, 3], [0, 3.14, 0, 1, 2, 3]])
    check_forward_over_reverse(
        lambda x, s: rigid.power(rigid.exp(x), s), [twists, np.array(0.7)], rng
    )


@pytest.mark.parametrize("n", [2, 3])
def test_projection_keeps_the_translation(rng, n):
    M = rng.normal(size=(50, n + 1, n + 1))
    close(rigid.project(M), ref.pose(ref.project(M[:, :n, :n]), M[:, :n, n]), 1e-13)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["projected", "karcher"])
def test_groups_and_windows_average_rotations_as_rotjax_does_and_translations_plainly(rng, method):
    R, t, weights = ref.cloud(rng, 9), 100 * rng.normal(size=(9, 3)), rng.uniform(0.5, 1, 9)
    T, ids, where = ref.pose(R, t), np.arange(9) % 2, np.arange(9) != 4
    T[4, 0, 3] = np.nan
    options = {"where": where, "method": method}
    centres = [np.average(t, 0, weights * where * (ids == k)) for k in (0, 1)]
    expected = ref.pose(
        np.asarray(rotjax.segment_mean(R, ids, 2, weights, **options)), np.array(centres)
    )
    close(rigid.segment_mean(T, ids, 2, weights, **options), expected, 1e-12)
    taps = (2 * np.eye(9, k=-1) + 4 * np.eye(9) + 3 * np.eye(9, k=1)) * where
    expected = ref.pose(
        np.asarray(rotjax.smooth(R, [2, 4, 3], **options)), taps @ t / taps.sum(1)[:, None]
    )
    close(rigid.smooth(T, [2, 4, 3], **options), expected, 1e-12)


def test_interpolated_poses_move_in_straight_lines():
    T = ref.pose(ref.about_z([0, 1, 3]), np.array([[0, 0, 0], [4, 0, 0], [4, 8, 0.0]]))
    places = np.array([[0, 0, 0], [1, 0, 0], [4, 4, 0], [4, 8, 0.0]])
    found = rigid.interpolate([0, 4, 6], T, [-1, 1, 5, 7])
    close(found, ref.pose(ref.about_z([0, 0.25, 2, 3]), places), 1e-15)


@pytest.mark.exhaustive
@pytest.mark.parametrize("n", [5, 50])
def test_poses_in_many_dimensions_and_a_bad_one(rng, n):
    T, v = poses(rng, 2, 3, n=n), rng.normal(size=n)
    R, t, holed = T[..., :n, :n], T[..., :n, n], T.copy()
    holed[1, 0, n, 0] = 1

    @jax.jit
    def results(T):
        noisy = T + jnp.eye(n + 1)[n, :, None]
        means = [rigid.mean(T, np.array([1, 2, 3]), invariance=x) for x in ("left", "right")]
        distances = [rigid.distance(T, T[:, :1], invariance=x) for x in ("left", "right")]
        joined = rigid.from_parts(*rigid.to_parts(T))
        return joined, means, distances, rigid.project(noisy), rigid.inverse(T), rigid.apply(T, v)

    joined, means, distances, projected, inverse, moved = results(T)
    close(joined, T, 0)
    close(projected, T, 1e-14)
    close(inverse, np.linalg.inv(T), 1e-13)
    close(moved, R @ v + t, 1e-13)
    mean, bodily = ref.projected_mean(R, [1, 2, 3]), np.einsum("snji,snj->sni", R, t)
    left, right = (np.average(x, 1, [1, 2, 3]) for x in (t, bodily))
    close(
        means, [ref.pose(mean, left), ref.pose(mean, np.einsum("sij,sj->si", mean, right))], 1e-11
    )
    squares = [
        ((R - R[:, :1]) ** 2).sum((2, 3)) + ((x - x[:, :1]) ** 2).sum(2) for x in (t, bodily)
    ]
    close(distances, np.sqrt(squares), 1e-13)
    for spoiled in jax.tree.leaves(results(holed)[:3]):
        assert np.isfinite(spoiled[0]).all()
        assert np.isnan(spoiled[1]).any()


@pytest.mark.exhaustive
def test_the_program_for_large_poses_does_not_grow_with_their_dimension():
    def lines(n):
        def results(T):
            moved = rigid.apply(rigid.inverse(rigid.project(T)), T[0, 0, :n])
            return moved, rigid.distance(rigid.mean(T), rigid.from_parts(*rigid.to_parts(T)))

        return jax.jit(results).lower(np.zeros((3, n + 1, n + 1))).as_text().count("\n")

    assert lines(50) < 1.1 * lines(25)
