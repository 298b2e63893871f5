"""Times that repeat, or that are too coarse for their steps."""

import re

import jax
import numpy as np
import precision
import pytest
import reference as ref
from marks import cases
from reference import close
from scipy.spatial.transform import Rotation, RotationSpline

import rotjax
from rotjax import quat, rigid

# Each gives the rate about z, from times, keyframes that turn by 0.01 in a step, and midpoints.
RATES = {
    "angular_velocity": lambda t, R, _: rotjax.angular_velocity(t, R)[1:, 2],
    "spline": lambda t, R, at: rotjax.spline(t, R, at, order=1)[:, 2],
}
ANGLES = {
    "interpolate": lambda t, R, at: rotjax.log(rotjax.interpolate(t, R, at))[:, 2],
    "quat": lambda t, R, at: quat.log(quat.interpolate(t, rotjax.to_quat(R), at))[:, 2],
    "rigid": lambda t, R, at: rigid.log(rigid.interpolate(t, rigid.from_parts(R, R[0, 0]), at))[
        :, 2
    ],
}
STEPS = np.arange(50)
KEYFRAMES = ref.about_z(0.01 * STEPS).astype(np.float32)


@pytest.mark.parametrize("name", cases(RATES | ANGLES, "angular_velocity interpolate"))
def test_a_result_is_right_or_nan_however_coarse_its_times(rng, name):
    call = jax.jit((RATES | ANGLES)[name])

    def errors(origin, step):
        times = origin + step * STEPS
        with precision.x64(False):
            found = np.asarray(call(times, KEYFRAMES, times[1:] - 0.3 * step))
        return np.abs(100 * found * step - 1 if name in RATES else 100 * found - STEPS[1:] + 0.3)

    assert np.isnan(errors(86_400, 0.01)).all()
    assert errors(3600, 0.01).max() < 0.05
    assert errors(10**6, 1.0).max() < 0.02  # frame numbers
    for _ in range(300):
        origin, ulps = rng.choice([-1, 1]) * 10 ** rng.uniform(0, 10), 10 ** rng.uniform(-1, 3)
        found = errors(origin, ulps * abs(float(np.spacing(np.float32(origin)))))
        assert not (found > 0.07).any()
        assert ulps < 70 or np.isfinite(found).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", RATES | ANGLES)
def test_every_float_can_be_too_coarse_and_only_nearby_results_are_lost(name):
    call = (RATES | ANGLES)[name]
    for dtype, origin, step in ((np.float64, 1.7e9, 1e-3), (np.float32, 100, 0.1)):
        times = (origin + step * STEPS).astype(dtype)
        times[21] = times[20] + 4 * np.spacing(times[20])
        with precision.x64(False):
            found = call(times, KEYFRAMES, (times[1:] + times[:-1]) / 2)
        lost = {"angular_velocity": [19, 20], "spline": range(17, 24)}.get(name, [20])
        assert np.flatnonzero(np.isnan(found)).tolist() == list(lost)


def test_exact_keyframes_do_not_excuse_coarse_queries_and_no_cast_finds_that_out():
    times, asked = 86_400 + STEPS / 100, np.float32([86_400.123, 0])
    found = rotjax.interpolate(times, KEYFRAMES, asked)
    assert np.isnan(found[0]).all()
    close(found[1], np.eye(3), 0)
    # A GPU's compiler would remove a cast down and back.
    program = jax.make_jaxpr(rotjax.interpolate)(times, KEYFRAMES.astype(float), asked)
    assert not re.search(r"new_dtype=float32", str(program))


def test_a_repeated_row_changes_no_rate():
    R = ref.about_z([0, 0.2, 0.2, 0.4, 0.6])
    close(rotjax.angular_velocity([0, 1, 1, 2, 3], R), [[0, 0, 0.2]] * 5, 1e-15)
    assert np.isnan(rotjax.angular_velocity([1] * 5, R)).all()


@pytest.mark.parametrize("jitted", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_of_equal_times_the_last_row_counts(rng, jitted):
    wrap = jax.jit if jitted else lambda f: f
    spline, rates = wrap(rotjax.spline), wrap(rotjax.angular_velocity)
    R = ref.about_z([0, 0.2, 0.2, 0.4, 0.6])
    if not jitted:
        close(spline([0.0, 1, 1, 2, 3], R, [2.5]), ref.about_z([0.5]), 1e-14)
    for _ in range(10):
        rows = np.sort(np.append(np.arange(7), rng.integers(7, size=6)))
        times, R, asked = np.cumsum(rng.uniform(1, 2, 7)), ref.cloud(rng, 7), rng.uniform(1, 9, 20)
        is_last = np.diff(rows, append=7) > 0
        logged = np.where(is_last[:, None, None], R[rows], ref.uniform(rng, 13))
        expected = RotationSpline(times, Rotation.from_matrix(R))(asked).as_matrix()
        close(spline(times[rows], logged, asked), expected, 1e-8)
        path = np.cumsum([np.zeros(3), *ref.log(R[:-1].mT @ R[1:])], 0)
        close(
            rates(times[rows], logged), np.gradient(path, times, axis=0, edge_order=2)[rows], 1e-13
        )
    assert np.isnan(spline(np.ones(13), logged, asked)).all()
