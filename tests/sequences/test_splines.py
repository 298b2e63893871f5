"""Splines and angular velocities."""

import jax
import numpy as np
import precision
import pytest
import reference as ref
from differences import check_forward_over_reverse
from reference import close, eps
from scipy.spatial.transform import Rotation, RotationSpline, Slerp

import rotjax
from rotjax import quat


def scipys(times, R, new_times, order):
    found = RotationSpline(times, Rotation.from_matrix(R))(new_times, order)
    return found if order else found.as_matrix()


@pytest.mark.parametrize(
    "order", [0, *(pytest.param(k, marks=pytest.mark.exhaustive) for k in (1, 2))]
)
def test_the_spline_is_scipys_on_uneven_times_and_beyond_them(rng, dtype, order):
    times = np.cumsum(10 ** rng.random(30))
    steps = rng.normal(size=(40, 30, 3)) * np.geomspace(1e-9, 0.4, 40)[:, None, None]
    steps[0] = 0
    R, new_times = (
        ref.cumulative_products(ref.exp(steps)),
        np.append(rng.uniform(0, times[-1] + 1, 200), times),
    )
    found = rotjax.spline(times, R.astype(dtype), new_times, order=order)
    assert found.dtype == dtype
    # SciPy stops refining its rates at 1e-9.
    close(found, [scipys(times, x, new_times, order) for x in R], max(100 * eps(dtype), 1e-9))


@pytest.mark.exhaustive
def test_the_acceleration_is_continuous_up_to_half_turns_or_the_spline_is_nan(rng, dtype):
    times = np.cumsum(3 ** rng.random(12))
    R = ref.cumulative_products(
        ref.exp(rng.uniform(2, 3.14, (50, 12, 1)) * ref.axes(rng, 50, 12))
    ).astype(dtype)
    around = times[1:-1] + np.array([[-1e-9], [1e-9]])
    before, after = np.moveaxis(rotjax.spline(times, R, around, order=2), 1, 0)
    close(before, after, max(1000 * eps(dtype), 1e-6))
    wild = np.cumsum(np.where(np.arange(12) % 4, 1, 1e-6))
    assert np.isnan(rotjax.spline(wild, R, around, order=2)).all()


@pytest.mark.exhaustive
def test_very_many_queries_of_a_batch_and_their_gradient(rng):
    times, R, new_times = np.arange(4.0), ref.cloud(rng, 2, 4), rng.uniform(0, 3, (3, 30_001))
    rates, pull_back = jax.vjp(lambda t: rotjax.spline(times, R, t, order=1), new_times)
    first, second = (np.array([scipys(times, x, new_times.ravel(), k) for x in R]) for k in (1, 2))
    close(rates, first.reshape(2, 3, -1, 3), 1e-9)
    close(pull_back(np.ones(rates.shape))[0], second.sum((0, 2)).reshape(3, -1), 1e-8)


@pytest.mark.exhaustive
@pytest.mark.parametrize("count", [2, 3])
def test_the_shortest_splines(rng, count):
    times, R, new_times = (
        np.array([0, 1, 2.5])[:count],
        ref.cloud(rng, count),
        np.linspace(-1, 3, 9),
    )
    close(rotjax.spline(times, R, new_times), scipys(times, R, new_times, 0), 1e-9)
    close(rotjax.angular_velocity(times[:2], R[:2]), [ref.log(R[0].T @ R[1])] * 2, 1e-15)


@pytest.mark.exhaustive
def test_derivatives_in_the_times_at_rest_and_near_a_half_turn(rng):
    def curve(w, times, new_times):
        R = rotjax.accumulate(rotjax.exp(w))
        return rotjax.spline(times, R, new_times, order=1) + rotjax.angular_velocity(times, R)

    w = np.array([0, 1, 3.1])[:, None, None] * ref.axes(rng, 3, 4)
    check_forward_over_reverse(
        curve, [w, np.array([0, 1, 2.5, 3.2]), np.array([-0.2, 0.4, 2, 3])], rng, 1e-7
    )


@pytest.mark.exhaustive
def test_a_spline_needs_memory_for_its_queries_and_keyframes_and_not_their_product():
    shapes = [jax.ShapeDtypeStruct(x, "float32") for x in ((1000,), (1000, 3, 3), (2**18,))]
    memory = jax.jit(rotjax.spline).lower(*shapes).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 2 * memory.output_size_in_bytes


def coning(t):
    """Rotations and their body rates, for two spins about different axes."""
    second = ref.exp(np.outer(t, [1.3, 0, 0]))
    return ref.about_z(2 * t) @ second, second.mT @ [0, 0, 2] + [1.3, 0, 0]


def test_the_angular_velocity_is_of_second_order_on_uneven_times_and_at_the_ends(rng):
    pattern, errors = np.cumsum(5 ** rng.random(20)), []
    for step in (1e-2, 1e-3):
        R, rates = coning(step * pattern)
        errors.append(np.linalg.norm(rotjax.angular_velocity(step * pattern, R) - rates, axis=1))
    close(errors[0] / errors[1], 100, 3)


@pytest.mark.exhaustive
def test_rates_are_per_second_for_dates_and_keep_the_digits_of_unix_times():
    milliseconds = np.array([0, 10, 30, 35, 50])
    R = ref.about_z(milliseconds / 100)
    dates = np.datetime64("2026-01-01", "ns") + milliseconds.astype("timedelta64[ms]")
    with precision.x64(False):
        for times, rate in (
            (dates, 10),
            (dates.astype(int), 1e-8),
            (1.7e9 + milliseconds / 1e3, 10),
        ):
            close(rotjax.angular_velocity(times, R)[:, 2], rate, 0, 1e-4)
        close(
            rotjax.spline(dates, R, dates[1] + np.timedelta64(5, "ms"), order=1), [0, 0, 10], 1e-4
        )
        assert np.isnan(jax.jit(rotjax.angular_velocity)(1.7e9 + milliseconds / 1e3, R)).all()


@pytest.fixture
def desk(data):
    rows = np.loadtxt(data / "tum_fr2_desk.txt")
    return rows[:, 0], rows[:, 1:4], rows[:, 4:]


@pytest.mark.exhaustive
def test_a_trajectory_with_sign_flips_a_gap_and_a_repeated_time(rng, dtype, desk):
    times, t, q = desk
    R, rising = ref.from_quat(q), np.diff(times, append=np.inf) > 0
    (stuck,), new_times = np.flatnonzero(~rising), rng.uniform(times[0], times[-1], 2000)
    with precision.x64(dtype == np.float64):
        rates = np.asarray(rotjax.angular_velocity(times, R))
        curve = rotjax.spline(times, R, new_times)
        poses = rotjax.rigid.interpolate(times, ref.pose(R, t), new_times)
        between = ref.from_quat(quat.interpolate(times, q, new_times))
        rebuilt = rotjax.accumulate(np.concatenate([R[:1], R[:-1].mT @ R[1:]]))

    close(rates[stuck], rates[stuck + 1], 0)
    spans, turns = np.diff(times[rising]), ref.log(R[rising][:-1].mT @ R[rising][1:])
    path = np.cumsum(np.insert(turns, 0, 0, 0), 0)
    expected = np.gradient(path, times[rising] - times[0], axis=0, edge_order=2)
    close(rates[rising], expected, 100 * eps(dtype) / spans.min())
    # Across the gap the spline magnifies the rounding of a step of 3 ms by thousands.
    close(curve, scipys(times[rising], R[rising], new_times, 0), max(4000 * eps(dtype), 1e-8))
    slerp = Slerp(times[rising], Rotation.from_matrix(R[rising]))
    clear = np.abs(new_times - times[stuck]) > 0.1
    straight = np.stack([np.interp(new_times, times, x) for x in t.T], 1)
    close(poses[clear], ref.pose(slerp(new_times).as_matrix(), straight)[clear], 20 * eps(dtype))
    close(between, poses[:, :3, :3], 20 * eps(dtype))
    close(rebuilt, R, 2000 * eps(dtype))
