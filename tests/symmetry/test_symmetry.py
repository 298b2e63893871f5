from functools import partial

import jax
import numpy as np
import pytest
import reference as ref
from differences import check_forward_over_reverse
from marks import cases
from reference import close, eps
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import rotjax
from rotjax import Status, symmetry

CUBIC = Rotation.create_group("O").as_matrix()
AXIS = np.array([1, 2, 2]) / 3


def brute_force(a, b, group):
    return ref.angle_between(np.asarray(a)[..., None, :, :], np.asarray(b)[..., None, :, :] @ group)


def between_axes(u, v):
    return np.arctan2(np.linalg.norm(np.cross(u, v), axis=-1), (u * v).sum(-1))


@pytest.mark.parametrize("name", ["I", "O", "T", "C1", "C2", "C7", "D1", "D2", "D3", "D6", "D12"])
def test_the_groups_are_scipys(name):
    found, expected = np.asarray(symmetry.group(name)), Rotation.create_group(name).as_matrix()
    assert found.shape == expected.shape
    close(np.abs(found[:, None] - expected).max((2, 3)).min(0), 0, 2e-15)
    close(found[0], np.eye(3), 0)


@pytest.mark.parametrize("name", cases(["O", "I", "C1", "D100"], "O"))
def test_distance_and_nearest_equal_brute_force(rng, dtype, name):
    group, (a, b) = Rotation.create_group(name).as_matrix(), ref.uniform(rng, 2, 300)
    b[:20] = a[:20] @ ref.exp(1e-5 * ref.axes(rng, 20)) @ group[-1]
    angles = brute_force(a, b, group)
    found = symmetry.distance(a.astype(dtype), b.astype(dtype), group)
    assert found.dtype == dtype
    close(found, angles.min(1), 8 * eps(dtype))
    found = symmetry.nearest(b.astype(dtype), a.astype(dtype), group)
    close(found, b @ group[angles.argmin(1)], 8 * eps(dtype))


def test_a_group_may_be_rounded_but_not_broken(rng):
    group, (a, b) = Rotation.create_group("I").as_matrix(), ref.uniform(rng, 2, 50)
    distance = partial(symmetry.distance, a, b, metric="chordal", squared=True)
    close(distance(group.round(4)), 8 * np.sin(brute_force(a, b, group).min(1) / 2) ** 2, 1e-3)
    group[7] *= 1.2
    assert np.isnan(distance(group)).all()


@pytest.mark.parametrize("flip", [False, True])
def test_about_an_axis_it_is_the_angle_between_the_axes(rng, flip):
    a, b = ref.uniform(rng, 2, 200)
    b[0], b[1], b[2] = (
        a[0],
        a[1] @ ref.exp(2 * AXIS),
        a[2] @ ref.exp(np.pi * np.array([2, -2, 1]) / 3),
    )
    angles = between_axes(a @ AXIS, b @ AXIS)
    expected = np.minimum(angles, np.pi - angles) if flip else angles
    body = symmetry.axial(7 * AXIS, flip)
    close(symmetry.distance(a, b, body), expected, 2e-15)
    found = np.asarray(symmetry.nearest(b, a, body))
    close(ref.angle_between(a, found), expected, 2e-15)
    close(np.abs(((found @ AXIS) * (b @ AXIS)).sum(1)), 1, 2e-15)


@pytest.mark.cpu_compiler
def test_as_a_loss_it_pulls_toward_the_nearest_equivalent_in_little_memory(rng):
    a, b = ref.uniform(rng, 2, 4096)
    b[0] = a[0]
    loss = jax.grad(lambda a, b: symmetry.distance(a, b, CUBIC).sum())
    program = jax.jit(loss).lower(a, b).compile()
    assert program.memory_analysis().temp_size_in_bytes < 4 * a.nbytes
    w = ref.log(a.mT @ b @ CUBIC[brute_force(a, b, CUBIC).argmin(1)])[1:]
    found = program(a, b)
    close(found[1:], -a[1:] @ ref.hat(w / np.linalg.norm(w, axis=1, keepdims=True)) / 2, 1e-13)
    close(found[0], 0, 0)


@pytest.mark.parametrize("method", cases(["karcher", "projected", "median"], "karcher"))
def test_scrambling_changes_the_mean_only_by_a_group_element(rng, method):
    R = np.concatenate([ref.cloud(rng, 50, 20, spread=s) for s in (0.03, 0.25, 2)])
    weights, scramble = rng.uniform(0.5, 1.5, 20), CUBIC[rng.integers(24, size=(150, 20))]
    mean = partial(symmetry.mean, group=CUBIC, weights=weights, method=method, return_info=True)
    (found, info), (scrambled, _) = mean(R), mean(R @ scramble)
    assert (info.status == Status.OK).all()
    close(scrambled, found @ scramble[:, 0], 1e-11)
    assert info.unique[:50].all()
    assert not info.unique[100:].any()
    plain = {"median": rotjax.geodesic_median}.get(method) or getattr(rotjax, f"{method}_mean")
    aligned = R @ CUBIC[brute_force(found[:, None], R, CUBIC).argmin(-1)]
    close(found, plain(aligned, weights), 1e-11)
    close(aligned[:50], R[:50], 1e-15)


@pytest.mark.exhaustive
def test_eight_starts_find_the_minimum_where_one_misses(rng):
    R = ref.cloud(rng, 150, 20, spread=np.radians(15))
    grid, images = ref.quat(ref.uniform(rng, 3000)), ref.quat(R[:, :, None] @ CUBIC)

    def least(q):
        def cost(p):
            return ((2 * np.arccos(np.abs(q @ p.T).max(1).clip(0, 1))) ** 2).mean(0)

        starts = grid[np.argsort(cost(grid))[:2]]
        return min(minimize(lambda p: cost(p / np.linalg.norm(p)), p).fun for p in starts)

    best = np.array([least(q) for q in images])

    def misses(starts):
        found = symmetry.mean(R, CUBIC, starts=starts)
        return ((brute_force(found[:, None], R, CUBIC).min(-1) ** 2).mean(1) > best + 1e-7).sum()

    assert misses(8) <= 1
    assert misses(1) >= 8


@pytest.mark.exhaustive
@pytest.mark.parametrize("flip", [False, True])
def test_the_mean_of_a_body_of_revolution_is_that_of_its_axes(rng, dtype, flip):
    R = ref.cloud(rng, 30, 9, spread=0.2)
    scrambled = R @ ref.exp(rng.uniform(0, 7, (30, 9, 1)) * AXIS)
    if flip:
        scrambled[:, 1::2] @= ref.exp(np.pi * np.array([2, -2, 1]) / 3)
    body = symmetry.axial(AXIS, flip)
    found, info = symmetry.mean(scrambled.astype(dtype), body, method="projected", return_info=True)
    assert (info.status == Status.OK).all()
    close(between_axes(found @ AXIS, (R @ AXIS).sum(1)), 0, 16 * eps(dtype))
    close(ref.log(found.mT @ scrambled[:, 0]) @ AXIS, 0, 16 * eps(dtype))


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["projected", "median"])
def test_derivatives_in_the_samples_and_the_axis(rng, method):
    def mean(R, axis):
        return symmetry.mean(R, symmetry.axial(axis), method=method)

    check_forward_over_reverse(mean, [ref.cloud(rng, 6, 7), AXIS], rng)


@pytest.mark.exhaustive
def test_segments_are_averaged_apart(rng):
    R, ids = ref.cloud(rng, 4, 6, spread=0.05), np.tile([0, 1, 3, 9], 6)
    scrambled = R.swapaxes(0, 1).reshape(24, 3, 3) @ CUBIC[rng.integers(24, size=24)]
    found, info = symmetry.segment_mean(scrambled, CUBIC, ids, 4, return_info=True)
    assert info.status.tolist() == [0, 0, Status.NO_SAMPLES, 0]
    close(brute_force(found[np.array([0, 1, 3])], ref.karcher_mean(R[:3]), CUBIC).min(1), 0, 1e-14)


@pytest.mark.exhaustive
def test_a_segment_does_not_depend_on_where_the_others_lie(rng):
    R = (ref.uniform(rng, 200, 1) @ ref.exp(0.3 * rng.normal(size=(200, 32, 3)))).reshape(-1, 3, 3)
    ids = np.repeat(np.arange(200), 32)
    mixed = np.argsort(np.argsort(rng.permutation(ids), kind="stable"))  # keeps each one's order
    found = [symmetry.segment_mean(R[x], CUBIC, ids[x], 200) for x in (slice(None), mixed)]
    close(*found, 1e-13)


@pytest.mark.exhaustive
def test_the_identity_counts_though_a_list_leaves_it_out(rng):
    """As pose data sets list an object's symmetries."""
    whole = np.asarray(symmetry.group("D2"))
    R = ref.cloud(rng, 8, spread=0.1)
    close(symmetry.distance(R, R, [ref.about_z(np.pi)]), 0, 1e-15)
    close(symmetry.nearest(R @ whole[2], R, whole[1:]), R, 1e-15)
    close(symmetry.nearest(R, R, whole[1:]), R, 1e-15)
    given = R @ whole[[0, 1, 2, 3, 0, 0, 1, 2]]
    mean, info = symmetry.mean(given, whole[1:], method="projected", return_info=True)
    close(mean, ref.projected_mean(R), 1e-14)
    assert info.unique


def test_improper_operations_are_passed_over(rng):
    """Those of -43m are no inversions of its rotations, so to negate them would give all of 432."""
    proper = Rotation.create_group("T").as_matrix()
    listed = np.concatenate([proper, -proper @ ref.about_z(np.pi / 2)])
    a, b = ref.uniform(rng, 2, 300)
    close(symmetry.distance(a, b, listed), brute_force(a, b, proper).min(1), 2e-15)
    R, weights = ref.cloud(rng, 150, 20, spread=0.05), np.ones(20)
    given = R @ rng.choice(proper, (150, 20))
    mean, info = symmetry.mean(given, listed, weights, method="karcher", return_info=True)
    close(brute_force(mean, ref.karcher_mean(R), proper).min(1), 0, 1e-14)
    assert info.unique.all()


@pytest.mark.parametrize("axis", "xYz")
def test_the_main_axis_is_scipys(axis):
    for name in ("C3", "D3", "D1", "I"):
        expected = Rotation.create_group(name, axis.upper()).as_matrix()
        found = np.asarray(symmetry.group(name, axis))
        close(np.abs(found[:, None] - expected).max((2, 3)).min(0), 0, 2e-15)
    with pytest.raises(ValueError, match="`axis`"):
        symmetry.group("C2", "w")
    with pytest.raises(ValueError, match="Laue class"):
        symmetry.group("-43m")


@pytest.mark.parametrize(
    ("names", "count", "axis"),
    [
        ("321 -3m1", 6, 0),
        ("312 -31m", 6, 1),
        ("211 2/m11", 2, 0),
        ("121 12/m1", 2, 1),
        ("112 112/m", 2, 2),
    ],
)
def test_a_full_symbol_places_the_two_fold_axis(names, count, axis):
    for name in names.split():
        elements = np.asarray(symmetry.group(name))
        expected = ref.about_z(2 * np.pi / 3 * np.arange(count // 2))
        expected = np.concatenate([expected, expected @ ref.exp(np.pi * np.eye(3)[axis])])
        assert len(elements) == count
        close(ref.angle_between(elements[:, None], expected).min(0), 0, 1e-7)
    with pytest.raises(ValueError, match="its axis along y"):
        symmetry.group("121", axis="x")


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["cubic", "axial", "two groups"])
def test_the_robust_mean_finds_an_orientation_among_four_outliers_to_one(rng, kind):
    cube, flips = np.asarray(symmetry.group("O")), np.asarray(symmetry.group("D2"))
    truth, noise = ref.uniform(rng, 100), 0.05 * rng.normal(size=(100, 20, 3))
    R = ref.uniform(rng, 100, 100)
    R[:, -20:] = truth[:, None] @ ref.exp(noise)
    if kind == "cubic":
        group, left, R = cube, None, R @ rng.choice(cube, (100, 100))
    elif kind == "axial":
        group, left, R = symmetry.axial([0, 0, 1.0]), None, R @ ref.about_z(rng.random((100, 100)))
    else:
        group, left, R = flips, flips, rng.choice(flips, (100, 100)) @ R @ rng.choice(flips, 100)
    found, info = symmetry.mean(R, group, left=left, method="robust", return_info=True)
    errors = np.asarray(symmetry.distance(found, truth, group, left=left))
    best = np.linalg.norm(noise.mean(1)[:, : 2 if kind == "axial" else 3], axis=-1)
    assert (info.status == Status.OK).all()
    assert np.median(errors) < 1.25 * np.median(best)
    assert errors.max() < 0.1
    if kind == "cubic":
        ids = np.repeat(np.arange(100), 100)
        grains = symmetry.segment_mean(R.reshape(-1, 3, 3), cube, ids, 100, method="robust")
        close(grains, found, 1e-8)
