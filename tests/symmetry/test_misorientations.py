"""A group on either side, against brute force and orix."""

import hasty
import numpy as np
import pytest
import reference as ref
from differences import check_forward_over_reverse
from reference import close, eps
from scipy.spatial.transform import Rotation

from rotjax import Status, symmetry

CUBIC, HEXAGONAL = (Rotation.create_group(x).as_matrix() for x in ("O", "D6"))
TWIN = ref.exp(np.pi / 3 * np.ones(3) / 3**0.5)


def nearest(R, reference, left=HEXAGONAL, right=CUBIC):
    every = (left[:, None] @ R[..., None, None, :, :] @ right).reshape(*R.shape[:-2], -1, 3, 3)
    best = (every * reference[..., None, :, :]).sum((-2, -1)).argmax(-1)
    return np.take_along_axis(every, best[..., None, None, None], -3)[..., 0, :, :]


def test_distance_and_nearest_equal_brute_force(rng, dtype):
    a, b = ref.uniform(rng, 2, 60)
    b[0], b[1] = a[0], HEXAGONAL[5] @ a[1] @ CUBIC[7]
    expected = nearest(b, a)
    a, b = a.astype(dtype), b.astype(dtype)
    found = symmetry.distance(a, b, CUBIC, left=HEXAGONAL)
    assert found.dtype == dtype
    assert found[0] == 0
    close(found, ref.angle_between(a, expected), 8 * eps(dtype))
    close(symmetry.nearest(b, a, CUBIC, left=HEXAGONAL), expected, 12 * eps(dtype))


def test_an_axis_is_allowed_on_the_right_alone(rng):
    (a, b), cone = ref.uniform(rng, 2, 60), symmetry.axial([0, 0, 1])
    cosines = ((CUBIC @ b[:, None])[..., 2] * a[:, None, :, 2]).sum(-1)
    close(symmetry.distance(a, b, cone, left=CUBIC), np.arccos(cosines.max(1)), 1e-13)
    with pytest.raises(TypeError, match="swap the two groups"):
        symmetry.distance(a, b, CUBIC, left=cone)


@pytest.mark.exhaustive
def test_the_mean_of_misorientations(rng):
    """Near a twin, both groups act alike, so its equivalents are close and nothing is proven."""
    centres = np.array([ref.exp([0.45, 0.25, 0.1]), TWIN])[:, None]
    R = centres @ ref.exp(0.01 * rng.normal(size=(2, 12, 3)))
    given = rng.choice(CUBIC, (2, 12)) @ R @ rng.choice(CUBIC, (2, 12))
    found, info = symmetry.mean(given, CUBIC, left=CUBIC, return_info=True)
    found = np.asarray(found)
    assert (info.status == Status.OK).all()
    assert info.unique.tolist() == [True, False]
    close(found, ref.karcher_mean(nearest(given, found[:, None], CUBIC)), 1e-13)
    close(found[0], nearest(ref.karcher_mean(R[0]), given[0, 0], CUBIC), 1e-13)
    ids = np.repeat([0, 1], 12)
    close(
        symmetry.segment_mean(given.reshape(24, 3, 3), CUBIC, ids, 2, left=CUBIC)[0],
        found[0],
        1e-13,
    )


@pytest.mark.exhaustive
def test_derivatives_with_two_groups(rng):
    def f(R, reference):
        mean = symmetry.mean(R, CUBIC[:4], left=HEXAGONAL, method="projected")
        return symmetry.distance(reference, mean, CUBIC[:4], left=HEXAGONAL)

    arguments = [ref.cloud(rng, 4, spread=0.05), ref.uniform(rng)]
    check_forward_over_reverse(f, arguments, rng, jit=hasty.jit)


@pytest.mark.exhaustive
def test_names_and_misorientations_are_those_of_orix(rng, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # or orix compiles for half a minute
    quaternion, groups = map(pytest.importorskip, ("orix.quaternion", "orix.quaternion.symmetry"))
    names = "C1 C2 D2 C4 D4 C3 D3 C6 D6 T O Ci C2h D2h C4h D4h S6 D3d C6h D6h Th Oh"
    for theirs in (getattr(groups, name) for name in names.split()):
        found, expected = (
            np.asarray(symmetry.group(theirs.name)),
            theirs.to_matrix()[~theirs.improper],
        )
        assert found.shape == expected.shape
        close(np.abs(found[:, None] - expected).max((2, 3)).min(0), 0, 1e-7)

    # orix takes Bunge's angles, and its matrices are the transposes of ours.
    angles, phases = rng.uniform(0, 3, (2, 60, 3)), (groups.D6, groups.O)
    first, second = map(quaternion.Orientation.from_euler, angles, phases)
    a, b = Rotation.from_euler("ZXZ", angles).as_matrix()
    close(first.to_matrix(), a.mT, 1e-14)
    every = groups.O.outer(second * ~first).outer(groups.D6)
    cubic, hexagonal = map(symmetry.group, ("m-3m", "6/mmm"))
    close(
        symmetry.distance(np.eye(3), a.mT @ b, cubic, left=hexagonal), every.angle.min((0, 2)), 1e-7
    )
    first.symmetry = groups.O
    close(symmetry.distance(a, b, cubic), first.angle_with(second), 1e-7)
