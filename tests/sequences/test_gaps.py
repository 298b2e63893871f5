"""Recordings with gaps: `where`, `max_gap` and `axis`."""

import datetime
from functools import partial

import hasty
import jax
import jax.numpy as jnp
import numpy as np
import precision
import pytest
import reference as ref
from differences import check_forward_over_reverse
from marks import cases
from reference import close
from scipy.spatial.transform import Rotation, RotationSpline, Slerp

import rotjax
from rotjax import quat, rigid


def slerp(times, R, asked):
    if len(times) == 1:
        return np.broadcast_to(R, (len(asked), 3, 3))
    return Slerp(times, Rotation.from_matrix(R))(asked.clip(times[0], times[-1])).as_matrix()


def spline(times, R, asked):
    return RotationSpline(times, Rotation.from_matrix(R))(asked).as_matrix()


def of_quaternions(times, R, *args, **options):
    return rotjax.from_quat(quat.interpolate(times, rotjax.to_quat(R), *args, **options))


def of_poses(times, R, *args, **options):
    T = rigid.from_parts(R, np.zeros(3))
    return rigid.interpolate(times, T, *args, **options)[..., :3, :3]


# Each with its reference, and the fewest keyframes that it needs.
CURVES = {
    "interpolate": (rotjax.interpolate, slerp, 1),
    "quat": (of_quaternions, slerp, 1),
    "rigid": (of_poses, slerp, 1),
    "spline": (rotjax.spline, spline, 2),
}


def recording(rng):
    """Twelve sequences, of which some have 0, 1, 2 and all frames. No sequence has frame 4."""
    times, R = np.cumsum(rng.uniform(0.5, 1.5, 11)), ref.cloud(rng, 12, 11)
    mask = rng.random((12, 11)) < 0.6
    mask[:4] = np.arange(11) >= np.array([[11], [10], [9], [0]])
    mask[:, 4], times[4] = False, rng.choice([np.nan, 0, 1e30])
    R[~mask] = ref.uniform(rng, (~mask).sum()) * rng.choice([1, 0, np.nan], ((~mask).sum(), 1, 1))
    return times, R, mask


def is_covered(times, asked, gap):
    before = np.where(times <= asked[:, None], times, -np.inf).max(1)
    after = np.where(times >= asked[:, None], times, np.inf).min(1)
    return (
        np.where(
            np.isinf(after - before), np.minimum(after - asked, asked - before), after - before
        )
        <= gap
    )


@pytest.mark.parametrize("padded", [True, pytest.param(False, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("name", cases(CURVES, "interpolate"))
def test_all_options_together_give_scipys_curve_through_the_kept_keyframes(rng, name, padded):
    f, reference, least = CURVES[name]
    call = partial(f, axis=0) if padded else hasty.jit(partial(f, axis=0))
    for gap in (np.inf, 2.5, 1.0, 0.0):
        times, R, mask = recording(rng)
        asked = np.append(rng.uniform(-2, 15, 20), np.delete(times, 4))
        found = call(times, R.swapaxes(0, 1), asked.reshape(2, 15), where=mask.T, max_gap=gap)
        assert found.shape == (2, 15, 12, 3, 3)
        for x, keyframes, kept in zip(np.reshape(found, (30, 12, 3, 3)).swapaxes(0, 1), R, mask):
            covered = np.zeros(30, bool)
            if kept.sum() >= least:
                covered = is_covered(times[kept], asked, gap)
                close(x[covered], reference(times[kept], keyframes[kept], asked)[covered], 1e-6)
            assert np.isnan(x[~covered]).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("wrap", [lambda f: f, hasty.jit], ids=["padded", "traced"])
def test_the_angular_velocity_is_that_of_the_kept_keyframes(rng, wrap):
    times, R, mask = recording(rng)
    call = wrap(partial(rotjax.angular_velocity, axis=-2))
    found = np.asarray(call(times, R.swapaxes(0, 1), where=mask.T)).swapaxes(0, 1)
    assert np.isnan(found[~mask]).all()
    assert np.isnan(found[:2]).all()
    for x, keyframes, kept in zip(found[2:], R[2:], mask[2:]):
        path = np.cumsum([np.zeros(3), *ref.log(keyframes[kept][:-1].mT @ keyframes[kept][1:])], 0)
        close(
            x[kept], np.gradient(path, times[kept], axis=0, edge_order=1 + (kept.sum() > 2)), 1e-13
        )


@pytest.mark.exhaustive
def test_a_masked_row_does_not_hide_the_row_that_it_repeats():
    times, R = [0, 1, 1, 1, 2, 3], ref.about_z([0, 3, 0.2, 2, 0.4, 0.6])
    mask = np.arange(6) != 3
    close(rotjax.spline(times, R, [0.5, 2.5], where=mask), ref.about_z([0.1, 0.5]), 1e-14)
    close(rotjax.angular_velocity(times, R, where=mask)[mask], [[0, 0, 0.2]] * 5, 1e-14)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("batch", "mask", "axis"),
    [
        ((5, 6), None, 0),
        ((2, 5, 3), (5,), 1),
        ((5,), (3, 5), -1),
        ((5, 2), (3, 5, 1), 0),
        ((3, 5), (3, 1), 1),
        ((1, 5), (), 1),
    ],
)
def test_a_mask_broadcasts_and_the_queries_take_the_place_of_the_axis(rng, batch, mask, axis):
    R, times, asked = ref.cloud(rng, *batch), np.arange(5.0), rng.uniform(0, 4, 7)
    where = None if mask is None else rng.random(mask) < 0.7
    found = rotjax.interpolate(times, R, asked, axis=axis, where=where)
    axis = axis % len(batch) - len(batch)
    where = (
        True if mask is None else where.reshape(5, *[1] * (-axis - 1)) if mask == (5,) else where
    )
    full = np.broadcast_shapes(batch, np.shape(where))
    R, found = (np.moveaxis(x, axis - 2, -3) for x in (np.broadcast_to(R, (*full, 3, 3)), found))
    where = np.moveaxis(np.broadcast_to(where, full), axis, -1)
    assert found.shape == (*where.shape[:-1], 7, 3, 3)
    for k in np.ndindex(where.shape[:-1]):
        if where[k].any():
            close(found[k], slerp(times[where[k]], R[k][where[k]], asked), 1e-13)
        else:
            assert np.isnan(found[k]).all()


FRAMES = np.delete(np.arange(60), [20, 40, 41])  # at 100 Hz
NANOSECONDS = 17 * 10**17 + 10**7 * FRAMES
DATES = NANOSECONDS.astype("datetime64[ns]")
# The times, and the length of two steps.
CLOCKS = {
    "seconds": (FRAMES / 100, 0.02),
    "float32": ((50 + FRAMES / 100).astype(np.float32), np.float32(0.02)),
    "unix": (1.7e9 + FRAMES / 100, 0.02),
    "nanoseconds": (NANOSECONDS, 2 * 10**7),
    "slow nanoseconds": (17 * 10**17 + 10**10 * FRAMES, 2 * 10**10),
    "dates": (DATES, np.timedelta64(20, "ms")),
    "dates and seconds": (DATES.astype("datetime64[ms]"), 0.02),
    "durations": (DATES - DATES[0], datetime.timedelta(milliseconds=20)),
}


@pytest.mark.parametrize("x64", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("name", cases(CLOCKS, "dates"))
def test_a_gap_is_in_the_unit_of_the_times_and_a_step_of_its_length_passes(name, x64):
    times, gap = CLOCKS[name]
    steps = np.diff(times)
    middles = times[:-1] + (steps / 2).astype(steps.dtype)
    R = ref.about_z(FRAMES / 100)
    with precision.x64(x64):
        for max_gap, lost in ((gap, [38]), (gap / 2, [19, 38])):
            found = rotjax.interpolate(times, R, middles, max_gap=max_gap)
            assert np.flatnonzero(np.isnan(found[:, 0, 0])).tolist() == lost


@pytest.mark.exhaustive
def test_a_traced_gap_beside_dates_is_in_seconds_and_a_bad_one_gives_nan():
    def lost(gap):
        R, asked = ref.about_z(FRAMES / 100), DATES + np.timedelta64(1, "ms")
        return jnp.isnan(rotjax.interpolate(DATES, R, asked, max_gap=gap)[:, 0, 0]).sum()

    with precision.x64(False):
        found = jax.jit(jax.vmap(lost))(jnp.array([0.01, 0.025, 1, -1, jnp.nan]))
    assert found.tolist() == [2, 1, 0, 57, 57]


@pytest.mark.parametrize(
    ("error", "message", "options"),
    [
        (ValueError, "`max_gap` must be at least 0", {"max_gap": -1}),
        (ValueError, "`max_gap` must be at least 0", {"max_gap": np.nan}),
        (TypeError, "`max_gap` must be a number", {"max_gap": [1, 2]}),
        (TypeError, "`max_gap` must be a number", {"max_gap": np.timedelta64(1, "s")}),
        (TypeError, "`where` must be boolean", {"where": np.ones(5)}),
        (ValueError, "`where` must have the length", {"where": np.ones(4, bool)}),
        (ValueError, "`axis` must index", {"axis": 2}),
        (ValueError, r"shape \(..., 5, :, 3, 3\)", {"axis": 0}),
    ],
)
def test_a_bad_option_is_named(error, message, options):
    for f in (rotjax.interpolate, rotjax.spline):
        with pytest.raises(error, match=message):
            f(np.arange(5), np.zeros((2, 5, 3, 3)), 1.5, **options)


DIFFERENTIATED = {
    "interpolate": lambda *x, **mask: rotjax.interpolate(
        *x, np.array([1.2, 3.3, 7]), max_gap=2.5, **mask
    ),
    "spline": lambda *x, **mask: rotjax.spline(*x, np.array([1.2, 3.3, 7]), max_gap=2.5, **mask),
    "angular_velocity": rotjax.angular_velocity,
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", DIFFERENTIATED)
def test_derivatives_match_differences_and_are_zero_in_what_is_masked(rng, name):
    mask = np.array([[1, 1, 0, 1, 1, 0], [0, 1, 0, 0, 1, 1], [0] * 6], bool)

    def f(times, R):
        found = DIFFERENTIATED[name](times, R, where=mask)
        return jnp.where(jnp.isfinite(found), found, 0)

    times, R = np.arange(6.0), ref.cloud(rng, 3, 6)
    times[2], R[0, 2], R[1, 0] = np.nan, np.nan, np.inf
    check_forward_over_reverse(f, [times, R], rng, jit=hasty.jit)
    in_times, in_R = hasty.jit(jax.grad(lambda *x: jnp.sin(f(*x)).sum(), (0, 1)))(times, R)
    close(in_R[~mask], 0, 0)
    assert in_times[2] == 0
    assert np.isfinite(in_times).all()
    assert np.isfinite(in_R).all()
    assert np.abs(in_R[0, 1]).max() > 0.01
