"""Measured rotations, from the folder that ROTJAX_DATA names."""

import numpy as np
import pytest
import reference as ref
from reference import close

import rotjax
from rotjax import Status, quat


@pytest.fixture
def drill(data):
    rows = ref.read_csv(data / "drill.csv")
    return rows[:, :3], rows[:, 4:].astype(float)


@pytest.fixture
def nickel(data):
    rows = ref.read_csv(data / "nickel.csv").astype(float)
    return rows[np.lexsort((rows[:, 3], rows[:, 2])), 4:].reshape(750, 14, 3, 3).mT


def test_the_published_drill_mean(drill):
    labels, q = drill
    wrist = (labels[:, 0] == "1") & (labels[:, 1] == "Wrist") & np.isfinite(q).all(1)
    close(
        quat.projected_mean(q, where=wrist, scalar_first=True), [0.987, -0.07, -0.134, 0.049], 5e-4
    )


@pytest.mark.exhaustive
def test_the_confidence_region_of_a_wrist(drill):
    labels, q = drill
    wrist = (labels[:, 0] == "1") & (labels[:, 1] == "Wrist") & np.isfinite(q).all(1)
    R = ref.from_quat(np.roll(q[wrist], -1, 1))
    region = rotjax.confidence_region(R, method="projected")
    semi_axes = np.sqrt(region.limit * np.linalg.eigvalsh(region.covariance))
    close(np.degrees(semi_axes), [1.70, 2.79, 10.39], 0.005)

    # The Karcher mean's sandwich, with its Hessian by differences.
    mean, h = ref.karcher_mean(R), 1e-6 * np.eye(3)
    ahead, behind = (ref.log((mean @ ref.exp(x)).mT[:, None] @ R).mean(1) for x in (h, -h))
    influence = ref.log(mean.T @ R) @ np.linalg.inv((behind - ahead) / 2e-6)
    close(rotjax.confidence_region(R).covariance, influence.T @ influence / len(R) ** 2, 1e-11)


@pytest.mark.exhaustive
def test_the_cubic_mean_of_a_nickel_grain(nickel):
    cubic = rotjax.symmetry.group("O")
    found = rotjax.symmetry.mean(nickel, cubic, where=rotjax.is_rotation(nickel))
    expected = ref.from_quat([-0.307822, -0.325551, 0.846507, 0.287555])
    close(found[0], expected, 3e-6)


@pytest.mark.exhaustive
def test_all_144_drill_groups_in_one_call(drill):
    labels, q = drill
    _, ids = np.unique(labels, axis=0, return_inverse=True)
    measured = np.isfinite(q).all(1)
    means, info = quat.segment_mean(
        q, ids, 144, where=measured, scalar_first=True, return_info=True
    )
    assert np.bincount(info.status).tolist() == [130, 0, 14]
    for group in np.flatnonzero(info.status == Status.OK):
        R = ref.from_quat(np.roll(q[measured & (ids == group)], -1, 1))
        close(ref.from_quat(np.roll(means[group], -1)), ref.karcher_mean(R), 1e-12)


def test_the_published_nickel_mean(nickel):
    published = [[-0.645, -0.286, -0.708], [0.687, -0.623, -0.374], [-0.334, -0.728, 0.599]]
    close(rotjax.projected_mean(nickel, where=rotjax.is_rotation(nickel))[0], published, 5e-4)


@pytest.mark.exhaustive
def test_all_750_nickel_locations_and_the_outliers_at_698(nickel):
    usable = np.asarray(rotjax.is_rotation(nickel))
    assert np.flatnonzero(~usable[697]).tolist() == [3, 5, 12]
    scans = nickel[697, usable[697]]
    agreeing = scans[(ref.angle_between(scans[:, None], scans) < 0.1).sum(1) == 8]
    assert len(agreeing) == 8
    for name in ("geodesic_median", "projected_mean", "karcher_mean"):
        found, info = getattr(rotjax, name)(nickel, where=usable, return_info=True)
        assert (info.status == np.where(usable.any(1), Status.OK, Status.NO_SAMPLES)).all()
        degrees = np.degrees(ref.angle_between(found[697], agreeing))
        assert degrees.max() < 1 if "median" in name else degrees.min() > 5
