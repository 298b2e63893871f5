"""Interpolation, and the times that it takes."""

import datetime

import jax
import jax.numpy as jnp
import numpy as np
import precision
import pytest
import reference as ref
from reference import close
from scipy.spatial.transform import Rotation, Slerp

import rotjax

KEYFRAMES = ref.about_z([0, 0.4, 0.8]).astype(np.float32)
SECONDS, NANOSECONDS = 1.7e9 + np.arange(3), 17 * 10**17 + 10**9 * np.arange(3)
DATES = NANOSECONDS.astype("datetime64[ns]")
FORMS = {
    "seconds": (SECONDS, 1.7e9 + 0.5),
    "lists": (SECONDS.tolist(), [1.7e9 + 0.5]),
    "nanoseconds": (NANOSECONDS, NANOSECONDS[0] + 5 * 10**8),
    "single nanoseconds": (NANOSECONDS[0] + 2 * np.arange(3), NANOSECONDS[0] + 1),
    "unsigned": (
        NANOSECONDS.astype(np.uint64) * 10,
        NANOSECONDS.astype(np.uint64)[0] * 10 + 5 * 10**9,
    ),
    "dates": (DATES.astype("datetime64[s]"), DATES[0] + np.timedelta64(500, "ms")),
    "durations": (DATES - DATES[0], np.timedelta64(500, "ms")),
    "datetimes": (
        [datetime.datetime(2024, 5, day) for day in (1, 2, 3)],
        datetime.datetime(2024, 5, 1, 12),
    ),
}


@pytest.mark.parametrize("call", [rotjax.interpolate, jax.jit(rotjax.interpolate)])
def test_interpolate_matches_scipy_and_holds_the_ends(rng, call):
    times, R = np.sort(rng.uniform(0, 1, 6)), ref.uniform(rng, 2, 6)
    new = np.append(rng.uniform(-0.5, 1.5, 30), times).reshape(4, 9)
    held = new.clip(times[0], times[-1]).ravel()
    expected = [Slerp(times, Rotation.from_matrix(row))(held).as_matrix() for row in R]
    close(call(times, R, new), np.reshape(expected, (2, 4, 9, 3, 3)), 1e-13)
    assert np.isnan(call(times[::-1], R, new)).all()


def test_interpolate_with_repeated_times_bad_values_and_one_keyframe():
    R = ref.about_z([0, 0.2, 1, 1.4, 0])
    R[4] = np.nan
    found = rotjax.interpolate([0, 1, 1, 3, 4], R, [0.5, 1, 2, 3, 3.5, np.nan])
    close(found[:4], ref.about_z([0.1, 1, 1.2, 1.4]), 1e-15)
    assert np.isnan(found[4:]).all()
    close(rotjax.interpolate([5], R[1:2], 7), R[1], 1e-15)


def test_interpolate_keeps_unix_timestamps_in_32_bit_mode():
    times = 1.3e9 + np.array([0, 0.01])
    with precision.x64(False):
        found = rotjax.interpolate(times, ref.about_z([0, 1]), times[0] + 0.0025)
    close(found, ref.about_z(0.25), 1e-4)


def test_interpolate_is_differentiable_in_time():
    def angle(times, t):
        return rotjax.log(rotjax.interpolate(times, ref.about_z([0, 1]), t))[2]

    in_times, in_t = jax.jit(jax.grad(angle, (0, 1)))(np.array([0.0, 2.0]), 0.5)
    close([*in_times, in_t], [-0.375, -0.125, 0.5], 1e-14)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_large_times_keep_their_digits(form, x64):
    times, moment = FORMS[form]
    with precision.x64(x64):
        found = rotjax.interpolate(times, KEYFRAMES, moment)
    assert found.dtype == np.float32
    close(found.reshape(3, 3), ref.about_z(0.2), 3e-7)


def test_large_times_beside_jax_arrays_and_under_jit():
    found = [
        jax.jit(rotjax.interpolate)(FORMS[x][0], KEYFRAMES, FORMS[x][1])
        for x in ("seconds", "single nanoseconds")
    ]
    found.append(rotjax.interpolate(SECONDS.tolist(), KEYFRAMES, jnp.array(1.7e9 + 0.5)))
    with precision.x64(False):
        found.append(jax.jit(lambda R: rotjax.interpolate(SECONDS, R, 1.7e9 + 0.5))(KEYFRAMES))
        found.append(rotjax.interpolate(jnp.array(SECONDS.astype(int)), KEYFRAMES, 1.7e9 + 0.5))
        found.append(rotjax.interpolate(SECONDS - 0.5, KEYFRAMES, jnp.array(17 * 10**8)))
    close(found, [ref.about_z(0.2)] * 6, 3e-7)


def test_random_large_times_in_32_bit_mode(rng):
    for origin in (0, 2**31, -(2**40), 17 * 10**17):
        steps = np.cumsum(1 + (10 ** rng.uniform(0, 12, 50)).astype(np.int64))
        index, angles = rng.integers(49, size=300), np.cumsum(rng.uniform(-0.5, 0.5, 50))
        past = rng.integers(np.diff(steps)[index])
        with precision.x64(False):
            found = rotjax.interpolate(
                origin + steps, ref.about_z(angles), origin + steps[index] + past
            )
        close(
            found,
            ref.about_z(angles[index] + np.diff(angles)[index] * past / np.diff(steps)[index]),
            1e-6,
        )


def test_times_that_32_bits_have_merged_give_nan_and_no_others_do():
    moments = 1.7e9 + np.array([-1000, 0.5, 1000])
    with precision.x64(False):
        for found in (
            jax.jit(rotjax.interpolate)(SECONDS, KEYFRAMES, moments),
            rotjax.interpolate(SECONDS, KEYFRAMES, jnp.array(moments)),
            rotjax.interpolate(SECONDS.astype(np.float32), KEYFRAMES, moments),
        ):
            assert np.isnan(found[1]).all()
            close(found[::2], KEYFRAMES[::2], 3e-7)
        assert np.isnan(rotjax.interpolate(NANOSECONDS, KEYFRAMES, jnp.array(NANOSECONDS))).all()

        call, R = jax.jit(rotjax.interpolate), ref.about_z(np.arange(400) / 400)
        times = 1e5 + np.arange(400) / 1000  # a kilohertz, a day after the clock started
        assert np.isnan(call(times, R, times[5:-5])).all()
        close(
            call(1.7e9 + 4096 * np.arange(3), KEYFRAMES, 1.7e9 + 2048 * np.arange(3)),
            ref.about_z([0, 0.2, 0.4]),
            3e-7,
        )
        # A jump that is meant stays one.
        close(
            call(np.array([0.0, 1, 1]), KEYFRAMES, np.array([0.5, 1, 2])),
            ref.about_z([0.2, 0.8, 0.8]),
            3e-7,
        )


def test_missing_and_mismatched_dates():
    found = rotjax.interpolate(DATES, KEYFRAMES, np.array([DATES[1], "NaT"], DATES.dtype))
    close(found[0], KEYFRAMES[1], 3e-7)
    assert np.isnan(found[1]).all()
    with pytest.raises(TypeError, match="all dates"):
        rotjax.interpolate(DATES, KEYFRAMES, 0.5)
