"""Proofs that a Karcher mean is the global one."""

from functools import cache

import numpy as np
import pytest
import reference as ref
from reference import close, eps
from scipy.spatial.transform import Rotation

import rotjax


@cache
def spread_sets(size):
    """From tight to uniform, and their least costs by brute force."""
    rng = np.random.default_rng(size)
    clouds = [ref.cloud(rng, 30, size, spread=s) for s in (0.6, 0.9, 1.2)]
    R = np.concatenate([*clouds, ref.uniform(rng, 110, size)])
    return R, ref.least_karcher_costs(R, ref.uniform(rng, 5000))


def cost(mean, R):
    return (ref.angle_between(np.asarray(mean)[:, None], R) ** 2).mean(1)


def test_the_default_proof_holds_at_07_radians_of_noise(rng, dtype):
    R = ref.cloud(rng, 1000, 64, spread=0.7).astype(dtype)
    assert rotjax.karcher_mean(R, return_info=True)[1].unique.mean() >= 0.97


@pytest.mark.exhaustive
def test_a_quarter_turn_is_always_proven_and_only_counted_samples_matter():
    R = ref.about_z([[-1.570796, 1.570796, 0, 0], [-1.58, 1.58, 0, 0], [-1, 1, 0, np.pi]])
    _, info = rotjax.karcher_mean(R, [[1, 1, 0, 0], [1, 1, 0, 0], [1, 1, 1, 0]], return_info=True)
    assert info.unique.all()
    _, info = rotjax.karcher_mean(R[:2, :2], init=np.eye(3), return_info=True)
    assert info.unique.tolist() == [True, False]


@pytest.mark.parametrize("size", [12, pytest.param(3, marks=pytest.mark.exhaustive)])
def test_no_local_minimum_is_proven(rng, dtype, size):
    R, least = spread_sets(size)
    proofs = misses = 0
    for tol in np.tile([8 * eps(dtype), 1e-4, 0.1], 5):
        init = ref.uniform(rng, len(R))
        found, info = rotjax.karcher_mean(R.astype(dtype), init=init, tol=tol, return_info=True)
        missed = cost(found, R) > least + 1e-6 + 4 * tol**2
        assert not (missed & info.unique).any()
        proofs, misses = proofs + info.unique.sum(), misses + missed.sum()
    assert min(proofs, misses) > 300


@pytest.mark.exhaustive
@pytest.mark.parametrize(("size", "dtype"), [(12, np.float64), (64, np.float32)])
@pytest.mark.optimized
def test_branch_and_bound_proves_the_brute_force_minimum_from_any_start(rng, dtype, size):
    R, least = spread_sets(size)
    init = ref.uniform(rng, len(R))
    found, info = rotjax.karcher_mean(R.astype(dtype), init=init, method="global", return_info=True)
    assert info.unique[90:].mean() >= 0.99
    assert (cost(found, R) <= least + np.where(info.unique, 1e-9, 256 * eps(dtype))).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("cells", [1, 24])
def test_running_out_of_cells_proves_nothing_false(rng, cells):
    R, least = spread_sets(12)
    found, info = rotjax.karcher_mean(R, method="global", cells=cells, return_info=True)
    assert 0.1 < info.unique.mean() < 0.95
    assert (cost(found, R) <= least + 1e-9)[info.unique].all()


@pytest.mark.exhaustive
@pytest.mark.optimized
def test_a_tie_is_never_proven(rng, dtype):
    """A set that a subgroup maps to itself has minima that it maps to each other."""
    orbits = [Rotation.create_group(name).as_matrix() for name in ("C2", "C3", "D2", "D3", "T")]
    sets = [ref.uniform(rng, 40, 12 // len(G), 1) @ G for G in orbits]
    R = np.concatenate([x.reshape(40, 12, 3, 3) for x in sets])
    init = ref.uniform(rng, 200)
    found, info = rotjax.karcher_mean(R.astype(dtype), init=init, method="global", return_info=True)
    assert not info.unique.any()
    assert (info.status == rotjax.Status.OK).all()
    least = ref.least_karcher_costs(R[::8], ref.uniform(rng, 5000))
    close(cost(found, R)[::8], least, 1e-6)


@pytest.mark.exhaustive
def test_64_starts_reach_the_cost_of_a_brute_force_search():
    R, least = (x[100:] for x in spread_sets(12))

    def hits(starts):
        return (cost(rotjax.karcher_mean(R, starts=starts), R) <= least + 1e-9).sum()

    assert hits(64) >= 99
    assert hits(1) < hits(64)


@pytest.mark.exhaustive
def test_a_sample_near_a_half_turn_traps_only_a_search_from_init():
    R = ref.about_z([0, 0, 0, 2.9, -2.9])
    for found in (
        rotjax.karcher_mean(R),
        rotjax.karcher_mean(R, method="newton"),
        rotjax.segment_mean(R, [0] * 5, 1)[0],
        rotjax.chunked_mean(R, chunk_size=2),
    ):
        close(np.abs(ref.log(found)), [0, 0, 2 * np.pi / 5], 1e-12)
    close(rotjax.karcher_mean(R, init=np.eye(3)), np.eye(3), 1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize("n", [2, 4])
def test_no_trap_in_other_dimensions(rng, n):
    R = np.tile(np.eye(n), (5, 1, 1))
    R[:, :2, :2] = ref.about_z([0, 0, 0, 2.9, -2.9])[:, :2, :2]
    frame = np.linalg.qr(rng.normal(size=(n, n)))[0]
    found = frame.T @ rotjax.karcher_mean(frame @ R @ frame.T) @ frame
    close(abs(np.arctan2(found[1, 0], found[0, 0])), 2 * np.pi / 5, 1e-12)
    close(rotjax.karcher_mean(R, init=np.eye(n)), np.eye(n), 1e-12)


@pytest.mark.parametrize(
    ("size", "outliers", "noise"),
    [(20, 6, 0.1), (20, 0, 1.0), pytest.param(100, 30, 0.3, marks=pytest.mark.exhaustive)],
)
def test_the_default_seldom_misses_the_global_minimum(rng, size, outliers, noise):
    R = ref.cloud(rng, 150, size, spread=noise)
    R[:, :outliers] = ref.uniform(rng, 150, outliers)
    least = ref.least_karcher_costs(R, ref.uniform(rng, 1000))
    trapped = rotjax.karcher_mean(R, init=ref.projected_mean(R))
    misses = [(cost(x, R) > least + 1e-9).mean() for x in (rotjax.karcher_mean(R), trapped)]
    assert misses[0] < 0.02 < 0.08 < misses[1]
